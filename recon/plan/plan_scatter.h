/* What --scatter auto needs of a PET scan. */
#ifndef SYSMAT_RECON_PLAN_PLAN_SCATTER_H
#define SYSMAT_RECON_PLAN_PLAN_SCATTER_H

#include "recon/plan/plan.h"

/* For events with time of flight, the scatter's density is kept at so many times along each line.
 */
enum { SM_EVENT_SCATTER_TIMES = 63 };

/* Call it before the corrections are opened. It leaves a SPECT scan's scatter alone. */
bool sm_plan_scatter(sm_context *context, sm_plan *plan);

/* Refuses, before any work, a --save-scatter that could not be written. The parts are planned. */
bool sm_check_saved_scatter(sm_context *context, const sm_plan *plan);

/* The memory that simulated scatter adds: so many arrays of a part's data, and these bytes. */
double sm_scatter_arrays(const sm_plan *plan);
double sm_scatter_bytes(const sm_plan *plan);

#endif
