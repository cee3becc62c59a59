/* Checks that the options of a solve go together, and gathers all that they name. */
#ifndef SYSMAT_RECON_PROBLEM_PROBLEM_SETUP_H
#define SYSMAT_RECON_PROBLEM_PROBLEM_SETUP_H

#include "recon/problem/problem.h"

/* Takes the events if `data` is NULL. */
bool sm_problem_take_all(sm_problem *self, const sm_array *data);

#endif
