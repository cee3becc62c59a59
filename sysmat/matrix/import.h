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

typedef struct {
    sm_shape_settings shapes;
    sm_setting transpose, normalize_columns, symmetry, memory;
    sm_setting index_base, matrix_shape; /* of triplets */
} sm_import_settings;

/* Takes over `entries`, even if it fails. */
sm_matrix *sm_import(sm_context *context, const char *name, sm_entries *entries,
                     const sm_import_settings *settings);

#endif
