/* The linearised augmented Lagrangian step that pwls and svrg share. With z an estimate of the data
 * term's gradient, D a bound on its curvature, and h one on R's:
 *     g = (g + rho z) / (1 + rho)
 *     u = u - (rho z + (1 - rho) g + beta grad R) / (rho D + beta h)
 * As rho falls from 1, the data term gains momentum. x is a running mean of u, which removes most
 * of the ripple that subsets leave. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_LALM_H
#define SYSMAT_SOLVERS_ITERATIVE_LALM_H

#include "solvers/base/solver.h"

/* The first of the solver's state. */
enum { SM_LALM_U, SM_LALM_G, SM_LALM_STATE };

/* With so many further images of state. It creates the four work vectors, of which a step takes all
 * but the third. */
void sm_lalm_begin(sm_solver *self, int further);

/* Subsets are joined into groups where they are too small for momentum to be stable. */
int sm_most_groups(const sm_solver *self);
/* The group for a turn of a pass, in an order that keeps successive ones far apart. */
int sm_group_at(int groups, int turn);
/* Sets `out`, which is not work[0], to the sum of a pass's backprojections over a group. */
void sm_run_group(sm_solver *self, int groups, int group, sm_pass pass, sm_vector out);

typedef struct {
    sm_vector z, d; /* z is overwritten */
    double least_rho;
    float least_share; /* of its value, that a pixel keeps */
    float renewal;     /* of x */
} sm_lalm_step;
void sm_take_lalm_step(sm_solver *self, sm_lalm_step step);

#endif
