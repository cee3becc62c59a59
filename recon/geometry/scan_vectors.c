#include "recon/geometry/scan_vectors.h"

#include "recon/geometry/fields.h"
#include "recon/geometry/scan_reading.h"
#include "solvers/analytic/redundancy.h"
#include "sysmat/geometry/trajectory.h"

#include <string.h>

#define DEGREES (180 / SM_PI)
/* The degrees by which the ray through a cone's middle may rise in an ordinary scan. */
#define LEVEL_CONE 15
enum { PLANAR_NUMBERS = 6, SPATIAL_NUMBERS = 12 };

static bool check_flags(sm_context *context, const sm_geometry *geometry) {
    if (isnan(geometry->center.value) && sm_is_stated(geometry->center))
        return sm_bad_usage(context, "--center auto cannot go with --vectors, which place the "
                                     "detector in each view");
    return sm_refuse_beside_vectors(context, geometry);
}

/* The numbers that a view takes; 0 for parallel rays, which may have either count. */
static int64_t numbers_for(int kind) {
    if (kind == SM_PARALLEL)
        return 0;
    return kind == SM_FAN ? PLANAR_NUMBERS : SPATIAL_NUMBERS;
}

static bool settle_layout(sm_calibration *self, const sm_geometry *geometry) {
    const int64_t numbers = geometry->vectors.value.count;
    int64_t each = numbers_for(self->kind);
    sm_expected_sizes expected = {.views = each ? numbers / each : geometry->views.value};
    if (!sm_choose_layout(self->context, self->stored, self->settings, expected,
                          &self->preparation))
        return false;
    const int64_t views = self->preparation.stored.views;
    if (each == 0)
        each = numbers == views * PLANAR_NUMBERS ? PLANAR_NUMBERS : SPATIAL_NUMBERS;
    if (numbers != views * each && numbers % each == 0 && self->kind != SM_PARALLEL)
        return sm_bad_input(self->context,
                            "%s: it has %" PRId64 " views, and --vectors has %" PRId64
                            " rows of %" PRId64 " numbers",
                            self->stored->name, views, numbers / each, each);
    if (numbers != views * each)
        return sm_bad_input(self->context,
                            "%s: it has %" PRId64 " views, and --vectors holds %" PRId64
                            " numbers; a view takes 6 in a fan, 12 in a cone, and either in "
                            "parallel beam",
                            self->stored->name, views, numbers);
    self->is_volume = each == SPATIAL_NUMBERS;
    return true;
}

/* Those that are kept, with the steps of the averaged pixels. */
static bool take_views(sm_calibration *self, sm_list vectors) {
    const sm_preparation *preparation = &self->preparation;
    const int64_t count = preparation->taken.views;
    const int axes = self->is_volume ? 3 : 2;
    const int64_t each = self->is_volume ? SPATIAL_NUMBERS : PLANAR_NUMBERS;
    self->views = sm_new(self->context, &self->stored->pool, count, sm_view);
    self->angles = sm_new(self->context, &self->stored->pool, count, double);
    if (!self->views || !self->angles)
        return false;
    for (int64_t i = 0; i < count; i++) {
        int64_t stored = preparation->views.first + i * preparation->views.step;
        sm_view view = sm_view_of_vectors(vectors.values + stored * each, axes);
        double ray[3];
        for (int axis = 0; axis < 3; axis++) {
            view.bin_step[axis] *= preparation->averaged_bins;
            view.row_step[axis] *= preparation->averaged_rows;
            ray[axis] = view.source[axis] - (self->kind == SM_PARALLEL ? 0 : view.detector[axis]);
        }
        if (!isnormal(sm_determinant(ray, view.bin_step, view.row_step)))
            return sm_bad_input(self->context,
                                "--vectors: in view %" PRId64
                                " the detector has no size, or lies along the rays",
                                stored);
        self->views[i] = view;
        self->angles[i] = atan2(view.bin_step[1], view.bin_step[0]) * DEGREES;
    }
    return true;
}

/* A file passes for parallel whenever it states no source. That is believed only if the vectors
 * start with what are plainly directions. */
