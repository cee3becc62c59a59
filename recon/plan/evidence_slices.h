/* Which slices of a stack set the prior for all. */
#ifndef SYSMAT_RECON_PLAN_EVIDENCE_SLICES_H
#define SYSMAT_RECON_PLAN_EVIDENCE_SLICES_H

#include "recon/plan/plan.h"

/* Sets the plan's `evidence`, once its inputs and its method are settled. */
bool sm_plan_evidence(sm_context *context, sm_plan *plan);

#endif
