#include "recon/geometry/scan_grid.h"

#include "recon/evidence/extent.h"
#include "recon/geometry/fields.h"
#include "recon/geometry/view_field.h"
#include "sysmat/geometry/coverage.h"

#define RADIANS (SM_PI / 180)
/* An end of the detector that is further from air than this share of the contrast leaves a rim. */
#define LEAST_OVERHANG 0.007
/* One that is this far from air is no mere unevenness of the beam. */
#define THICK_END 0.15
/* The axis is offset if it lies this share of the detector from its middle: for --pad, and for
 * padding that the data call for. */
#define OFFSET_FOR_FLAG 0.15
#define OFFSET_FOR_DATA 0.05

bool sm_is_whole_turn(const sm_calibration *self) {
    sm_pool scratch = {0};
    sm_coverage turn = {0};
    sm_find_coverage(self->context, &scratch, self->angles, (int)self->preparation.taken.views, 360,
                     &turn);
    sm_pool_free(&scratch);
    return turn.total >= 350;
}

/* Whether each line is measured from both sides. */
static bool has_opposite_rays(const sm_calibration *self) {
    return self->tilt == 0 && sm_is_whole_turn(self);
}

/* How far the axis lies past the detector's middle, as a share of its width. */
static double axis_offset(const sm_calibration *self) {
    double bins = (double)self->preparation.taken.bins;
    return (self->preparation.pose.center - (bins - 1) / 2) / bins;
}

static bool overhangs_end(const sm_sample *sample, int end) {
    return sm_end_departure(sample->frames, &sample->edges, end, 0) >
           LEAST_OVERHANG * sample->edges.contrast;
}

bool sm_reaches_an_end(const sm_calibration *self) {
    return overhangs_end(&self->sample, SM_FIRST_END) || overhangs_end(&self->sample, SM_LAST_END);
}

bool sm_overhangs(const sm_calibration *self) {
    const sm_sample *sample = &self->sample;
    if (!sample->frames || !(sample->edges.contrast > 0))
        return false;
    /* On a whole turn, the far side of the detector sees all that passes the near one. */
    if (has_opposite_rays(self) &&
        fabs(axis_offset(self)) * (double)self->preparation.taken.bins > 1)
        return overhangs_end(sample, axis_offset(self) > 0 ? SM_FIRST_END : SM_LAST_END);
    return sm_reaches_an_end(self);
}

/* A curved detector cannot reach 90 degrees from its central ray. */
static bool has_room_to_pad(const sm_calibration *self) {
    const sm_detector_pose *pose = &self->preparation.pose;
    double bins = (double)self->preparation.taken.bins * (1 + fabs(axis_offset(self))) + 1;
    if (!self->is_curved || self->kind == SM_PARALLEL ||
        bins * fabs(pose->width) / pose->distance < SM_PI / 2)
        return true;
    sm_warn(self->context, "the object reaches past the detector, whose arc is too wide to be "
                           "padded, so the image has a bright rim; --pad=no accepts that");
    return false;
}

/* Padding would otherwise pass the missing lines off as measured ones. */
static void check_offset_has_turn(const sm_calibration *self) {
    const double bins = (double)self->preparation.taken.bins, offset = fabs(axis_offset(self));
    if (offset > OFFSET_FOR_FLAG && sm_overhangs(self) && !sm_is_whole_turn(self))
        sm_warn(self->context,
                "the axis is near the detector's edge, which needs a whole turn: the object is cut "
                "or reads wrong past %.0f bins from the axis; with well over half a turn, "
                "--algorithm sart --pad=no --image %.0f does better",
                bins * (0.5 - offset), bins * (1 + 2 * offset));
}

/* The padding continues a solid object. The wall of a tube or a holder gets thicker instead. */
static void check_thinning(const sm_calibration *self) {
    const sm_sample *sample = &self->sample;
    if (self->has_warned || self->preparation.pad_attenuation > 0)
        return;
    double thickest = 0;
    for (int end = SM_FIRST_END; end <= SM_LAST_END; end++)
        if (self->preparation.padding[end] > 0)
            thickest = fmax(thickest, sm_end_departure(sample->frames, &sample->edges, end, 0));
    if (thickest > THICK_END * sample->edges.contrast)
        sm_warn(self->context,
                "the object does not thin towards the detector's ends, as in a tube or holder that "
                "is wider than it, so the image's level may be far off; scan a wider field, or try "
                "--pad-attenuation and --background until air reads 0");
}

