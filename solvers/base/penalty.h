/* A solver's prior R on its vectors, without beta. */
#ifndef SYSMAT_SOLVERS_BASE_PENALTY_H
#define SYSMAT_SOLVERS_BASE_PENALTY_H

#include "solvers/base/solver.h"
#include "sysmat/base/sparse.h"

/* Gives Tikhonov's prior its L, whose columns are the pixels of a slice. */
void sm_set_prior_matrix(sm_solver *self, const sm_sparse *rows);

/* R's gradient at `image`, and the curvature of a parabola that touches R there and lies above it.
 */
void sm_find_prior_slope(sm_solver *self, sm_vector image, sm_vector gradient, sm_vector curvature);

/* Leaves the sums of sm_prior_along in `slice_sums`, at from + length (to - from). The lengths are
 * those of the coefficients that were sent last. */
void sm_follow_prior(sm_solver *self, sm_vector from, sm_vector to);

/* R(image), added up over the slices. */
double sm_prior_cost(sm_solver *self, sm_vector image);

#endif
