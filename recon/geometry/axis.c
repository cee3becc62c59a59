#include "recon/geometry/axis.h"

#include "recon/evidence/blank_views.h"
#include "recon/evidence/continuity.h"
#include "recon/evidence/exposure.h"
#include "recon/evidence/moments.h"
#include "recon/evidence/opposite_rays.h"
#include "recon/evidence/pose_fit.h"
#include "recon/evidence/statistics.h"
#include "recon/geometry/scan_grid.h"

#include <string.h>

/* Of opposite rays' disagreement: what real scans have, and what says that the rays are unrelated.
 */
#define USUAL_DISAGREEMENT 0.05
#define UNRELATED 0.5
/* The other sense of rotation is the right one if it leaves at most this share of it. */
#define OTHER_SENSE 0.6
/* Failing that, it and the sharpness of a slice must favour one sense by this share between them.
 */
#define LEAST_LEAD 0.15
/* Opposite rays may differ by this share of the contrast, beyond their noise. */
#define MOST_DIFFERENCE 0.05
/* How far the views' sums may differ, and their centres of mass stray, as shares of the mean sum
 * and of the detector. */
#define MOST_SUM_SPREAD 0.15
#define MOST_WOBBLE 0.01
/* Beyond this pitch, in heights of the detector, parts of the axis are seen for under half a turn.
 */
#define MOST_PITCH 2
/* A fit tells the roll if its standard error is under so many degrees, and the central row if that
 * is under this share of the rows. */
#define MOST_ROLL_DOUBT 0.05
#define MOST_ROW_DOUBT 0.02
/* A roll that is left in draws a warning if it is over so many standard errors and so many degrees,
 * and moves the detector's corners by so many bins. */
#define SURE_DOUBTS 4
#define LEAST_ROLL 0.2
#define LEAST_ROLL_SHIFT 0.5

/* Of the prepared frames, with one bin and one row as the units. */
static sm_beam_layout layout_of(const sm_calibration *self) {
    const sm_detector_pose *pose = &self->preparation.pose;
    sm_beam_layout layout = {.angles = self->angles,
                             .center = pose->center,
                             .center_row = pose->center_row,
                             .row_aspect = fabs(pose->height / pose->width),
                             .is_curved = self->is_curved};
    if (self->kind != SM_PARALLEL) {
        layout.fan_pitch = pose->width / pose->distance;
        layout.rows_per_turn = self->helix * pose->distance / self->source_origin / pose->height;
    }
    return layout;
}

/* The same of the sample, with its angles in `pool`. */
static sm_beam_layout layout_of_sample(const sm_calibration *self, sm_pool *pool) {
    const sm_sample *sample = &self->sample;
    const double bins = (double)sample->bin_step, rows = (double)sample->row_step;
    double *angles = sm_new(self->context, pool, sample->frames->shape[0], double);
    for (int64_t i = 0; angles && i < sample->frames->shape[0]; i++)
        angles[i] = self->angles[sample->views[i]];
    sm_beam_layout layout = layout_of(self);
    layout.angles = angles;
    layout.center = sm_to_sample_bin(sample, layout.center);
    layout.center_row = (layout.center_row - sample->first_row) / rows;
    layout.row_aspect *= rows / bins;
    layout.fan_pitch *= bins;
    layout.rows_per_turn /= rows;
    return layout;
}

static bool stands_out(sm_axis axis) {
    return !isnan(axis.center) && axis.doubt <= 4;
}

/* The sample has all rows, so it also serves where the object misses the few that are read whole.
 */
static sm_axis search_sample(const sm_calibration *self) {
    sm_pool scratch = {0};
    sm_beam_layout layout = layout_of_sample(self, &scratch);
    sm_axis axis = {.center = NAN, .disagreement = INFINITY};
    if (layout.angles)
        axis = sm_search_axis(self->context, self->sample.frames, &layout);
    sm_pool_free(&scratch);
    axis.center = sm_from_sample_bin(&self->sample, axis.center);
    axis.doubt *= (double)self->sample.bin_step;
    return axis;
}

/* The axis of a half turn rests on its first and last views, and copies do not stand in for those.
 */
static bool has_blank_end(const sm_calibration *self) {
    const bool *is_blank = self->preparation.blanks.is_blank;
    return is_blank && (is_blank[0] || is_blank[self->preparation.taken.views - 1]);
}

