/* L-BFGS with bounds, for a data term plus beta R, which pwls and svrg share. Each slice is a
 * problem of its own, and they all take their steps together. An iteration is:
 *
 *     sm_lbfgs_propose     a trial image
 *     the method           one pass, for the data term's pull at the trial, into `back`
 *     sm_lbfgs_measure     the line from x to the trial
 *     the method           a length along that line, at which the objective is no worse
 *     sm_lbfgs_advance     x goes there */
#ifndef SYSMAT_SOLVERS_ITERATIVE_LBFGS_H
#define SYSMAT_SOLVERS_ITERATIVE_LBFGS_H

#include "solvers/iterative/preconditioner.h"

/* The first of the solver's state. The pull is minus the data term's gradient at x. The remembered
 * steps, and their changes of the gradient, have the newest first. */
enum {
    SM_LBFGS_PULL,
    SM_LBFGS_GRADIENT,
    SM_LBFGS_STEPS,
    SM_LBFGS_CHANGES = SM_LBFGS_STEPS + SM_PAIRS,
    SM_LBFGS_STATE = SM_LBFGS_CHANGES + SM_PAIRS
};

/* One slice's line, on which x is at 0 and the trial at 1. */
typedef struct {
    double slope;                      /* of the objective, at 0 */
    double data_slope, data_curvature; /* at 0, and its growth from there to 1 */
    double longest;                    /* length that the bounds allow, which is at least 1 */
    double length;                     /* that the method chooses */
    double step_size, image_size, plain_size;
    double first_loop[SM_PAIRS];
    bool has_stepped; /* in this iteration, as the slice had not yet stopped */
} sm_search_line;

typedef struct {
    /* Set by the method. The plain step is the gradient over plain_share times the data curvature,
     * plus the prior's. A pixel is held if `margin` of that reaches a bound, and it keeps at least
     * `least_share` of its value in a step, if that is not 0. */
    float plain_share, margin, least_share;
    /* The method fills in the finest level's data curvature and share, and may add levels. */
    sm_preconditioner preconditioner;
    sm_vector trial;
    sm_vector free_gradient; /* with a prior matrix: 0 in the pixels that are held */
    sm_search_line *lines;   /* [slice] */
    double *energies;        /* [slice] */
} sm_lbfgs;

/* Creates the vectors, with so many further ones of state, and the solver's two for work. The
 * method must then set each slice's bounds. */
bool sm_lbfgs_begin(sm_solver *self, sm_lbfgs *lbfgs, int further);
/* Forgets all steps, and sets each record's reach. The method must then find the pull at x. */
void sm_lbfgs_restart(sm_solver *self, double reach);

void sm_lbfgs_propose(sm_solver *self, sm_lbfgs *lbfgs);
void sm_lbfgs_measure(sm_solver *self, sm_lbfgs *lbfgs);
/* Leaves the prior's sums, at each line's present length, in the solver's `slice_sums`. */
void sm_lbfgs_follow_prior(sm_solver *self, const sm_lbfgs *lbfgs);
void sm_lbfgs_advance(sm_solver *self, const sm_lbfgs *lbfgs);

#endif
