/* Puts the entries of a matrix's parts in their places. A first pass counts each row, and each
 * later one fills a window of rows. */
#ifndef SYSMAT_MATRIX_COLLECTOR_H
#define SYSMAT_MATRIX_COLLECTOR_H

#include "sysmat/matrix/entries.h"
#include "sysmat/matrix/running_sum.h"

/* As the --join choices. */
typedef enum { SM_JOIN_ROWS, SM_JOIN_COLUMNS, SM_JOIN_SUM } sm_join;

/* Where a part lies in the whole. */
typedef struct {
    int64_t first_row, first_column, rows, columns;
} sm_part_place;

/* Starts as {0} but for the first three fields. */
struct sm_collector {
    const int32_t *pixel_of_column; /* with a support, once the columns are counted; or NULL */
    sm_join join;
    bool transposes;

    /* What the first pass finds: */
    bool is_counted, is_complex;
    bool drops_negative;   /* they are all errors of rounding */
    double least, most;    /* of the weights */
    int64_t rows, columns; /* of the joined parts; a complex row counts once */
    sm_shown_shapes shapes;
    sm_buffer places;    /* an sm_part_place for each part */
    sm_buffer counts[2]; /* of the real and the imaginary entries of each row */
    int64_t *starts;     /* of every real row, before duplicates are merged */
    int64_t real_rows;

    /* The pass under way: */
    sm_context *context;
    int64_t part;
    sm_part_place place;
    int64_t first, end; /* the window of real rows */
    sm_csr window;      /* those rows, from 0 */
    int64_t *next;      /* [window rows]: where each row's next entry goes */
    sm_running_sum sum; /* holds the window instead, if parts are added */
    double most_entries;
    sm_pool window_pool;
};

bool sm_count_entries(sm_context *context, sm_collector *self, sm_entries *entries);

/* Fills `window` with the real rows from `first` up to `end`. A sum cannot tell its size
 * beforehand. If it comes to over `most_entries`, this returns false with no error. */
bool sm_fill_rows(sm_context *context, sm_collector *self, sm_entries *entries, int64_t first,
                  int64_t end, double most_entries);

void sm_free_collector(sm_collector *self);

#endif
