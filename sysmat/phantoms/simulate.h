/* Draws list-mode events. */
#ifndef SYSMAT_LIST_MODE_H
#define SYSMAT_LIST_MODE_H

#include "sysmat/base/array.h"
#include "sysmat/geometry/rays.h"

typedef struct {
    sm_setting seed;
    sm_number_field tof_fwhm;
    sm_tracer *tracer;
} sm_simulation;

/* An event for each count of `counts`, on its bin's line, in random order. With `tof_fwhm` each
 * also gets a time of flight, from a point of `image` on that line. */
sm_array *sm_simulate_events(sm_context *context, const sm_scan *scan, const float *counts,
                             const float *image, const sm_simulation *how);

#endif
