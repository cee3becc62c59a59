/* Saves a run's state, and takes it up again. A job of several parts has a place for each in one
 * file. Both are collective. */
#ifndef SYSMAT_RECON_RUN_CHECKPOINT_H
#define SYSMAT_RECON_RUN_CHECKPOINT_H

#include "recon/run/solver_run.h"

/* Before the first part: removes what an earlier job left in the checkpoint of a job of several
 * parts, unless this one resumes from it. */
bool sm_clear_checkpoint(sm_context *context, const sm_plan *plan);

bool sm_run_save(sm_solver_run *self);
/* A part that the checkpoint has not reached stays at its start. */
bool sm_run_resume(sm_solver_run *self);

#endif
