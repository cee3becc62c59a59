/* The start image. */
#ifndef SYSMAT_API_START_H
#define SYSMAT_API_START_H

#include "api/problem.h"

/* For `slices` slices from `first` on, whose sensitivity is given. */
float *sm_problem_start(sm_problem *self, int first, int slices, const float *sensitivity);

#endif
