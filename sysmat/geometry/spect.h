/* A SPECT camera with parallel holes. Its bins are those of a 3D parallel scan, with a row for each
 * slice. */
#ifndef SYSMAT_GEOMETRY_SPECT_H
#define SYSMAT_GEOMETRY_SPECT_H

#include "sysmat/geometry/geometry.h"
#include "sysmat/geometry/scan.h"

/* Fills in a scan that has its grid. */
bool sm_build_spect(sm_context *context, sm_scan *scan, const sm_geometry *geometry);

/* From the centre of a pixel of the plane to the collimator's face, and where it falls among the
 * bins. */
double sm_camera_distance(const sm_scan *scan, int view, int64_t pixel, double *bin);

/* Warn if the camera passes through the matter of an image, or of the object that data show. */
void sm_check_orbit(sm_context *context, const sm_scan *scan, const float *image, const char *name);
void sm_check_orbit_by_data(sm_context *context, const sm_scan *scan, const float *data);

#endif
