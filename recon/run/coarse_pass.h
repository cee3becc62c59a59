/* A look at a few slices before a job, to find the window for --type. */
#ifndef SYSMAT_RECON_RUN_COARSE_PASS_H
#define SYSMAT_RECON_RUN_COARSE_PASS_H

#include "recon/plan/plan.h"

/* Gives `window` the user's, or finds one. The slices are chosen by a fixed rule and each is solved
 * alone, so slabs, threads and ranks have no part in it. It stays {0} for a job that cannot be cut,
 * whose window comes from its result. Collective. */
bool sm_find_job_window(sm_context *context, const sm_plan *plan, double *window);

#endif
