/* Finds the rotation axis. */
#ifndef SYSMAT_SOLVERS_PREPARE_CENTER_H
#define SYSMAT_SOLVERS_PREPARE_CENTER_H

#include "sysmat/base/context.h"

/* The fractional bin onto which the axis projects, from one [view][bin] sinogram of line integrals.
 * `fan_pitch` is a flat detector's bin width over its distance from the source, or 0 if parallel.
 */
double sm_find_center(sm_context *context, const float *sinogram, int views, int bins,
                      const double *angles, double fan_pitch, bool is_curved);

#endif
