/* Direct methods and filters. They run on the host, whatever the back end. */
#ifndef SYSMAT_FILTERS_H
#define SYSMAT_FILTERS_H

#include "sysmat/matrix/matrix.h"

/* Filtered backprojection, or FDK for a cone, of one data set. Overwrites `image`. Bins that are
 * NaN are filled in from their neighbours. Reads --filter. */
bool sm_filtered_backprojection(sm_context *context, const sm_matrix *matrix,
                                const sm_options *options, const float *data, float *image);

/* Replaces each run of NaN in a line with a straight line between its neighbours. */
void sm_bridge_gaps(float *line, int count);

/* Smooths one image in place with a Gaussian whose width is in the unit of `shape->pixel`. */
bool sm_gaussian_filter(sm_context *context, const sm_shape *shape, double fwhm, float *image);

/* The fractional bin onto which the axis projects, from one [view][bin] sinogram of line integrals.
 * `fan_pitch` is a flat detector's bin width over its distance from the source, or 0 if parallel.
 */
double sm_find_center(sm_context *context, const float *sinogram, int views, int bins,
                      const double *angles, double fan_pitch, bool is_curved);

#endif
