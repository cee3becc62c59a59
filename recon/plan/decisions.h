/* What a plan has settled, as data for a program. */
#ifndef SYSMAT_RECON_PLAN_DECISIONS_H
#define SYSMAT_RECON_PLAN_DECISIONS_H

#include "recon/plan/plan.h"

/* Adds the "recipe" of the prepared data, the "grid", the "voxel_size", the "unit", and for
 * projections their "preparation". docs/api.md lists the keys. */
void sm_describe_decisions(sm_context *context, const sm_plan *plan, cJSON *root);

#endif
