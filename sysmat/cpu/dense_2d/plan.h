/* Chooses a scan's symmetries, tiles, batches and blocks. */
#ifndef SYSMAT_CPU_DENSE_2D_PLAN_H
#define SYSMAT_CPU_DENSE_2D_PLAN_H

#include "sysmat/cpu/dense_2d/layout.h"

/* `elements` has a bit for each symmetry that may be used, and a vector has `widest` floats.
 * Returns false, with no error, for a scan that patches do not suit. */
bool sm_plan_patches(sm_context *context, sm_pool *pool, const sm_task *task, int elements,
                     bool is_stored, int widest, sm_patch_plan *plan);

#endif
