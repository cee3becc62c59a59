/* A matrix over a masked image has a column for each pixel of the mask that is not 0. It is kept
 * with a column for every pixel of the grid, so that priors, pictures and folding see that grid. */
#ifndef SYSMAT_MATRIX_SUPPORT_H
#define SYSMAT_MATRIX_SUPPORT_H

#include "sysmat/base/array.h"
#include "sysmat/matrix/entries.h"

typedef struct {
    const char *name;      /* of the mask; NULL if there is no support */
    const uint8_t *inside; /* [pixels]: 1 or 0, in the order of the grid's columns */
    int64_t pixels, count; /* of the grid, and inside */
    sm_shown_shapes shapes;
} sm_support;

/* The support of a mask, in `pool`. */
sm_support sm_support_of(sm_context *context, sm_pool *pool, const sm_array *mask);

/* How many of the matrix's pixels are inside its support. */
int64_t sm_count_inside(const sm_matrix *matrix);

/* The pixels that are inside, ascending, in `pool`. */
int32_t *sm_list_inside(sm_context *context, sm_pool *pool, const uint8_t *inside, int64_t pixels);

#endif
