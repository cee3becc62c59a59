/* Where blocks of patches come from: memory, a scratch file, or the geometry. */
#ifndef SYSMAT_CPU_DENSE_2D_SOURCE_H
#define SYSMAT_CPU_DENSE_2D_SOURCE_H

#include "sysmat/cpu/dense_2d/layout.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/operator/weight_cache.h"

typedef struct {
    const sm_patch_plan *plan;
    const sm_kernels *kernels;
    size_t *offsets; /* [group][tile], and the end, as if all blocks lay in one piece; or NULL */
    sm_weight_cache cache;
    int held_groups;     /* the first ones, which are in memory */
    sm_piece held, rest; /* the rest is computed at each use unless it is kept */
} sm_patch_source;

/* Parallel weights are so cheap to compute that holding them gains too little for its memory. */
static inline bool sm_are_patches_cheap(const sm_patch_plan *plan) {
    return plan->is_vectored && !sm_scan_diverges(plan->scan);
}

/* Without `stored`, computes the weights, and holds them if that pays and `budget` bytes allow.
 * With it, holds its weights up to the budget and spills the rest. Returns false, with no error, if
 * there is no room for that. */
bool sm_open_patch_source(sm_context *context, sm_pool *pool, sm_patch_source *source,
                          const sm_matrix *stored, double budget);
void sm_close_patch_source(sm_patch_source *source);

/* A block, of which at least the views from `first` up to `end` are valid. It may be in `scratch`,
 * which has plan->most_block_bytes. NULL after an error. */
const void *sm_patch_block(sm_context *context, const sm_patch_source *source, int group, int tile,
                           int first, int end, void *scratch);

#endif
