/* Where list-mode events fall among a PET scanner's bins. */
#ifndef SYSMAT_GEOMETRY_EVENTS_H
#define SYSMAT_GEOMETRY_EVENTS_H

#include "sysmat/geometry/scan.h"

/* The matrix row whose line is nearest to an event's, or -1 if the scanner has none there. */
int64_t sm_bin_event(const sm_scan *scan, const float *event);

#endif
