/* Matrices made elsewhere. */
#ifndef SYSMAT_IMPORT_H
#define SYSMAT_IMPORT_H

#include "sysmat/matrix/unfold.h"

/* Takes a matrix's entries, in any order. */
typedef struct sm_collector sm_collector;

/* Each returns false once an error is set. The size comes first. Indices are 0-based, and checked.
 */
bool sm_collect_size(sm_collector *collector, int64_t rows, int64_t columns);
bool sm_collect(sm_collector *collector, int64_t row, int64_t column, double weight);
/* For a reader of large files to call now and then. */
bool sm_collect_progress(sm_collector *collector, int64_t done, int64_t entries);

/* Entries that can be played more than once, so that a matrix larger than memory can be taken in a
 * window of rows at a time. */
typedef struct sm_entries sm_entries;
struct sm_entries {
    bool (*play)(sm_entries *self, sm_context *context, sm_collector *collector);
    /* Frees `self`. If NULL, the entries are only lent, and the whole matrix is copied at once. */
    void (*close)(sm_entries *self);
    bool is_column_major;
};

/* Takes over `entries`, even if it fails. Reads the options of SM_FOR_IMPORT, and --memory. */
sm_matrix *sm_import(sm_context *context, const char *name, sm_entries *entries,
                     const sm_options *options);

/* Folds the symmetries that the rows of `csr` really have; NULL folds nothing. */
bool sm_fold_imported(sm_context *context, sm_matrix *matrix, const sm_csr *csr);

#endif
