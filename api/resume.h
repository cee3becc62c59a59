/* Saves a run's state, and takes it up again. */
#ifndef SYSMAT_API_RESUME_H
#define SYSMAT_API_RESUME_H

#include "api/run.h"

bool sm_run_save(sm_solve_run *self, const char *path);
bool sm_run_resume(sm_solve_run *self, const char *path);

#endif
