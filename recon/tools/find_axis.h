/* The rotation axis of a CT scan, for those who want no image. */
#ifndef SYSMAT_RECON_TOOLS_FIND_AXIS_H
#define SYSMAT_RECON_TOOLS_FIND_AXIS_H

#include "recon/geometry/geometry_from_file.h"
#include "sysmat/base/json.h"

/* The flags' geometry, which must be that of a CT scan. */
sm_geometry sm_geometry_for_axis(sm_context *context, sm_pool *pool, const sm_options *options);

/* Calibrates as a solve does. A scan is parallel unless something says otherwise. */
bool sm_calibrate_for_axis(sm_context *context, sm_stored_array *stored,
                           sm_preparation_settings *settings, sm_geometry *geometry,
                           sm_calibration *calibration);

/* The "center", and where the data tell them, the "detector_roll", "center_row" and
 * "sense_of_rotation". Fails if they cannot tell the axis. The caller deletes the result. */
cJSON *sm_find_axis(sm_context *context, sm_stored_array *stored, sm_preparation_settings *settings,
                    sm_geometry *geometry);

#endif