void sm_choose_padding(sm_calibration *self) {
    sm_preparation *preparation = &self->preparation;
    const sm_preparation_settings *settings = self->settings;
    const sm_sample *sample = &self->sample;
    bool pads = sm_is_on(settings->pad);
    if (!settings->pad.is_given)
        pads = !settings->has_corrections && sm_overhangs(self) && has_room_to_pad(self);
    if (!pads)
        return;
    if (self->tilt == 0)
        check_offset_has_turn(self);
    if (!settings->pad.is_given)
        sm_note(self->context,
                "the object reaches past the detector, so the projections are "
                "padded, and the image's level is an estimate; --pad=no leaves them");
    /* On a whole turn, the far side of an offset detector stands in for the near one. */
    double offset = has_opposite_rays(self) ? axis_offset(self) : 0;
    double least = settings->pad.is_given ? OFFSET_FOR_FLAG : OFFSET_FOR_DATA;
    preparation->padding[0] = offset < -least ? 0 : preparation->taken.bins / 2;
    preparation->padding[1] = offset > least ? 0 : preparation->taken.bins / 2;
    /* A plate does not thin as a disc does, so its projections just fade. */
    bool continues_as_disc = self->tilt == 0;
    if (settings->pad_attenuation.is_given)
        preparation->pad_attenuation = sm_number(settings->pad_attenuation);
    else if (sample->frames && continues_as_disc)
        preparation->pad_attenuation =
            sm_overhang_attenuation(self->context, sample->frames, &sample->edges,
                                    sm_to_sample_bin(sample, preparation->pose.center)) /
            (double)sample->bin_step;
    if (continues_as_disc && !settings->pad.is_given && !settings->pad_attenuation.is_given)
        check_thinning(self);
}

/* The angle from the central ray to that of a prepared bin, in radians. */
static double fan_angle(const sm_calibration *self, double bin) {
    const sm_detector_pose *pose = &self->preparation.pose;
    if (self->kind == SM_PARALLEL)
        return 0;
    double across = (bin - pose->center) * pose->width / pose->distance;
    return self->is_curved ? across : atan(across);
}

/* Signed, as t is in a parallel view. */
static double distance_from_axis(const sm_calibration *self, double bin) {
    const sm_detector_pose *pose = &self->preparation.pose;
    if (self->kind == SM_PARALLEL)
        return (bin - pose->center) * pose->width;
    return self->source_origin * sin(fan_angle(self, bin));
}

static double field_radius(const sm_calibration *self) {
    return fmax(fabs(distance_from_axis(self, -0.5)),
                fabs(distance_from_axis(self, (double)self->preparation.taken.bins - 0.5)));
}

static sm_box box_of(sm_triple image, sm_triple pixel, sm_triple offset) {
    sm_box out = {{0}};
    for (int axis = 0; axis < 3; axis++) {
        out.middle[axis] = axis < offset.count ? offset.values[axis] : 0;
        out.half[axis] = image.values[axis] * pixel.values[axis] / 2;
    }
    return out;
}

/* Whether the ray would pass beside the grid if it were turned by up to `slack` degrees about the
 * grid's middle. An object that just leaves a side of the grid shows that in few views. */
static bool ray_misses(const sm_calibration *self, const sm_box *grid, double angle, double bin,
                       double slack) {
    double theta = angle * RADIANS - fan_angle(self, bin), c = cos(theta), s = sin(theta);
    double from_middle = distance_from_axis(self, bin) - grid->middle[0] * c - grid->middle[1] * s;
    double from_x = atan2(fabs(s), fabs(c)), reach = INFINITY;
    for (int way = -1; way <= 1; way += 2) {
        double turned = sm_clamp(from_x + way * slack * RADIANS, 0, SM_PI / 2);
        reach = fmin(reach, grid->half[0] * cos(turned) + grid->half[1] * sin(turned));
    }
    return fabs(from_middle) > reach;
}

