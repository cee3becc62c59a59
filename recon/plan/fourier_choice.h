/* When a scan is solved through Fourier space without being told to, and what that model costs. */
#ifndef SYSMAT_RECON_PLAN_FOURIER_CHOICE_H
#define SYSMAT_RECON_PLAN_FOURIER_CHOICE_H

#include "recon/plan/plan.h"

/* Gives a scan's geometry the fourier model where that is clearly faster and as good, and says so.
 * The plan's method must be known. */
void sm_choose_fourier(sm_context *context, const sm_plan *plan, sm_geometry *geometry);

/* Once the subsets are counted. */
void sm_tell_cost_of_subsets(sm_context *context, const sm_plan *plan);

#endif
