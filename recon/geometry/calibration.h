/* What only the data can say of a scan: its axis, and the signs that its file leaves open. */
#ifndef SYSMAT_RECON_GEOMETRY_CALIBRATION_H
#define SYSMAT_RECON_GEOMETRY_CALIBRATION_H

#include "recon/prepare/center.h"
#include "recon/source/preparation.h"

/* A CT scan while its geometry is being worked out. All is of the prepared data, before padding. */
typedef struct {
    sm_context *context;
    sm_stored_array *stored;
    const sm_preparation_settings *settings;
    sm_preparation preparation; /* its pose has the axis */
    sm_prepared_frames frames;  /* once the steps are settled */
    int kind;                   /* of geometry */
    bool is_curved;
    double *angles; /* degrees, for each view that is kept */
    double source_origin;
    bool was_axis_sought;
    sm_axis axis; /* as opposite rays gave it */
    const char *center_from;
} sm_calibration;

/* A few rows that have opposite rays, as [view, row, bin], prepared as the calibration stands. */
sm_array *sm_sample_rows(const sm_calibration *self);
/* One row, likewise. */
sm_array *sm_sample_row(const sm_calibration *self, int64_t row);

/* Row `row` of `rows`, reconstructed in its own plane about the axis at prepared bin `center`, onto
 * at most 512 x 512 pixels. */
sm_array *sm_preview(const sm_calibration *self, const sm_array *rows, int64_t row, double center);

/* Sets the pose's centre if it is NaN, and settles the file's doubts. */
void sm_calibrate(sm_calibration *self, bool doubts_direction, bool doubts_roll);

#endif