/* The height at which a ray crosses the axis, for the source of that view. */
static double height_at_axis(const sm_calibration *self, double source_height, double row) {
    const sm_detector_pose *pose = &self->preparation.pose;
    return source_height +
           (row - pose->center_row) * pose->height * self->source_origin / pose->distance;
}

/* The least and the greatest of the angles. */
static void angle_limits(const sm_calibration *self, double *least, double *most) {
    *least = *most = self->angles[0];
    for (int64_t view = 1; view < self->preparation.taken.views; view++) {
        *least = fmin(*least, self->angles[view]);
        *most = fmax(*most, self->angles[view]);
    }
}

/* Where the sampled views show the object outside the grid. A few of them may have flaws that look
 * like it. */
static sm_spill find_spill(const sm_calibration *self, const sm_box *grid, double first_angle) {
    const sm_sample *sample = &self->sample;
    if (self->views)
        return sm_spill_in_views(self, grid);
    const int64_t views = sample->frames->shape[0], rows = sample->frames->shape[1];
    double least = 0, most = 0;
    angle_limits(self, &least, &most);
    const double slack = fmax(10, fmin(most - least, 360) / (double)views);
    int64_t at_sides = 0, at_ends = 0;
    for (int64_t i = 0; i < views; i++) {
        sm_shadow shadow = sm_find_shadow(sample->frames, &sample->edges, i);
        if (shadow.last_bin < shadow.first_bin)
            continue;
        double angle = self->angles[sample->views[i]];
        double first_bin = sm_from_sample_bin(sample, (double)shadow.first_bin);
        double last_bin = sm_from_sample_bin(sample, (double)shadow.last_bin);
        at_sides += ray_misses(self, grid, angle + first_angle, first_bin, slack) ||
                    ray_misses(self, grid, angle + first_angle, last_bin, slack);
        if (self->kind != SM_CONE)
            continue;
        /* An object that fills an outermost row may go on past it. A helix's other views show that.
         */
        double beyond = self->helix == 0 ? 1 : 0;
        double first = (double)shadow.first_row - (shadow.first_row == 0 ? beyond : 0);
        double last = (double)shadow.last_row + (shadow.last_row == rows - 1 ? beyond : 0);
        double source = self->helix * (angle - (least + most) / 2) / 360;
        at_ends += fmax(fabs(height_at_axis(self, source, sm_from_sample_row(sample, first)) -
                             grid->middle[2]),
                        fabs(height_at_axis(self, source, sm_from_sample_row(sample, last)) -
                             grid->middle[2])) > grid->half[2];
    }
    int64_t few = views / 60;
    return (sm_spill){.at_sides = at_sides > few, .at_ends = at_ends > few};
}

static sm_triple lengths(double x, double y, double z) {
    return (sm_triple){3, {x, y, z}, {SM_LENGTH_DIGITS, SM_LENGTH_DIGITS, SM_LENGTH_DIGITS}};
}

/* `width` and `height` are those of a detector pixel at the axis. */
static sm_triple choose_pixel(const sm_geometry *geometry, bool is_volume, double width,
                              double height) {
    if (!sm_is_stated(geometry->pixel))
        return lengths(width, width, height);
    sm_triple stated = sm_value(geometry->pixel);
    sm_triple pixel = lengths(stated.values[0], stated.values[0], height);
    if (is_volume)
        pixel.values[2] = stated.values[0];
    for (int axis = 1; axis < stated.count; axis++)
        pixel.values[axis] = stated.values[axis];
    return pixel;
}

static double pixels_in(double length, double pixel) {
    return fmax(round(length / pixel), 1);
}

/* Adds as many pixels at either side, so that those that there were stay in their places. */
static double widened(double pixels, double length, double pixel) {
    return pixels + 2 * fmax(ceil((length / pixel - pixels) / 2 - 0.5), 0);
}

/* The length of the axis that a helix sees for at least a turn, and no less than its travel. */
static double helix_length(const sm_calibration *self, double detector_height) {
    double least = 0, most = 0;
    angle_limits(self, &least, &most);
    double pitch = fabs(self->helix);
    return pitch * (most - least) / 360 + fmax(detector_height - pitch, 0);
}

