/* Works out a CT scan's geometry from its file, the flags and its data. */
#ifndef SYSMAT_RECON_GEOMETRY_GEOMETRY_FROM_FILE_H
#define SYSMAT_RECON_GEOMETRY_GEOMETRY_FROM_FILE_H

#include "recon/geometry/calibration.h"

typedef struct {
    /* The data will be solved, so what the file leaves open is found from them, and a detector that
     * is not upright is taken out of the frames. Otherwise the file alone counts, unless --center
     * is auto. */
    bool reads_data;
    bool iterates;    /* the grid must have room for all that the rays meet */
    bool judges_axis; /* no image is made, and the caller says itself how sure the axis is */
} sm_scan_use;

/* Opens and describes a scan's file, or takes `array` if that is not NULL. */
sm_stored_array *sm_open_scan(sm_context *context, const char *text, const sm_array *array,
                              sm_reading reading, const sm_geometry *geometry);

/* Completes `geometry`, which has what the flags state, so that it is that of the prepared data. It
 * then borrows from the stored array. Fills in all of `calibration`. */
bool sm_geometry_from_file(sm_context *context, sm_stored_array *stored,
                           const sm_preparation_settings *settings, sm_scan_use use,
                           sm_geometry *geometry, sm_calibration *calibration);

#endif
