/* Warns where the fourier model's image may be far from the strip model's. Solving again would cost
 * all that the model saves, so this looks in the result for what is known to part the two. */
#ifndef SYSMAT_RECON_RUN_FOURIER_CHECK_H
#define SYSMAT_RECON_RUN_FOURIER_CHECK_H

#include "recon/run/solver_run.h"

/* Sums over a job's parts, all of them doubles. Starts as {0}. */
typedef struct {
    double image; /* its sum of squares, as the next three are */
    double rough; /* of each pixel less the mean of its four neighbours */
    double barely_seen;
    double grazed; /* of what the rays that were left out would have added to the image */
    double counts, counts_in_ringing;
    double bins_with_counts, bins_in_ringing;
} sm_fourier_signs;

/* Both are collective, and do nothing for any other model. */
void sm_add_fourier_signs(sm_solver_run *run, sm_fourier_signs *signs);
void sm_judge_fourier_signs(sm_context *context, const sm_plan *plan, sm_fourier_signs signs);

#endif
