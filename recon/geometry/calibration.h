/* A CT scan while its geometry is worked out, and the slices that are read and drawn for that. */
#ifndef SYSMAT_RECON_GEOMETRY_CALIBRATION_H
#define SYSMAT_RECON_GEOMETRY_CALIBRATION_H

#include "recon/prepare/center.h"
#include "recon/source/preparation.h"
#include "recon/source/sample.h"
#include "sysmat/model/setup.h"

/* A CT scan while its geometry is being worked out. All is of the prepared data, before padding. */
typedef struct {
    sm_context *context;
    sm_stored_array *stored;
    const sm_preparation_settings *settings;
    sm_preparation preparation; /* its pose has the axis */
    sm_prepared_frames frames;  /* once the steps are settled */
    int kind;                   /* of geometry */
    bool is_curved;
    bool is_volume; /* else each row is a slice of a stack */
    /* Of a laminography or of --vectors, about the pose's centre; NULL for any other scan. */
    sm_view *views;
    double tilt;                 /* the degrees by which the rays rise from level; 0 in plain CT */
    double first_angle;          /* that is added to all angles */
    double *angles;              /* degrees, for each view that is kept */
    const double *stored_angles; /* as they are stated, for each stored view; or NULL */
    double source_origin;
    double helix;     /* its pitch, or 0 */
    sm_sample sample; /* while the data are asked; its frames are line integrals */
    bool seeks_center, has_found_roll;
    bool is_axis_sure;                 /* where it is sought */
    bool has_warned;                   /* of a fault that explains any other misfit */
    sm_axis axis;                      /* as opposite rays gave it */
    bool knows_roll, knows_center_row; /* a close fit has told them, and the pose has them */
    bool has_turned_back;              /* the angles have been negated */
    int sense; /* 1 if the data bear the angles out, -1 if they turn the other way; else 0 */
    const char *center_from;
} sm_calibration;

static inline sm_sampling sm_sampling_of(const sm_calibration *self) {
    if (self->helix != 0)
        return SM_ALL_VIEWS;
    return self->kind == SM_PARALLEL && self->tilt == 0 ? SM_FEW_VIEWS : SM_MANY_VIEWS;
}

/* What sm_locate needs beside one of the views. */
static inline sm_setup sm_setup_of(const sm_calibration *self) {
    const sm_detector_pose *pose = &self->preparation.pose;
    return (sm_setup){.counts = {.geometry = self->kind, .is_curved = self->is_curved},
                      .lengths = {.center = pose->center, .center_row = pose->center_row}};
}

/* A few rows that have opposite rays, as [view, row, bin], prepared as the calibration stands. */
sm_array *sm_sample_rows(const sm_calibration *self);
/* The same with any stripes left in, which is much faster. */
sm_array *sm_sample_striped_rows(const sm_calibration *self);
/* One row, likewise. */
sm_array *sm_sample_row(const sm_calibration *self, int64_t row);

/* Row `row` of `rows`, reconstructed in its own plane about the axis at prepared bin `center`, onto
 * at most 512 x 512 pixels. */
sm_array *sm_preview(const sm_calibration *self, const sm_array *rows, int64_t row, double center);

/* How far an image's gradient gathers in few pixels, within the circle that every view sees. Blur
 * and streaks both spread it. Frees the image. */
double sm_sharpness_of(sm_array *image);

#endif
