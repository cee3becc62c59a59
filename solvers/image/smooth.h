/* The post-filter. */
#ifndef SYSMAT_SOLVERS_IMAGE_SMOOTH_H
#define SYSMAT_SOLVERS_IMAGE_SMOOTH_H

#include "sysmat/base/shape.h"

/* Smooths one image in place with a Gaussian whose width is in the unit of `shape->pixel`. */
bool sm_gaussian_filter(sm_context *context, const sm_shape *shape, double fwhm, float *image);

/* How many pixels to each side, along an axis, have a say in one. */
int sm_filter_reach(const sm_shape *shape, double fwhm, int axis);

#endif