static bool check_kind(const sm_calibration *self, const sm_geometry *geometry) {
    if (self->kind != SM_PARALLEL || geometry->kind.from.origin != SM_FROM_FILE)
        return true;
    for (int64_t i = 0; i < self->preparation.taken.views; i++) {
        const double length = sm_length(self->views[i].source);
        if (fabs(length - 1) > 0.01)
            return sm_bad_usage(self->context,
                                "--vectors needs --geometry, as a row starts with a vector %.4g "
                                "long: parallel if that is the rays' direction, and fan or cone "
                                "if it is the source",
                                length);
    }
    return true;
}

/* Of the ray through the detector's middle row, in degrees from level. */
static double elevation_of(const sm_calibration *self, const sm_view *view) {
    const sm_preparation *preparation = &self->preparation;
    double up = (double)(preparation->taken.rows - 1) / 2 - preparation->pose.center_row, ray[3];
    for (int axis = 0; axis < 3; axis++) {
        ray[axis] = view->source[axis];
        if (self->kind != SM_PARALLEL)
            ray[axis] -= view->detector[axis] + up * view->row_step[axis];
    }
    return atan2(fabs(ray[2]), hypot(ray[0], ray[1])) * DEGREES;
}

/* The steps of preparation take the pose's centre for the axis, so it becomes that. The vectors
 * then follow it along the detector, and every ray stays where it was. */
static void move_center(sm_calibration *self, double bin) {
    sm_detector_pose *pose = &self->preparation.pose;
    const double center = sm_round_length(bin), shift = center - pose->center;
    if (self->is_curved || fabs(shift) < 1e-3)
        return;
    for (int64_t i = 0; i < self->preparation.taken.views; i++)
        for (int axis = 0; axis < 3; axis++)
            self->views[i].detector[axis] += shift * self->views[i].bin_step[axis];
    pose->center = center;
}

/* Returns whether the views look at the origin. */
static bool fit_circle(sm_calibration *self) {
    sm_detector_pose *pose = &self->preparation.pose;
    const double count = (double)self->preparation.taken.views, origin[3] = {0};
    const sm_setup setup = sm_setup_of(self);
    const double bins = (double)self->preparation.taken.bins;
    double axis_bin = 0, depth = 0, tilt = 0, seeing = 0;
    for (int64_t i = 0; i < self->preparation.taken.views; i++) {
        const sm_view *view = &self->views[i];
        double bin = 0, row = 0, central[3];
        double own_depth = sm_locate(&setup, view, origin, &bin, &row);
        seeing += own_depth > 0 && bin > -0.5 && bin < bins - 0.5;
        depth += own_depth / count;
        axis_bin += bin / count;
        tilt = fmax(tilt, elevation_of(self, view));
        pose->width += sm_length(view->bin_step) / count;
        pose->height += sm_length(view->row_step) / count;
        for (int axis = 0; axis < 3; axis++)
            central[axis] = view->detector[axis] - view->source[axis];
        if (self->kind != SM_PARALLEL)
            pose->distance += sm_length(central) / count;
    }
    if (!self->is_volume)
        pose->height = pose->width;
    if (self->is_volume && tilt > (self->kind == SM_CONE ? LEVEL_CONE : SM_LEVEL_RAYS))
        self->tilt = tilt;
    const bool is_seen = seeing > count / 2 && depth > 0 && isfinite(axis_bin);
    self->source_origin = pose->distance * (is_seen ? depth : 1);
    if (is_seen)
        move_center(self, axis_bin);
    return is_seen;
}

