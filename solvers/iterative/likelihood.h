/* The Poisson data term of each slice, and its gradient. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_LIKELIHOOD_H
#define SYSMAT_SOLVERS_ITERATIVE_LIKELIHOOD_H

#include "solvers/base/solver.h"

typedef struct {
    double peak;    /* the log-likelihood of all slices, plus their costs */
    double *costs;  /* [slice]: minus the log-likelihood, but for a constant */
    sm_vector bins; /* each bin's cost; absent in list mode */
    float *on_host; /* the same as [slice][row], for a stack */
} sm_likelihood_work;

void sm_begin_likelihood(sm_solver *self, sm_likelihood_work *work);

/* One pass, which sets the costs at `image`. Unless `pull` is absent, it sets that to minus their
 * gradient, A' (y / A image) - s. */
void sm_find_likelihood(sm_solver *self, sm_likelihood_work *work, sm_vector image, sm_vector pull);

/* A pass over every subset whose number is `group` modulo `groups`. Their backprojections are added
 * up by way of the first work vector. */
void sm_run_group(sm_solver *self, int groups, int group, sm_pass pass);

#endif