/* `rows` is NULL for a helix, none of whose rows has its own opposite rays. */
static sm_axis search(const sm_calibration *self, const sm_array *rows) {
    /* The sample has no blank views. */
    if (!rows || (has_blank_end(self) && self->sample.is_blank && self->sample.bin_step == 1 &&
                  self->kind == SM_PARALLEL && !sm_is_posed(&self->preparation.pose)))
        return search_sample(self);
    sm_beam_layout layout = layout_of(self);
    sm_axis axis = sm_search_axis(self->context, rows, &layout);
    if (stands_out(axis) || rows->shape[1] == self->preparation.taken.rows)
        return axis;
    sm_axis of_sample = search_sample(self);
    return stands_out(of_sample) ? of_sample : axis;
}

static void turn_back(sm_calibration *self) {
    for (int64_t view = 0; view < self->preparation.taken.views; view++)
        self->angles[view] = 0 - self->angles[view];
}

/* Whether opposite rays agree clearly better in `one` than in `other`. */
static bool fits_better(sm_axis one, sm_axis other) {
    double chance = 3 / sqrt(fmax(one.pairs, 1));
    return stands_out(one) && one.disagreement + 1e-4 < (OTHER_SENSE - chance) * other.disagreement;
}

/* The axis as it would be found with the angles negated. A wrong sense hardly moves it. */
static sm_axis search_other_sense(sm_calibration *self, const sm_array *rows) {
    sm_axis other = self->axis;
    turn_back(self);
    if (rows && stands_out(other)) {
        sm_beam_layout layout = layout_of(self);
        layout.center = other.center;
        other.disagreement = sm_disagreement_about(self->context, rows, &layout);
    }
    if (!rows || !stands_out(other) || other.disagreement < 2 * self->axis.disagreement)
        other = search(self, rows);
    turn_back(self);
    return other;
}

static double sharpness_about(const sm_calibration *self, const sm_array *rows, sm_axis axis) {
    double center =
        self->seeks_center && stands_out(axis) ? axis.center : self->preparation.pose.center;
    return sm_sharpness_of(sm_preview(self, rows, rows->shape[1] / 2, center));
}

/* A short scan has few opposite rays. Where they do not tell, the sharper slice does. */
static void choose_direction(sm_calibration *self, const sm_array *rows, sm_axis other) {
    bool is_other = fits_better(other, self->axis);
    if (rows && !is_other && !fits_better(self->axis, other)) {
        double own = sharpness_about(self, rows, self->axis);
        turn_back(self);
        double gain = sharpness_about(self, rows, other) / own;
        turn_back(self);
        /* Neither is conclusive alone, so the clearer one is followed. */
        double agreement = stands_out(other) && stands_out(self->axis)
                               ? self->axis.disagreement / other.disagreement
                               : 1;
        is_other = gain * agreement > 1;
        if (!(fabs(log(gain * agreement)) > LEAST_LEAD)) {
            sm_warn(self->context, "the data hardly tell the sense of rotation; if the image is "
                                   "blurred, give --range or --angles with the other sign");
            self->has_warned = true;
        }
    }
    if (is_other) {
        turn_back(self);
        self->axis = other;
        self->has_turned_back = true;
    }
    self->sense = self->has_warned ? 0 : 1;
    sm_note(self->context,
            "the file leaves the sense of rotation unsure; the angles are taken to %s, by opposite "
            "rays or else the sharper slice; see --range and --angles",
            self->angles[self->preparation.taken.views - 1] > self->angles[0] ? "rise" : "fall");
}

/* Either cure gives a sharp image, and the two are mirror images, so the user must choose. */
static void check_direction(sm_calibration *self, sm_axis other) {
    if (fits_better(self->axis, other))
        self->sense = 1;
    if (!fits_better(other, self->axis))
        return;
    self->sense = -1;
    sm_warn(self->context,
            "opposite rays agree better if the scan turns the other way; negate --range or "
            "--angles, or give --reversed bins if it is the detector that is mirrored");
    self->has_warned = true;
}

/* Turning the other way also reverses the travel, so the better of the two cures is named. */
static void check_helix(sm_calibration *self, sm_axis other_sense) {
    self->helix = -self->helix;
    sm_axis other = search_sample(self);
    self->helix = -self->helix;
    if (self->has_warned || !fits_better(other, self->axis) || fits_better(other_sense, other))
        return;
    sm_warn(self->context,
            "opposite rays agree better if the source moves the other way along z; "
            "give --helix %g",
            -self->helix);
    self->has_warned = true;
}

