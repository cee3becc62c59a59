/* The one loop: for each part of a plan, read, solve and write. */
#ifndef SYSMAT_RECON_RUN_LOOP_H
#define SYSMAT_RECON_RUN_LOOP_H

#include "recon/plan/plan.h"

/* Makes the job's plan, and runs it. Returns the image; or NULL, with no error, if the job has an
 * output. Collective. */
sm_array *sm_reconstruct(sm_context *context, const sm_options *options, sm_job job);

#endif
