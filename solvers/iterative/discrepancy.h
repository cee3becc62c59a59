/* Morozov's discrepancy principle: the beta at which the image fits the data as well as their noise
 * allows, and no better. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_DISCREPANCY_H
#define SYSMAT_SOLVERS_ITERATIVE_DISCREPANCY_H

#include "solvers/base/solver.h"

typedef struct {
    double noise;       /* the deviation of one bin */
    int64_t bins;       /* that count, in all slices */
    const float *start; /* of each solve */
    int iterations;     /* at most, in each */
} sm_discrepancy;

/* Solves several times, from the solver's beta as a first guess, and leaves in it the one at which
 * the residual's root mean square is the noise. The solver must have been started, with all of the
 * slices on every rank, and must be restarted afterwards. */
bool sm_fit_beta_to_noise(sm_solver *self, const sm_discrepancy *goal);

#endif
