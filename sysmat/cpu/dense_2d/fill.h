/* Fills blocks of patches in double: from a stored matrix's rows, or from any 2D model. */
#ifndef SYSMAT_CPU_DENSE_2D_FILL_H
#define SYSMAT_CPU_DENSE_2D_FILL_H

#include "sysmat/cpu/dense_2d/layout.h"

/* Computes one view's part of a block. */
void sm_trace_patches(const sm_patch_plan *plan, const sm_canonical_view *canonical_view, int tile,
                      sm_patch_form form, int view, void *block);

typedef struct sm_patch_filler sm_patch_filler;

/* `offsets` are those of sm_patch_source. */
sm_patch_filler *sm_new_patch_filler(sm_context *context, const sm_patch_plan *plan,
                                     const sm_matrix *matrix, const size_t *offsets);
/* Builds the groups from `first` up to `end` in `memory`. */
bool sm_fill_patches(sm_context *context, sm_patch_filler *filler, int first, int end,
                     char *memory);
void sm_free_patch_filler(sm_patch_filler *filler);

#endif
