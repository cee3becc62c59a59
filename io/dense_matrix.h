/* A dense array as a matrix: some of its axes count the rows, and the others the columns. */
#ifndef SYSMAT_IO_DENSE_MATRIX_H
#define SYSMAT_IO_DENSE_MATRIX_H

#include "io/file/values.h"
#include "sysmat/matrix/entries.h"

/* What is known of where an array of three or more axes splits. Each number is 0 if it is not. */
typedef struct {
    int64_t image[3]; /* as --image gives it */
    int64_t columns;  /* that a support has */
    int64_t bins;
    int image_rank;
    bool transposes;
    /* Finds the shape of the data, if they have a value for each of this array's rows; or NULL. */
    bool (*find_data)(sm_context *context, void *user, sm_value_layout *shape);
    void *user;
} sm_split_clues;

/* Passes a stream of values on to a collector. */
typedef struct {
    sm_value_sink sink;
    const char *name;
    const sm_split_clues *clues;
    sm_collector *collector;
    bool is_column_major; /* the first axis is the fastest among rows, and among columns */
    bool tells_split;     /* in a note */

    sm_value_layout layout;
    sm_value_cursor cursor; /* its offset is row << 32 | column */
    int64_t done;
} sm_dense_matrix;

/* Fills in `sink`, once the fields before `layout` are set. */
sm_value_sink *sm_dense_matrix_sink(sm_dense_matrix *self);

#endif
