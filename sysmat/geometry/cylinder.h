/* Cylindrical PET scanners. */
#ifndef SYSMAT_GEOMETRY_CYLINDER_H
#define SYSMAT_GEOMETRY_CYLINDER_H

#include "sysmat/geometry/scan.h"
#include "sysmat/geometry/settings.h"

/* The ring's own figures, with no tables. Fails unless the settings describe one. */
bool sm_read_cylinder(sm_context *context, const sm_scan_settings *settings, sm_cylinder *cylinder);

/* Fills in a scan that has its grid and model. */
bool sm_build_cylinder(sm_context *context, sm_scan *scan, const sm_scan_settings *settings);

#endif
