/* One run of a solver on a problem: its operator, its state and what has been measured of it. */
#ifndef SYSMAT_RECON_RUN_RUN_H
#define SYSMAT_RECON_RUN_RUN_H

#include "recon/problem/fingerprint.h"
#include "sysmat/base/json.h"

typedef struct {
    sm_problem *problem;
    sm_context *context;
    const sm_options *options;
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
    double data_energy;     /* |y|^2 */
    sm_checkpoint identity; /* once a checkpoint has needed it */
    sm_vector previous;     /* x before this iteration; only if the change is wanted */
} sm_solve_run;

/* Opens the operator, and takes the solver up to its first iteration. Close the run even on
 * failure. */
bool sm_run_open(sm_solve_run *self, sm_problem *problem, const sm_options *options,
                 bool is_reference);
void sm_run_close(sm_solve_run *self);

/* Reads an image vector into `all`, which has every rank's slices. Collective. */
bool sm_run_gather(sm_solve_run *self, sm_vector image, float *all);
/* The image as it would be handed out, post-filtered. Collective. */
sm_array *sm_run_image(sm_solve_run *self);
/* Adds up values that are of this rank's slices alone. Collective. */
void sm_run_total(sm_solve_run *self, double *values, int count);

/* Whether the options ask for figures of each iterate itself, which take a pass of their own. */
bool sm_run_measures(const sm_solve_run *self);
/* Adds the iterate's figures to `figures`. `sums` are those of the iteration's passes, or NULL. */
void sm_run_figures(sm_solve_run *self, const double *sums, cJSON *figures);
/* The --stop-* option that the figures meet, or NULL. */
const char *sm_run_stop_reason(const sm_solve_run *self, const cJSON *figures);

#endif
