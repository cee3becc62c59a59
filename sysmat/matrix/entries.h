/* How a reader hands over a matrix that was made elsewhere: its size, and then its entries. */
#ifndef SYSMAT_MATRIX_ENTRIES_H
#define SYSMAT_MATRIX_ENTRIES_H

#include "sysmat/matrix/unfold.h"

/* Takes a matrix's entries, in any order. */
typedef struct sm_collector sm_collector;

/* Each returns false once an error is set. The size comes first. Indices are 0-based, and checked.
 */
bool sm_collect_size(sm_collector *collector, int64_t rows, int64_t columns);
bool sm_collect(sm_collector *collector, int64_t row, int64_t column, double weight);
/* One such entry, or none but this call, makes the whole matrix complex. */
bool sm_collect_complex(sm_collector *collector, int64_t row, int64_t column, double real,
                        double imaginary);
void sm_declare_complex(sm_collector *collector);
/* For a reader of large files to call now and then. */
bool sm_collect_progress(sm_collector *collector, int64_t done, int64_t entries);

/* What a file shows of the image and the data. {0} is nothing. */
typedef struct {
    int image[3], image_rank;
    int bins;
    bool is_column_major, has_file_axes; /* as a matrix's */
} sm_shown_shapes;

/* After the size. The matrix takes the shapes that all of its parts show alike. */
void sm_collect_shapes(sm_collector *collector, sm_shown_shapes shapes);

/* For a matrix in several parts, before each one's size. They come in order, from 0. Returns false
 * for a part that need not be played, as it has none of the rows that are now wanted. */
bool sm_collect_part(sm_collector *collector, int64_t index);

/* A reader gives its notes on the first pass, which is always on the caller's thread. */
bool sm_is_first_pass(const sm_collector *collector);

/* Entries that can be played more than once, so that a matrix larger than memory can be taken in a
 * window of rows at a time. */
typedef struct sm_entries sm_entries;
struct sm_entries {
    bool (*play)(sm_entries *self, sm_context *context, sm_collector *collector);
    /* Frees `self`. If NULL, the entries are only lent, and the whole matrix is copied at once. */
    void (*close)(sm_entries *self);
};

/* Plays a matrix of ours, unfolded. */
bool sm_play_matrix(sm_context *context, const sm_matrix *matrix, sm_collector *collector);

#endif