void sm_choose_sign_of_roll(sm_calibration *self) {
    double sharpness[2] = {0}, *roll = &self->preparation.pose.angles[SM_ROLL];
    for (int i = 0; i < 4; i++, *roll *= -1) {
        int64_t row = (i < 2 ? 3 : 7) * self->preparation.taken.rows / 10;
        sm_array *rows = sm_sample_row(self, row);
        sharpness[i % 2] +=
            sm_sharpness_of(sm_preview(self, rows, 0, self->preparation.pose.center));
        sysmat_array_free(rows);
    }
    *roll *= sharpness[1] > sharpness[0] ? -1 : 1;
    sm_note(self->context,
            "the file leaves the sign of the roll unsure; %.4g degrees gives the sharper slices",
            *roll);
}

/* Returns whether the axis leans. It is then in the pose, with the centre that it turns about. */
static bool find_lean(sm_calibration *self) {
    /* Rows that lie far apart put an axis that leans in different places. */
    sm_axis near_middle = self->axis;
    if (!stands_out(near_middle) || near_middle.disagreement > USUAL_DISAGREEMENT / 5)
        near_middle = search_sample(self);
    if (!stands_out(near_middle))
        return false;
    sm_pool scratch = {0};
    sm_beam_layout layout = layout_of_sample(self, &scratch);
    layout.center = sm_to_sample_bin(&self->sample, near_middle.center);
    double roll = layout.angles ? sm_find_roll(self->context, self->sample.frames, &layout) : 0;
    sm_pool_free(&scratch);
    if (roll == 0)
        return false;
    sm_detector_pose *pose = &self->preparation.pose;
    pose->angles[SM_ROLL] = round(100 * roll) / 100;
    self->has_found_roll = true;
    if (self->seeks_center)
        pose->center = near_middle.center;
    sm_note(self->context,
            "the axis leans, as opposite rays agree with --detector-roll %g; --detector-roll 0 "
            "leaves the frames as they are",
            pose->angles[SM_ROLL]);
    return true;
}

/* It starts from the pose, with the axis at `center`. The row that it gives is a prepared one. */
static sm_fitted_pose fit_pose(sm_calibration *self, double center) {
    const sm_sample *sample = &self->sample;
    sm_pool scratch = {0};
    if (self->sense < 0)
        turn_back(self);
    sm_beam_layout layout = layout_of_sample(self, &scratch);
    if (self->sense < 0)
        turn_back(self);
    layout.center = sm_to_sample_bin(sample, center);
    sm_fitted_pose fitted = {{.doubt = INFINITY}, {.doubt = INFINITY}};
    if (layout.angles)
        fitted = sm_fit_pose(self->context, sample->frames, &layout,
                             self->preparation.pose.angles[SM_ROLL], !sm_reaches_an_end(self));
    sm_pool_free(&scratch);
    fitted.center_row.value = sm_from_sample_row(sample, fitted.center_row.value);
    fitted.center_row.doubt *= (double)sample->row_step;
    return fitted;
}

/* What is within twice its doubt of the fit is left as it is. */
static void take_roll(sm_calibration *self, sm_estimate roll) {
    double *own = &self->preparation.pose.angles[SM_ROLL];
    self->knows_roll = roll.doubt < MOST_ROLL_DOUBT;
    if (fabs(roll.value - *own) > fmax((self->knows_roll ? 2 : 4) * roll.doubt, 0.02)) {
        *own = round(100 * roll.value) / 100;
        self->has_found_roll = true;
    }
    if (self->knows_roll)
        sm_note(self->context, "roll: the data give --detector-roll %g, to about %.2f degrees",
                *own, fmax(2 * roll.doubt, 0.02));
    else
        sm_note(self->context,
                "roll: the data cannot tell it to a tenth of a degree, and %g is taken", *own);
}

