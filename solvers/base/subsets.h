#ifndef SYSMAT_SUBSETS_H
#define SYSMAT_SUBSETS_H

#include "solvers/base/settings.h"
#include "sysmat/matrix/matrix.h"

/* How many distinct directions the views have. Opposite views of a parallel beam are one. A matrix
 * with no views is taken to have one for each detector's worth of rows. */
int sm_count_directions(sm_context *context, const sm_matrix *matrix);

/* A count of subsets that each have enough directions, or `events` if that is not 0, and keep
 * mirror views together. With momentum, what is stable goes by the root of the directions: such a
 * method gives `per_root`, and others 0. */
int sm_choose_subsets(sm_context *context, const sm_matrix *matrix, int64_t events,
                      double per_root);

/* Each view's subset of so many, under --subset-scheme and --seed, in `pool`. Subsets run in the
 * order of their numbers, and none is empty. The result depends on the views' angles alone, so the
 * image does not depend on how the matrix is stored. If it `may_choose` and no scheme is given, the
 * rows of a matrix with no views are dealt at random. */
int32_t *sm_assign_subsets(sm_context *context, sm_pool *pool, const sm_matrix *matrix, int subsets,
                           bool may_choose, const sm_method_settings *settings);

/* Each row's subset in a stack of matrices, under the symmetric scheme: every part deals out its
 * own views, and so keeps its fast path. NULL, with no error, where sm_assign_subsets serves. */
int32_t *sm_assign_by_parts(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                            int subsets, const sm_method_settings *settings);

#endif
