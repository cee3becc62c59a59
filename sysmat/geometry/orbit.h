/* Parallel, fan and cone scans. */
#ifndef SYSMAT_GEOMETRY_ORBIT_H
#define SYSMAT_GEOMETRY_ORBIT_H

#include "sysmat/geometry/scan.h"
#include "sysmat/geometry/settings.h"

/* Fills in a scan that has its grid and model. */
bool sm_build_orbit(sm_context *context, sm_scan *scan, const sm_scan_settings *settings);

#endif
