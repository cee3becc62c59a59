/* The kernels of a separable cone, which take a column of voxels at a time, with z as the vector.
 */
#ifndef SYSMAT_CPU_FOOTPRINT_COLUMN_H
#define SYSMAT_CPU_FOOTPRINT_COLUMN_H

#include "sysmat/model/setup.h"

#include <stddef.h>

/* A tile is a square of whole columns. Each line of floats has so many zeros before and after. */
enum { SM_COLUMN_EDGE = 16, SM_COLUMN_MARGIN = 16, SM_COLUMNS_TOGETHER = 4 };

static inline size_t sm_line_floats(int count) {
    /* An odd number of cache lines keeps neighbouring lines out of one another's cache sets. */
    return (size_t)((count + 2 * SM_COLUMN_MARGIN + 15) / 16 | 1) * 16;
}

/* One tile and one view. Both products add to their output. */
typedef struct {
    const sm_setup *setup;
    const sm_view *view;
    int corner[2], size[2]; /* of the tile, in columns and rows of the image */
    float *tile;            /* [row][column][line along z] */
    int first_bin;   /* that `detector` holds; it must hold all that the tile's shadow meets */
    float *detector; /* [bin][line of rows], in the order of rising z */
    float *scratch;  /* [SM_COLUMNS_TOGETHER]: a line of rows and a line along z */
} sm_column_job;

typedef void sm_column_product(const sm_column_job *job, int is_back);

#endif
