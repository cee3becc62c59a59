/* Which of an array's axes are the views, the rows and the bins. */
#ifndef SYSMAT_RECON_PREPARE_AXES_H
#define SYSMAT_RECON_PREPARE_AXES_H

#include "sysmat/base/array.h"

/* Positions among the array's axes; -1 for one that it lacks. A row may be a slice or a sinogram.
 */
typedef struct {
    int view, row, bin;
} sm_axes;

static inline sm_axes sm_usual_axes(int rank) {
    return (sm_axes){rank > 1 ? 0 : -1, rank > 2 ? 1 : -1, rank - 1};
}

/* What --axes says; or else the usual order, unless only another fits `shape`, which may be NULL.
 */
sm_axes sm_find_axes(sm_context *context, const sm_array *data, sm_setting stated,
                     const sm_shape *shape);

/* Reorders data to [view, row, bin], or to [sinogram, view, bin]. */
bool sm_apply_axes(sm_context *context, sm_array *data, sm_axes axes, bool is_pet);

#endif
