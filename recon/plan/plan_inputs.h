/* The part of making a plan that opens what the flags name beside the matrix and the data. */
#ifndef SYSMAT_RECON_PLAN_PLAN_INPUTS_H
#define SYSMAT_RECON_PLAN_PLAN_INPUTS_H

#include "recon/plan/plan.h"

/* Selects the slices, and opens the events, the corrections and the images. */
bool sm_plan_inputs(sm_context *context, sm_plan *plan);

#endif
