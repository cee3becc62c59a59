/* What the image's values mean: its frames, its unit, and the corrections that it has had. */
#ifndef SYSMAT_RECON_PLAN_PLAN_UNITS_H
#define SYSMAT_RECON_PLAN_PLAN_UNITS_H

#include "recon/plan/plan.h"

/* Once the inputs are open. */
bool sm_plan_units(sm_context *context, sm_plan *plan);

/* The counts of the data's model for each unit of the image, in one slice of a part; 1 where the
 * image keeps the scale of the data. */
double sm_counts_per_unit(const sm_plan *plan, sm_part part, int slice);

/* For each view of that slice, what to multiply that by; or NULL. */
const double *sm_view_weights(const sm_plan *plan, sm_part part, int slice);

/* Gives the job's result its unit, corrections and times. */
bool sm_state_units(sm_context *context, const sm_plan *plan, sm_array *image);

#endif