bool sm_take_vectors(sm_calibration *self, const sm_geometry *geometry) {
    sm_preparation *preparation = &self->preparation;
    self->kind = sm_value(geometry->kind);
    self->is_curved = sm_value(geometry->detector) == SM_CURVED_DETECTOR;
    if (!check_flags(self->context, geometry) || !settle_layout(self, geometry) ||
        !take_views(self, sm_value(geometry->vectors)) || !check_kind(self, geometry))
        return false;
    const sm_projection_sizes stored = preparation->stored;
    double center = sm_value_or(geometry->center, (double)(stored.bins - 1) / 2);
    double center_row = (double)(stored.rows - 1) / 2;
    if (self->is_volume)
        center_row = sm_value_or(geometry->center_row, center_row);
    preparation->pose =
        (sm_detector_pose){.center = sm_prepared_bin(preparation, center),
                           .center_row = (center_row + 0.5) / preparation->averaged_rows - 0.5};
    if (!fit_circle(self) && !(sm_is_stated(geometry->image) && sm_is_stated(geometry->pixel)))
        return sm_bad_usage(self->context,
                            "--vectors do not look at the origin, so the grid is not known; give "
                            "--image, --pixel and --image-offset");
    return sm_ok(self->context);
}

/* Whether they make a circle or a helix that fbp or fdk can do. */
static bool suit_filtering(sm_context *context, const sm_calibration *self) {
    const sm_projection_sizes taken = self->preparation.taken;
    const sm_scan scan = {
        .shape = {.views = (int)taken.views, .rows = (int)taken.rows, .bins = (int)taken.bins},
        .setup = sm_setup_of(self),
        .tables.views = self->views};
    sm_pool scratch = {0};
    sm_trajectory trajectory;
    const bool suits = !sm_survey_trajectory(context, &scratch, &scan, &trajectory) &&
                       sm_ok(context) && sm_has_all_lines(&trajectory);
    sm_pool_free(&scratch);
    return suits;
}

bool sm_vectors_make_upright_circle(const sm_calibration *self) {
    if (self->tilt != 0 || !sm_are_views_upright(self))
        return false;
    const double slack = self->preparation.pose.height / 2;
    for (int64_t i = 1; i < self->preparation.taken.views; i++)
        if (fabs(self->views[i].detector[2] - self->views[0].detector[2]) > slack)
            return false;
    return suit_filtering(self->context, self);
}

bool sm_vectors_suit_filtering(sm_context *context, sm_stored_array *stored,
                               const sm_preparation_settings *settings,
                               const sm_geometry *geometry) {
    /* Whatever is wrong with them is said when they are taken in earnest. */
    sm_context silent = {.threads = context->threads};
    sm_calibration trial = {.context = &silent, .stored = stored, .settings = settings};
    const bool suits = sm_is_stated(geometry->kind) && sm_take_vectors(&trial, geometry) &&
                       suit_filtering(&silent, &trial);
    if (silent.status == SYSMAT_ERROR_MEMORY)
        sm_set_error(context, silent.status, "%s", silent.message);
    return suits;
}

void sm_check_listed_views(const sm_calibration *self) {
    if (self->settings->blank_views.is_given || self->settings->has_corrections)
        return;
    sm_preparation found = self->preparation;
    found.blanks.is_blank = self->sample.is_blank;
    const char *list = sm_list_blank_views(self->context, &self->stored->pool, &found);
    if (list)
        sm_warn(self->context,
                "some views seem to have no beam or no object; --blank-views %.300s fills them in "
                "from the views at the nearest angles, and --blank-views none accepts them",
                list);
}

void sm_restate_vectors(const sm_calibration *self, sm_geometry *geometry) {
    const int64_t views = self->preparation.taken.views, axes = self->is_volume ? 3 : 2;
    const int64_t each = self->is_volume ? SPATIAL_NUMBERS : PLANAR_NUMBERS;
    double *values = sm_new(self->context, &self->stored->pool, views * each, double);
    if (!values)
        return;
    for (int64_t i = 0; i < views; i++) {
        const sm_view *view = &self->views[i];
        const double *parts[] = {view->source, view->detector, view->bin_step, view->row_step};
        for (int64_t part = 0; part < each / axes; part++)
            memcpy(values + i * each + part * axes, parts[part], (size_t)axes * sizeof *values);
    }
    sm_fill(geometry->vectors, ((sm_list){views * each, values}), SM_FROM_OTHERS);
}

bool sm_are_views_upright(const sm_calibration *self) {
    for (int64_t i = 0; i < self->preparation.taken.views; i++)
        if (!sm_is_view_upright(&self->views[i]))
            return false;
    return true;
}