static void take_center_row(sm_calibration *self, sm_estimate row, bool is_open) {
    sm_detector_pose *pose = &self->preparation.pose;
    const double rows = (double)self->preparation.taken.rows;
    const double averaged = self->preparation.averaged_rows,
                 stored = (row.value + 0.5) * averaged - 0.5;
    if (!(row.doubt < MOST_ROW_DOUBT * rows && row.value > 0 && row.value < rows - 1)) {
        sm_note(self->context,
                "central row: the data cannot tell it, so it is left; that takes a flat detector, "
                "and an object that is within its width and changes along the axis");
        return;
    }
    const bool is_off = fabs(row.value - pose->center_row) > fmax(2 * row.doubt, 0.5);
    self->knows_center_row = is_open || !is_off;
    sm_note(self->context, "central row: the data give --center-row %.1f, to about %.1f rows%s",
            stored, fmax(2 * row.doubt, 0.5) * averaged,
            is_open && is_off ? "" : "; it is left as it was");
    if (!is_open || !is_off)
        return;
    const double found = (round(10 * stored) / 10 + 0.5) / averaged - 0.5;
    /* The axis' bin is that in the central row. */
    if (self->seeks_center)
        pose->center += (found - pose->center_row) * fabs(pose->height / pose->width) *
                        tan(pose->angles[SM_ROLL] * SM_PI / 180);
    pose->center_row = found;
}

/* Returns whether the pose has changed. */
static bool refine_pose(sm_calibration *self, bool is_row_open) {
    sm_detector_pose *pose = &self->preparation.pose;
    const sm_detector_pose before = *pose;
    if (self->seeks_center && stands_out(self->axis))
        pose->center = self->axis.center;
    sm_fitted_pose fitted = {{.doubt = INFINITY}, {.doubt = INFINITY}};
    /* The sample's frames are as they were taken, and the fit knows of no tilt or yaw. */
    if (self->helix == 0 && pose->angles[SM_TILT] == 0 && pose->angles[SM_YAW] == 0 &&
        (stands_out(self->axis) || !self->seeks_center))
        fitted = fit_pose(self, pose->center);
    take_roll(self, fitted.roll);
    if (self->kind == SM_CONE)
        take_center_row(self, fitted.center_row, is_row_open);
    return pose->angles[SM_ROLL] != before.angles[SM_ROLL] || pose->center_row != before.center_row;
}

static bool is_harmful(const sm_calibration *self, sm_estimate roll) {
    const sm_projection_sizes taken = self->preparation.taken;
    const double corner = hypot((double)taken.bins, (double)taken.rows) / 2;
    const double size = fabs(roll.value);
    return size > fmax(SURE_DOUBTS * roll.doubt, LEAST_ROLL) &&
           size * SM_PI / 180 * corner > LEAST_ROLL_SHIFT;
}

/* Away from its central row, a cone's opposite rays differ anyway, which can hide a lean from
 * find_lean. A glance still sees it, but may be off by tenths of a degree, so the full fit must
 * bear it out. */
static void check_roll(sm_calibration *self) {
    sm_pool scratch = {0};
    sm_beam_layout layout = layout_of_sample(self, &scratch);
    layout.center = sm_to_sample_bin(&self->sample, self->axis.center);
    sm_estimate roll = {.doubt = INFINITY};
    if (layout.angles)
        roll = sm_glance_at_roll(self->context, self->sample.frames, &layout);
    sm_pool_free(&scratch);
    if (!is_harmful(self, roll))
        return;
    roll = fit_pose(self, self->axis.center).roll;
    if (is_harmful(self, roll))
        sm_warn(self->context,
                "the frames agree better if the detector is rolled by about %.1f degrees, which "
                "blurs the volume's ends; --detector-roll auto takes that out, and 0 leaves it",
                roll.value);
}

/* Whether opposite rays differ by more than noise and the steps between views explain. */
static bool rays_disagree(const sm_calibration *self, const sm_array *rows) {
    const sm_axis *axis = &self->axis;
    double roughness = sm_roughness_over_views(rows ? rows : self->sample.frames);
    double excess = axis->disagreement * axis->variance - 3 * roughness * roughness;
    return axis->disagreement > UNRELATED ||
           (axis->disagreement > USUAL_DISAGREEMENT &&
            excess > pow(MOST_DIFFERENCE * self->sample.edges.contrast, 2));
}

/* They hold of parallel views of a whole object. The centre is NaN for any other. */
static sm_moments moments_of(const sm_calibration *self) {
    const sm_sample *sample = &self->sample;
    sm_moments moments = {.center = NAN};
    if (self->kind != SM_PARALLEL || sm_reaches_an_end(self))
        return moments;
    sm_pool scratch = {0};
    sm_beam_layout layout = layout_of_sample(self, &scratch);
    if (layout.angles)
        moments = sm_find_moments(sample->frames, &layout, self->preparation.pose.angles[SM_ROLL],
                                  sample->edges.noise);
    sm_pool_free(&scratch);
    moments.center = sm_from_sample_bin(sample, moments.center);
    moments.wobble *= (double)sample->bin_step;
    return moments;
}