/* Where a grid as large as the detector would cut the object, it grows to the scanned field. With
 * no data to tell, it does so for a helix, and for an axis that is far off. */
static void grow_to_field(const sm_calibration *self, const sm_geometry *geometry, sm_triple pixel,
                          double detector_height, sm_triple *image) {
    const int stated_axes = geometry->image.value.count;
    sm_spill past = {.at_sides = fabs(axis_offset(self)) > OFFSET_FOR_FLAG, .at_ends = true};
    if (self->sample.frames) {
        sm_box grid = box_of(*image, pixel, geometry->image_offset.value);
        past = find_spill(self, &grid, geometry->first_angle.value);
    }
    /* Half a turn sees the far side's part of the field only if the object stays on the detector.
     */
    bool is_field_seen = has_opposite_rays(self) || (self->sample.frames && !sm_overhangs(self));
    double width = 2 * field_radius(self);
    /* The grid's corners must stay short of the source. */
    if (self->kind != SM_PARALLEL)
        width = fmin(width, 1.3 * self->source_origin);
    for (int axis = 0; axis < 2; axis++)
        if (stated_axes == 0 && past.at_sides && is_field_seen)
            image->values[axis] = widened(image->values[axis], width, pixel.values[axis]);
    if (stated_axes < 3 && self->helix != 0 && past.at_ends)
        image->values[2] =
            widened(image->values[2], helix_length(self, detector_height), pixel.values[2]);
}

void sm_choose_grid(const sm_calibration *self, bool iterates, sm_geometry *geometry) {
    sm_context *context = self->context;
    const sm_preparation *preparation = &self->preparation;
    const sm_detector_pose *pose = &preparation->pose;
    double shrinks = self->kind == SM_PARALLEL ? 1 : self->source_origin / pose->distance;
    double bin_width = fabs(pose->width) * shrinks, row_height = fabs(pose->height) * shrinks;
    int64_t bins = preparation->taken.bins, rows = preparation->taken.rows;
    if (iterates && self->settings->pad.is_given)
        bins += preparation->padding[0] + preparation->padding[1];

    double rise = ((double)(rows - 1) / 2 - pose->center_row) * pose->height * shrinks;
    double height = row_height * (double)rows;
    if (self->views && self->is_volume) {
        sm_heights seen = sm_heights_in_views(self, row_height);
        rise = seen.middle;
        height = seen.length;
    }
    if (self->is_volume && rise != 0 && !sm_is_stated(geometry->image_offset))
        sm_set_triple(context, &geometry->image_offset, lengths(0, 0, rise), SM_FROM_OTHERS);

    sm_triple pixel = choose_pixel(geometry, self->is_volume, bin_width, row_height);
    sm_triple image = sm_value(geometry->image);
    if (image.count == 0) {
        image.values[0] = pixels_in(bin_width * (double)bins, pixel.values[0]);
        image.values[1] = pixels_in(bin_width * (double)bins, pixel.values[1]);
    } else if (image.count == 1) {
        image.values[1] = image.values[0];
    }
    if (image.count < 3) {
        image.values[2] = pixels_in(height, pixel.values[2]);
        image.count = self->is_volume ? 3 : 2;
    }
    grow_to_field(self, geometry, pixel, row_height * (double)rows, &image);
    sm_set_triple(context, &geometry->image, image, SM_FROM_OTHERS);
    sm_set_triple(context, &geometry->pixel, pixel, SM_FROM_OTHERS);
}

bool sm_spills_from_grid(const sm_calibration *self, const sm_geometry *geometry) {
    if (!self->sample.frames)
        return false;
    const sm_preparation *preparation = &self->preparation;
    sm_box grid =
        box_of(geometry->image.value, geometry->pixel.value, geometry->image_offset.value);
    sm_spill past = find_spill(self, &grid, geometry->first_angle.value);
    /* A grid that is half as wide again as the field is meant to hold what overhangs. */
    bool is_padded = preparation->padding[0] + preparation->padding[1] > 0;
    bool has_room = fmin(grid.half[0], grid.half[1]) > 1.5 * field_radius(self);
    return past.at_sides || past.at_ends || (is_padded && !has_room);
}
