/* Which corrections an image may claim. */
#ifndef SYSMAT_RECON_PLAN_CORRECTIONS_MADE_H
#define SYSMAT_RECON_PLAN_CORRECTIONS_MADE_H

#include "recon/plan/plan.h"

/* Those that the data had, and those of the inputs that change something, but not decay. Warns of
 * attenuation that is given and attenuates nothing. */
sm_corrections_made sm_corrections_of_plan(sm_context *context, const sm_plan *plan);

#endif