static void check_moments(sm_calibration *self, sm_moments moments) {
    /* Attenuation makes the views of an emission differ. */
    if (self->has_warned || self->settings->has_corrections ||
        (self->settings->takes_counts && !self->preparation.flats.white.values))
        return;
    if (moments.sum_spread > MOST_SUM_SPREAD) {
        sm_warn(self->context,
                "the views' sums differ by %.0f%%, and those of line integrals are equal; check "
                "--white, --dark and --axes",
                100 * moments.sum_spread);
        self->has_warned = true;
    } else if (moments.wobble > fmax(MOST_WOBBLE * (double)self->preparation.taken.bins, 1)) {
        sm_warn(self->context,
                "the object's centre strays by %.2g bins from the path that the angles give it; "
                "check --range or --angles, and that the frames are in order and aligned",
                moments.wobble);
        self->has_warned = true;
    }
}

static void take_center(sm_calibration *self, const sm_array *rows, sm_moments moments) {
    sm_preparation *preparation = &self->preparation;
    const sm_axis axis = self->axis;
    const double middle = (double)(preparation->taken.bins - 1) / 2;
    const double hint = sm_prepared_bin(preparation, self->stored->facts.center_hint);
    const bool is_mass_sure = !isnan(moments.center) && moments.wobble < 0.5;
    /* A half turn has one pair of opposite views, and the centre of mass rests on all. */
    const bool is_thin =
        rows && axis.pairs <= 2.0 * (double)(rows->shape[1] * rows->shape[2]) &&
        (axis.disagreement > USUAL_DISAGREEMENT || axis.doubt > 1 || has_blank_end(self));
    bool is_sure = false;
    if (stands_out(axis) && !(is_thin && is_mass_sure)) {
        /* A helix has few opposite rays, which cannot tell its axis from the middle so closely. */
        bool is_middle = self->helix != 0 && fabs(axis.center - middle) < 0.2;
        preparation->pose.center = is_middle ? middle : axis.center;
        self->center_from = "from opposite rays";
        is_sure = axis.doubt <= 1 && !rays_disagree(self, rows);
    } else if (!isnan(moments.center)) {
        preparation->pose.center = moments.center;
        self->center_from = "from the centre of mass";
        is_sure = is_mass_sure;
    } else if (!isnan(hint)) {
        preparation->pose.center = hint;
        self->center_from = "the file's hint, as the data do not tell";
    } else {
        preparation->pose.center = middle;
        self->center_from = "the middle, as the data do not tell";
    }
    self->is_axis_sure = is_sure;
}

static void check_center(sm_calibration *self, const sm_array *rows) {
    const sm_preparation *preparation = &self->preparation;
    const sm_axis axis = self->axis;
    if (self->has_warned || !stands_out(axis))
        return;
    if (rays_disagree(self, rows)) {
        sm_warn(
            self->context,
            "opposite rays differ by %.0f%% about any axis; check --range or --angles, and --axes",
            100 * sqrt(axis.disagreement));
    } else if (axis.disagreement < USUAL_DISAGREEMENT &&
               fabs(axis.center - preparation->pose.center) > 1 + 2 * axis.doubt) {
        sm_warn(self->context,
                "the axis is stated at bin %.2f, but opposite rays put it at %.2f; --center auto "
                "takes that",
                sm_stored_bin(preparation, preparation->pose.center),
                sm_stored_bin(preparation, axis.center));
    }
}

/* The sample has found them if it had every view. Otherwise the rows do. */
bool sm_settle_blank_views(sm_calibration *self, const sm_array *rows) {
    sm_context *context = self->context;
    sm_preparation *preparation = &self->preparation;
    const int64_t views = preparation->taken.views;
    if (self->settings->blank_views.is_given || self->settings->has_corrections)
        return false;
    bool *is_blank = sm_new(context, &self->stored->pool, sm_volumes_of(preparation) * views, bool);
    if (is_blank && self->sample.is_blank)
        memcpy(is_blank, self->sample.is_blank, (size_t)views * sizeof *is_blank);
    else if (is_blank && rows)
        sm_find_blank_views(context, rows, sm_longest_blank_run(views, sm_sampling_of(self)),
                            is_blank);
    preparation->blanks.is_blank = is_blank;
    const char *list = sm_list_blank_views(context, &self->stored->pool, preparation);
    if (list)
        sm_note(context,
                "some views have no beam or no object, and are filled in from their neighbours: "
                "--blank-views %.300s; --blank-views none leaves them",
                list);
    else
        preparation->blanks.is_blank = NULL;
    return list != NULL;
}

