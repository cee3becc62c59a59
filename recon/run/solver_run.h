/* One run of a method on one part's problem: its operator and its solver's state. */
#ifndef SYSMAT_RECON_RUN_SOLVER_RUN_H
#define SYSMAT_RECON_RUN_SOLVER_RUN_H

#include "recon/problem/fingerprint.h"
#include "recon/run/data_noise.h"
#include "recon/run/lines_beside.h"

/* What one part leaves to the next. Starts as {0}. */
typedef struct {
    sm_operator *cached_operator; /* the loaded weights; or NULL */
    sm_direct_cache direct;
    sm_penalty penalty;
    double evidence_energy;   /* of the slices that set it */
    bool has_warned_of_slice; /* that is unlike them */
    double distance; /* from the optimum, as estimated, of the part that ended furthest from it */
    bool stopped_short; /* some part ran out of passes before it met the plan's tolerance */
} sm_carried;

void sm_free_carried(sm_carried *carried);

typedef struct {
    sm_problem *problem;
    sm_context *context;
    const sm_plan *plan;
    sm_solver solver;
    /* The solver's operator; or a bare one for a direct method, whose solver has one only if a
     * report needs it. */
    sm_operator *worker;
    sm_array *direct;           /* a direct method's result, until it is handed out */
    const float *direct_values; /* this rank's slices of it */
    double direct_seconds;
    /* This rank's slices. Ranks share a stack by slices if they can, and else share the blocks. */
    int first, slices;
    bool splits_stack;
    double data_energy; /* |y|^2 */
    /* What the problem's data showed, if only the solver has them now. */
    sm_data_noise noise;
    sm_lines_beside beside;
    sm_checkpoint identity; /* once a checkpoint has needed it */
    sm_vector previous;     /* x before this iteration; only if the change is wanted */
} sm_solver_run;

/* Opens the operator, and takes the solver up to its first iteration; or runs a direct method. If
 * it `is_reference`, the weights are traced ray by ray. Close the run even on failure. */
bool sm_run_open(sm_solver_run *self, sm_problem *problem, sm_carried *carried, bool is_reference);
void sm_run_close(sm_solver_run *self);

/* After the last iteration, makes room for the result by giving up the solver's scratch. */
void sm_run_make_room(sm_solver_run *self);

/* Reads an image vector into `all`, which has every rank's slices. Collective. */
bool sm_run_gather(sm_solver_run *self, sm_vector image, float *all);
/* The part's kept layers as they would be handed out, post-filtered. Collective. */
sm_array *sm_run_image(sm_solver_run *self);
/* The greatest of the ranks' values. Collective. */
double sm_greatest_of_ranks(sm_context *context, double own);
/* The estimated distance from the optimum, over every rank's slices. Collective. */
double sm_run_distance(sm_solver_run *self);
/* Adds up values that are of this rank's slices alone. Collective. */
void sm_run_total(sm_solver_run *self, double *values, int count);

#endif
