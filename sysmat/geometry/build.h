/* Makes a scan of any geometry. */
#ifndef SYSMAT_GEOMETRY_BUILD_H
#define SYSMAT_GEOMETRY_BUILD_H

#include "sysmat/geometry/scan.h"
#include "sysmat/geometry/settings.h"

/* Whether the image has three axes. */
bool sm_scans_volume(const sm_scan_settings *settings);

/* The geometry and the model must be given. */
sm_scan *sm_scan_new(sm_context *context, const sm_scan_settings *settings);

#endif