static void check_continuity(sm_calibration *self, const sm_array *rows) {
    const sm_selection views = self->preparation.views;
    if (!rows || self->has_warned || self->settings->has_corrections)
        return;
    int64_t view = sm_find_jump(self->context, rows, self->angles, self->sample.edges.contrast);
    if (view < 0)
        return;
    sm_warn(self->context,
            "view %" PRId64
            " is unlike the one before it; check that the frames are in order, that --angles are "
            "theirs and that the object did not move, or give --blank-views",
            views.first + view * views.step);
    self->has_warned = true;
}

/* The views of an emission, or of a helix, may rightly rise and fall as a whole. */
static void check_drift(sm_calibration *self) {
    if (self->helix != 0 || self->settings->has_corrections || self->preparation.air_levels ||
        (self->settings->takes_counts && !self->preparation.flats.white.values))
        return;
    double drift = sm_beam_drift(self->sample.frames), contrast = self->sample.edges.contrast;
    if (!(contrast > 0 && drift > SM_MOST_DRIFT / 4 * contrast))
        return;
    const char *cure = sm_is_on(self->settings->drift) ? "divide each frame by the beam's monitor"
                                                       : "--drift scales each view by its air";
    if (drift <= SM_MOST_DRIFT * contrast) {
        sm_note(self->context, "the beam drifts a little, by %.2g%% of the object's contrast; %s",
                100 * drift / contrast, cure);
        return;
    }
    sm_warn(self->context,
            "the beam drifts from view to view, by %.2g%% of the object's contrast, which shifts "
            "the image's level and can pass for an overhang or a wrong axis; %s",
            100 * drift / contrast, cure);
    self->has_warned = true;
}

static void check_pitch(sm_calibration *self) {
    double pitch = fabs(layout_of(self).rows_per_turn) / (double)self->preparation.taken.rows;
    if (!(pitch > MOST_PITCH))
        return;
    sm_warn(
        self->context,
        "the helix rises by %.3g heights of the detector in a turn, and more than %d leaves gaps, "
        "so the image is smeared; check --helix and --row-height, or scan with a smaller pitch",
        pitch, MOST_PITCH);
    self->has_warned = true;
}

void sm_calibrate(sm_calibration *self, sm_open_choices open) {
    sm_detector_pose *pose = &self->preparation.pose;
    self->seeks_center = isnan(pose->center);
    if (self->seeks_center)
        pose->center = (double)(self->preparation.taken.bins - 1) / 2;
    if (open.sign_of_roll)
        sm_choose_sign_of_roll(self);
    sm_array *rows = self->helix == 0 ? sm_sample_striped_rows(self) : NULL;
    if (sm_settle_blank_views(self, rows) && rows) {
        sysmat_array_free(rows);
        rows = sm_sample_striped_rows(self);
    }
    if (!sm_ok(self->context)) {
        sysmat_array_free(rows);
        return;
    }
    check_drift(self);
    check_pitch(self);
    check_continuity(self, rows);
    self->axis = search(self, rows);
    if (self->kind != SM_PARALLEL) {
        sm_axis other_sense = search_other_sense(self, rows);
        if (open.direction)
            choose_direction(self, rows, other_sense);
        if (self->helix != 0)
            check_helix(self, other_sense);
        if (!open.direction && !(self->helix != 0 && self->has_warned))
            check_direction(self, other_sense);
    }
    if (open.roll && rows && !self->has_warned && find_lean(self)) {
        sysmat_array_free(rows);
        rows = sm_sample_striped_rows(self);
        self->axis = search(self, rows);
    }
    if (open.pose && refine_pose(self, open.center_row) && rows) {
        sysmat_array_free(rows);
        rows = sm_sample_striped_rows(self);
        self->axis = search(self, rows);
    }
    if (open.roll && !open.pose && self->kind == SM_CONE && rows && !self->has_found_roll &&
        !self->has_warned && stands_out(self->axis))
        check_roll(self);
    sm_moments moments = moments_of(self);
    check_moments(self, moments);
    if (self->seeks_center)
        take_center(self, rows, moments);
    else
        check_center(self, rows);
    sysmat_array_free(rows);
}
