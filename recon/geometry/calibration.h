/* What only the data can say of a scan: its axis, and the signs that its file leaves open. */
#ifndef SYSMAT_RECON_GEOMETRY_CALIBRATION_H
#define SYSMAT_RECON_GEOMETRY_CALIBRATION_H

#include "recon/prepare/center.h"
#include "recon/source/projection_source.h"

/* The geometry of the prepared data, before padding. */
typedef struct {
    sm_context *context;
    sm_projection_source *feed;
    sm_options *options;
    int geometry;
    double *angles;
    double source_origin;
    sm_detector_pose *pose; /* the feed's */
    bool was_axis_sought;
    sm_axis axis; /* as opposite rays gave it */
    const char *center_from;
} sm_calibration;

/* A few rows that have opposite rays, as [view, row, bin]. */
sm_array *sm_sample_rows(const sm_calibration *self);

/* Row `row` of `rows`, reconstructed in its own plane about the axis at prepared bin `center`, onto
 * at most 512 x 512 pixels. */
sm_array *sm_preview(const sm_calibration *self, const sm_array *rows, int64_t row, double center);

/* Sets the pose's centre if it is NaN, and settles the file's doubts. */
void sm_ask_the_data(sm_calibration *self, bool doubts_direction, bool doubts_roll);

#endif
