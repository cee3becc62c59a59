#include "recon/geometry/laminography.h"

#include "recon/evidence/extent.h"
#include "recon/evidence/moments.h"
#include "recon/geometry/axis.h"
#include "recon/geometry/scan_grid.h"
#include "sysmat/geometry/coverage.h"
#include "sysmat/geometry/trajectory.h"

/* How far the two halves of the mean frame may disagree: 0 is equal, and 1 is unrelated. */
#define MOST_DISAGREEMENT 0.2
/* In bins: how far the centres of mass may stray from their curve. */
#define MOST_WOBBLE 0.5

/* Over a whole turn each point draws an ellipse about the axis, so every row of the mean frame is
 * symmetric about it, however far the object overhangs. `views` says which view each frame is, or
 * is NULL if all are there. */
static sm_axis mirror_of_mean(const sm_calibration *self, const sm_array *frames,
                              const int64_t *views) {
    sm_context *context = self->context;
    const int64_t count = frames->shape[0], area = frames->shape[1] * frames->shape[2];
    sm_pool scratch = {0};
    double *angles = sm_new(context, &scratch, count, double);
    float *mean = sm_new(context, &scratch, area, float);
    for (int64_t i = 0; angles && i < count; i++)
        angles[i] = self->angles[views ? views[i] : i];
    sm_coverage turn = {0};
    sm_axis axis = {.center = NAN};
    if (angles && mean && sm_find_coverage(context, &scratch, angles, (int)count, 360, &turn)) {
        for (int64_t i = 0; i < count; i++) {
            const float share = (float)(turn.shares[i] / turn.total);
            for (int64_t at = 0; at < area; at++)
                mean[at] += share * frames->values[i * area + at];
        }
        /* The mean frame is its own opposite view. */
        axis = sm_find_center(context, &(sm_sinograms){.values = mean,
                                                       .views = 2,
                                                       .slices = (int)frames->shape[1],
                                                       .bins = (int)frames->shape[2],
                                                       .slice_stride = frames->shape[2],
                                                       .bin_stride = 1,
                                                       .angles = (const double[]){0, 180}});
    }
    sm_pool_free(&scratch);
    return axis;
}

static bool is_clear(sm_axis axis) {
    return !isnan(axis.center) && axis.doubt <= 4 && axis.disagreement < MOST_DISAGREEMENT;
}

/* The sample has all rows, and the few rows have all views and bins. */
static sm_axis search_mirror(const sm_calibration *self, const sm_array *rows) {
    const sm_sample *sample = &self->sample;
    const double step = (double)sample->bin_step;
    sm_axis coarse = mirror_of_mean(self, sample->frames, sample->views);
    coarse.center = sm_from_sample_bin(sample, coarse.center);
    coarse.doubt *= step;
    /* Only the rows have had a turned detector taken out. */
    const bool is_posed = sm_is_posed(&self->preparation.pose);
    if (!is_posed && is_clear(coarse) && step == 1 && sample->is_blank)
        return coarse;
    sm_axis fine = mirror_of_mean(self, rows, NULL);
    if (is_posed || !is_clear(coarse))
        return fine;
    return is_clear(fine) && fabs(fine.center - coarse.center) < step ? fine : coarse;
}

static bool is_whole_object(const sm_calibration *self) {
    const sm_sample *sample = &self->sample;
    for (int64_t i = 0; i < sample->frames->shape[0]; i++) {
        sm_shadow shadow = sm_find_shadow(sample->frames, &sample->edges, i);
        if (shadow.first_row == 0 || shadow.last_row == sample->frames->shape[1] - 1)
            return false;
    }
    return !sm_reaches_an_end(self);
}

/* The centre of mass of a whole object moves on a sinusoid, as in plain CT. NaN if it does not. */
static double center_by_mass(const sm_calibration *self) {
    const sm_sample *sample = &self->sample;
    const sm_detector_pose *pose = &self->preparation.pose;
    if (!is_whole_object(self) || sm_is_posed(pose))
        return NAN;
    sm_pool scratch = {0};
    double *angles = sm_new(self->context, &scratch, sample->frames->shape[0], double);
    sm_moments moments = {.center = NAN};
    for (int64_t i = 0; angles && i < sample->frames->shape[0]; i++)
        angles[i] = self->angles[sample->views[i]];
    if (angles)
        moments = sm_find_moments(sample->frames, &(sm_beam_layout){.angles = angles}, 0,
                                  sample->edges.noise);
    sm_pool_free(&scratch);
    if (!(moments.wobble * (double)sample->bin_step < MOST_WOBBLE))
        return NAN;
    return sm_from_sample_bin(sample, moments.center);
}

static void take_center(sm_calibration *self) {
    const bool is_mirrored = is_clear(self->axis);
    const double center = is_mirrored ? self->axis.center : center_by_mass(self);
    if (isnan(center)) {
        sm_bad_input(self->context,
                     "%s: the data do not show the axis of this laminography, which takes a whole "
                     "turn of an object with some detail, or one that stays on the detector; check "
                     "--range or --angles, and give --center",
                     self->stored->name);
        return;
    }
    self->preparation.pose.center = center;
    self->center_from = is_mirrored ? "from the mean frame's symmetry" : "from the centre of mass";
    self->is_axis_sure = !is_mirrored || self->axis.doubt <= 1;
}

static void check_center(sm_calibration *self) {
    const sm_preparation *preparation = &self->preparation;
    const sm_axis axis = self->axis;
    if (is_clear(axis) && fabs(axis.center - preparation->pose.center) > 1 + 2 * axis.doubt)
        sm_warn(self->context,
                "the axis is stated at bin %.2f, but the mean frame is symmetric about %.2f; "
                "--center auto takes that",
                sm_stored_bin(preparation, preparation->pose.center),
                sm_stored_bin(preparation, axis.center));
}

void sm_calibrate_laminography(sm_calibration *self) {
    sm_detector_pose *pose = &self->preparation.pose;
    self->seeks_center = isnan(pose->center);
    if (self->seeks_center)
        pose->center = (double)(self->preparation.taken.bins - 1) / 2;
    sm_array *rows = sm_sample_striped_rows(self);
    if (rows && sm_settle_blank_views(self, rows)) {
        sysmat_array_free(rows);
        rows = sm_sample_striped_rows(self);
    }
    if (rows && sm_is_whole_turn(self))
        self->axis = search_mirror(self, rows);
    sysmat_array_free(rows);
    if (!sm_ok(self->context))
        return;
    if (self->seeks_center)
        take_center(self);
    else
        check_center(self);
}

bool sm_tilt_views(sm_calibration *self) {
    const sm_detector_pose *pose = &self->preparation.pose;
    const double upright[SM_POSE_ANGLES] = {0};
    const int64_t count = self->preparation.taken.views;
    self->views = sm_new(self->context, &self->stored->pool, count, sm_view);
    for (int64_t i = 0; self->views && i < count; i++)
        self->views[i] = sm_tilted_view(pose->width, pose->height, upright, self->tilt,
                                        self->angles[i] + self->first_angle);
    return self->views != NULL;
}
