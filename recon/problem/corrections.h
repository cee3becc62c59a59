/* The factors and the additive term of the model. */
#ifndef SYSMAT_RECON_PROBLEM_CORRECTIONS_H
#define SYSMAT_RECON_PROBLEM_CORRECTIONS_H

#include "recon/problem/problem.h"

/* Reads the options of SM_FOR_CORRECTIONS into `factor` and `additive`. */
bool sm_problem_take_corrections(sm_problem *self);

/* Only the part of that which finds each crystal's efficiency. */
bool sm_problem_take_efficiencies(sm_problem *self);

#endif
