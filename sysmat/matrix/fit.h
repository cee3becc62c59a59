/* Fits the arrays that users bring to a matrix, and shapes results for them. */
#ifndef SYSMAT_FIT_H
#define SYSMAT_FIT_H

#include "sysmat/base/array.h"
#include "sysmat/matrix/matrix.h"

/* An array as [slice][row] or [slice][column]. The values are the array's own, or a copy in the
 * pool. */
typedef struct {
    const float *values;
    int slices;
    int views, bins; /* the shape of data for a matrix that does not know its own; else 0 */
} sm_fitted;

bool sm_fit_data(sm_context *context, sm_pool *pool, const sm_array *array, const sm_matrix *matrix,
                 sm_fitted *out);
bool sm_fit_image(sm_context *context, sm_pool *pool, const sm_array *array,
                  const sm_matrix *matrix, sm_fitted *out);

/* Gives an image the matrix's pixel size, place and orientation. */
void sm_describe_image(const sm_matrix *matrix, sm_array *image);

/* Arrays of zeros for results, as [slice][column] and [slice][row]. `slices` is 0 for no stack
 * axis. */
sm_array *sm_new_image(sm_context *context, const sm_matrix *matrix, int slices);
sm_array *sm_new_data(sm_context *context, const sm_matrix *matrix, int slices);
/* The same image with no values yet. */
sm_array *sm_outline_image(sm_context *context, const sm_matrix *matrix, int64_t slices);
/* Once a stack from sm_new_data is filled, puts it in the order [view, slice, bin]. */
bool sm_order_data(sm_context *context, const sm_matrix *matrix, sm_array *data);

#endif
