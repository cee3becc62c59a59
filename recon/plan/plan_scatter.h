/* What --scatter auto needs of a PET scan. */
#ifndef SYSMAT_RECON_PLAN_PLAN_SCATTER_H
#define SYSMAT_RECON_PLAN_PLAN_SCATTER_H

#include "recon/plan/plan.h"

/* Call it before the corrections are opened. It leaves a SPECT scan's scatter alone. */
bool sm_plan_scatter(sm_context *context, sm_plan *plan);

#endif
