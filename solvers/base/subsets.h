#ifndef SYSMAT_SUBSETS_H
#define SYSMAT_SUBSETS_H

#include "solvers/base/settings.h"
#include "sysmat/matrix/matrix.h"

/* Each view's subset of so many, under --subset-scheme and --seed, in `pool`. Subsets run in the
 * order of their numbers, and none is empty. The result depends on the views' angles alone, so the
 * image does not depend on how the matrix is stored. */
int32_t *sm_assign_subsets(sm_context *context, sm_pool *pool, const sm_matrix *matrix, int subsets,
                           const sm_method_settings *settings);

/* A count of subsets that each have enough views, or `events` if that is not 0, and keep mirror
 * views together. With momentum, what is stable goes by the root of the views: such a method gives
 * `per_root`, and others 0. */
int sm_choose_subsets(sm_context *context, const sm_matrix *matrix, int64_t events,
                      double per_root);

#endif
