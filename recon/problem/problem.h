/* What a solver is given for one part: its data and corrections, checked and combined, on the host.
 */
#ifndef SYSMAT_RECON_PROBLEM_PROBLEM_H
#define SYSMAT_RECON_PROBLEM_PROBLEM_H

#include "recon/plan/plan.h"

typedef struct {
    sm_pool pool;
    sm_context *context;
    const sm_plan *plan;
    sm_part part;
    const sm_matrix *matrix; /* the plan's, or that of the part's planes */
    int slices;
    /* [slice][row], or NULL. Bins that are left out are NaN in `data`. */
    float *data, *factor, *additive, *weights;
    const float *efficiency;   /* n by itself, with no time bins, where scatter is simulated */
    double *scatter_fractions; /* [slice], likewise */
    /* [slice][column], or NULL. */
    const float *mask, *guide, *start, *reference, *regions, *sensitivity;
    const float *sensitivity_in_counts; /* as --sensitivity has it, whatever the image's unit */
    sm_events *events;                  /* as they are used; or NULL */
    uint64_t events_digest;             /* of every event, in order */

    sm_part_arrays arrays; /* owned, as is the next */
    sm_matrix *own_matrix;
} sm_problem;

/* A frame with no events has nothing to solve, and its image is 0. */
static inline bool sm_is_empty_frame(const sm_problem *problem) {
    return problem->events && problem->events->count == 0;
}

#endif
