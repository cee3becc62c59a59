/* Between a PET scanner's bins and events. */
#ifndef SYSMAT_LIST_MODE_H
#define SYSMAT_LIST_MODE_H

#include "sysmat/base/array.h"

/* An event for each count of `counts`, on its bin's line, in random order. With --tof-fwhm each
 * also gets a time of flight, from a point of `image` on that line. Reads --seed. */
sm_array *sm_simulate_events(sm_context *context, const sm_scan *scan, const float *counts,
                             const float *image, const sm_options *options);

/* The matrix row whose line is nearest to an event's, or -1 if the scanner has none there. */
int64_t sm_bin_event(const sm_scan *scan, const float *event);

#endif
