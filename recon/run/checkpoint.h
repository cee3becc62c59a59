/* Saves a run's state, and takes it up again. */
#ifndef SYSMAT_RECON_RUN_CHECKPOINT_H
#define SYSMAT_RECON_RUN_CHECKPOINT_H

#include "recon/run/run.h"

bool sm_run_save(sm_solve_run *self, const char *path);
bool sm_run_resume(sm_solve_run *self, const char *path);

#endif
