/* A SPECT geometry from a file whose views must be read to know it: DICOM, or the Interfile of a
 * camera with several heads. */
#ifndef SYSMAT_RECON_GEOMETRY_CAMERA_TEMPLATE_H
#define SYSMAT_RECON_GEOMETRY_CAMERA_TEMPLATE_H

#include "io/file/format.h"
#include "sysmat/geometry/geometry.h"

/* Fills in what the geometry does not state yet, which then borrows from `pool`. */
bool sm_read_camera_template(sm_context *context, sm_pool *pool, const char *path,
                             const sm_reading *reading, sm_geometry *geometry);

#endif
