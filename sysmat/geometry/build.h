/* Makes a scan of any geometry. */
#ifndef SYSMAT_GEOMETRY_BUILD_H
#define SYSMAT_GEOMETRY_BUILD_H

#include "sysmat/geometry/geometry.h"
#include "sysmat/geometry/scan.h"

/* The kind of geometry and the model must be stated, and lists must hold numbers. */
sm_scan *sm_scan_new(sm_context *context, const sm_geometry *geometry);

#endif
