/* Puts a frame's duration, its decay and the calibration into the model. The solver then works in
 * the image's own unit, as do the start, the bounds and the prior. */
#ifndef SYSMAT_RECON_PROBLEM_UNITS_H
#define SYSMAT_RECON_PROBLEM_UNITS_H

#include "recon/problem/problem.h"

/* The last step of the set-up: all that comes before it is in counts. */
bool sm_apply_units(sm_problem *problem);

#endif
