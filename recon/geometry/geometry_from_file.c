#include "recon/geometry/geometry_from_file.h"

#include "recon/geometry/axis.h"
#include "recon/geometry/geometry_tables.h"
#include "recon/geometry/hardening.h"
#include "recon/geometry/laminography.h"
#include "recon/geometry/readings.h"
#include "recon/geometry/scan_grid.h"
#include "recon/geometry/scan_reading.h"
#include "recon/geometry/scan_vectors.h"
#include "recon/source/later_volumes.h"
#include "recon/source/levels.h"
#include "sysmat/geometry/coverage.h"
#include "sysmat/model/models.h"

#include <stdlib.h>

/* Rays that rise by fewer degrees cannot pass through a wide plate. */
#define LEAST_PLATE_TILT 10
/* Where rays rise by more, a voxel's shadow along the rows is mostly that of its width, which the
 * footprint model leaves out. */
#define MOST_FOOTPRINT_TILT 75

sm_stored_array *sm_open_scan(sm_context *context, const char *text, const sm_array *array,
                              sm_reading reading, const sm_geometry *geometry) {
    reading.needs_every_frame = !sm_is_stated(geometry->angles);
    sm_stored_array *stored =
        array ? sm_open_stored_array(context, array) : sm_open_stored_file(context, text, reading);
    if (stored && sm_describe_stored(context, stored, true))
        return stored;
    sm_close_stored(stored);
    return NULL;
}

static bool diverges(int kind) {
    return kind == SM_FAN || kind == SM_CONE;
}

/* Lets the file state what the flags have not. It is still of the detector as it is stored. */
static void take_facts(sm_context *context, sm_stored_array *stored, sm_reading reading,
                       sm_geometry *geometry) {
    const sm_scan_facts *facts = &stored->facts;
    sm_offer_word(context, &geometry->kind, facts->geometry, SM_FROM_FILE);
    if (sm_is_stated(geometry->vectors))
        return;
    if (sm_is_stated(geometry->laminography))
        sm_offer_word(context, &geometry->kind, "parallel", SM_FROM_OTHERS);
    sm_offer_word(context, &geometry->reversed, facts->reversed, SM_FROM_FILE);
    if (diverges(geometry->kind.value)) {
        sm_offer_number(context, &geometry->source_origin, facts->source_origin, SM_FROM_FILE);
        sm_offer_number(context, &geometry->source_detector, facts->source_detector, SM_FROM_FILE);
    }
    if (facts->row_height > 0 && !sm_is_stated(geometry->bin_width))
        sm_offer_number(context, &geometry->row_height, facts->row_height, SM_FROM_FILE);
    if (facts->bin_width > 0)
        sm_offer_number(context, &geometry->bin_width, facts->bin_width, SM_FROM_FILE);
    sm_offer_number(context, &geometry->center, facts->center, SM_FROM_FILE);
    sm_offer_number(context, &geometry->center_row, facts->center_row, SM_FROM_FILE);
    for (int i = 0; i < SM_POSE_ANGLES; i++)
        if (facts->detector_pose[i] != 0)
            sm_offer_number(context, &geometry->detector_pose[i], facts->detector_pose[i],
                            SM_FROM_FILE);

    if (sm_is_stated(geometry->angles) || sm_is_stated(geometry->range))
        return;
    if (facts->angle_file)
        sm_read_angle_file(context, &stored->pool, facts->angle_file, reading, SM_FROM_FILE,
                           geometry);
    else if (facts->angles)
        sm_fill(geometry->angles, ((sm_list){facts->angle_count, facts->angles}), SM_FROM_FILE);
    /* The reader has converted them, unless their file is wrong about the unit. */
    if (!facts->has_angle_unit || sm_look_like_radians(geometry->angles.value))
        sm_angles_to_degrees(context, &stored->pool, stored->name, geometry);
}

static bool ask_for_missing(sm_context *context, const char *name, const sm_geometry *geometry) {
    bool has_kind = sm_is_stated(geometry->kind), has_source = diverges(geometry->kind.value);
    if (sm_is_stated(geometry->vectors) && !has_kind)
        return sm_bad_usage(context, "--vectors needs --geometry: parallel if each row starts with "
                                     "the rays' direction, and fan or cone if with the source");
    if (sm_is_stated(geometry->vectors))
        return sm_ok(context);
    if (has_source && sm_is_stated(geometry->laminography))
        return sm_bad_usage(
            context, "--laminography is for parallel scans; give a tilted cone as --vectors");
    /* A geometry that the file has not stated has the usual range. */
    bool has_angles = (has_kind && geometry->kind.from.origin != SM_FROM_FILE) ||
                      sm_is_stated(geometry->angles) || sm_is_stated(geometry->range);
    const struct {
        bool is_missing;
        const char *flags;
    } needs[] = {{!has_kind, "--geometry parallel|fan|cone"},
                 {!has_angles, "--range or --angles"},
                 {has_source && !sm_is_stated(geometry->source_origin), "--source-origin"},
                 {has_source && !sm_is_stated(geometry->source_detector), "--source-detector"}};
    sm_text list = {0};
    for (int i = 0; i < SM_COUNT(needs); i++)
        if (needs[i].is_missing)
            sm_append(context, &list, "%s%s", list.length ? ", " : "", needs[i].flags);
    bool may_need_width = (has_source || !has_kind) && !sm_is_stated(geometry->bin_width);
    if (list.length)
        sm_bad_usage(context, "%s does not state its whole geometry; give --matrix, or %s%s%s",
                     name, (char *)list.buffer.bytes,
                     has_kind ? ""
                              : "; a fan or cone also takes --source-origin and --source-detector",
                     may_need_width ? ", and --bin-width unless that is 1" : "");
    sm_buffer_free(&list.buffer);
    return sm_ok(context);
}

static void check_count(sm_calibration *self, const sm_integer_field *stated, int64_t count) {
    if (sm_is_stated(*stated) && sm_value(*stated) != count)
        sm_bad_input(self->context, "%s: it has %" PRId64 " %s, and --%s is %d", self->stored->name,
                     count, stated->from.flag, stated->from.flag, stated->value);
}

/* The stored views that the angles or the range are of. In a time series those may be all views, or
 * the first volume's. */
static sm_selection views_with_angles(const sm_preparation *preparation,
                                      const sm_geometry *geometry) {
    const sm_time_series *series = &preparation->series;
    const sm_selection all = {.step = 1, .count = preparation->stored.views};
    if (series->volumes == 0)
        return all;
    bool is_of_all = fabs(sm_value_or(geometry->range, 0)) > 360;
    if (sm_is_stated(geometry->angles))
        is_of_all = geometry->angles.value.count != llabs(series->stride);
    if (is_of_all)
        return all;
    return (sm_selection){.first = series->first_view, .step = 1, .count = llabs(series->stride)};
}

static bool take_angles(sm_calibration *self, const sm_geometry *geometry) {
    sm_context *context = self->context;
    const sm_preparation *preparation = &self->preparation;
    const sm_selection known = views_with_angles(preparation, geometry);
    sm_list listed = sm_value(geometry->angles);
    if (sm_is_stated(geometry->angles) && listed.count != known.count)
        return sm_bad_input(context,
                            "%s: it has %" PRId64 " views, and there are %" PRId64 " angles",
                            self->stored->name, known.count, listed.count);
    double *angles = sm_new(context, &self->stored->pool, known.count, double);
    self->angles = sm_new(context, &self->stored->pool, preparation->taken.views, double);
    if (!angles || !self->angles)
        return false;
    for (int64_t view = 0; view < known.count; view++) {
        if (listed.values) {
            angles[view] = listed.values[view];
        } else {
            double range = sm_value_or(geometry->range, sm_usual_range(geometry));
            angles[view] = (double)view * range / (double)known.count;
        }
        if (!isfinite(angles[view]))
            return sm_bad_input(context, "%s: the angle of view %" PRId64 " is not a number",
                                self->stored->name, view);
    }
    for (int64_t i = 0; i < preparation->taken.views; i++)
        self->angles[i] = angles[sm_stored_view(preparation, 0, i) - known.first];
    if (known.count == preparation->stored.views)
        self->stored_angles = angles;
    if (listed.values)
        sm_unwrap_angles(self->angles, preparation->taken.views);
    return true;
}

/* Its centre is NaN where the data are to find it. */
static void take_pose(sm_calibration *self, const sm_geometry *geometry, bool reads_data) {
    sm_preparation *preparation = &self->preparation;
    sm_projection_sizes stored = preparation->stored;
    double width = sm_value_or(geometry->bin_width, sm_value(geometry->pixel).values[0]);
    double height = sm_value_or(geometry->row_height, width);
    if (sm_value(geometry->reversed) & SM_REVERSED_BINS)
        width = -width;
    if (geometry->reversed.value & SM_REVERSED_ROWS)
        height = -height;
    preparation->reverses_rows = height < 0 && !self->is_volume;
    double hint = self->stored->facts.center_hint;
    double unsought = isnan(hint) ? (double)(stored.bins - 1) / 2 : hint;
    double center = sm_value_or(geometry->center, reads_data ? NAN : unsought);
    double center_row = sm_value_or(geometry->center_row, (double)(stored.rows - 1) / 2);
    preparation->pose = (sm_detector_pose){
        .center = sm_prepared_bin(preparation, center),
        .center_row = (center_row + 0.5) / preparation->averaged_rows - 0.5,
        .width = width * preparation->averaged_bins,
        .height = height * preparation->averaged_rows,
        .distance = diverges(self->kind) ? sm_value(geometry->source_detector) : 0};
    for (int i = 0; i < SM_POSE_ANGLES; i++) {
        double angle = sm_value(geometry->detector_pose[i]);
        preparation->pose.angles[i] = isnan(angle) ? 0 : angle;
    }
    self->center_from = sm_origin_name(geometry->center.from.origin);
    if (!sm_is_stated(geometry->center) && !isnan(hint))
        self->center_from = "the file's hint";
    self->source_origin = sm_value(geometry->source_origin);
}

/* The layout, the angles and the pose of a scan that has no --vectors. */
static bool take_circle(sm_calibration *self, sm_scan_use use, sm_geometry *geometry) {
    self->kind = sm_value(geometry->kind);
    self->is_curved = sm_value(geometry->detector) == SM_CURVED_DETECTOR;
    self->tilt = sm_value_or(geometry->laminography, 0);
    self->first_angle = geometry->first_angle.value;
    self->is_volume = self->kind == SM_CONE || self->tilt != 0;
    if (self->kind == SM_CONE)
        self->helix = sm_value_or(geometry->helix, 0);
    const sm_number_field *roll = &geometry->detector_pose[SM_ROLL];
    if (self->tilt != 0 && sm_is_stated(*roll) && isnan(roll->value))
        return sm_bad_usage(self->context, "--detector-roll auto needs opposite rays, which "
                                           "--laminography has not; give the angle");

    sm_expected_sizes expected = {.views = sm_is_stated(geometry->angles)
                                               ? geometry->angles.value.count
                                               : geometry->views.value};
    if (!sm_choose_layout(self->context, self->stored, self->settings, expected,
                          &self->preparation) ||
        (use.reads_data && !sm_choose_reading(self, geometry)) || !take_angles(self, geometry))
        return false;
    if (self->tilt != 0 && self->preparation.stored.rows == 1)
        return sm_bad_input(self->context,
                            "%s: --laminography needs frames as [view, row, bin], and these have "
                            "one row",
                            self->stored->name);
    take_pose(self, geometry, use.reads_data);
    return self->tilt == 0 || sm_tilt_views(self);
}

static void ask_the_data(sm_calibration *self, const sm_geometry *geometry) {
    sm_context *context = self->context;
    sm_preparation *preparation = &self->preparation;
    const sm_scan_facts *facts = &self->stored->facts;
    const sm_detector_pose *pose = &preparation->pose;
    double shrinks = diverges(self->kind) ? self->source_origin / pose->distance : 1;
    const bool has_height =
        geometry->row_height.from.origin == SM_FROM_FLAG || sm_is_stated(geometry->vectors);
    const sm_object_scale scale = {.bin_width = fabs(pose->width) * shrinks,
                                   .row_aspect = has_height ? fabs(pose->height / pose->width) : 0,
                                   .source_origin = diverges(self->kind) ? self->source_origin : 0,
                                   .source_detector = pose->distance,
                                   .is_length = sm_is_stated(geometry->bin_width) ||
                                                sm_is_stated(geometry->pixel) ||
                                                sm_is_stated(geometry->vectors)};
    preparation->is_calibrated = true;
    preparation->may_be_plate = fabs(self->tilt) >= LEAST_PLATE_TILT;
    preparation->blanks = (sm_blank_views){.angles = self->angles, .is_helix = self->helix != 0};
    if (!sm_decide_levels(context, self->stored, self->settings, sm_sampling_of(self), preparation,
                          &self->sample) ||
        !sm_settle_steps(context, self->stored, self->settings, scale, preparation))
        return;
    self->frames = sm_prepare_frames(context, self->stored, preparation);
    if (sm_is_stated(geometry->vectors)) {
        sm_check_listed_views(self);
        return;
    }
    if (self->tilt != 0) {
        sm_calibrate_laminography(self);
        return;
    }
    const sm_number_field *roll = &geometry->detector_pose[SM_ROLL];
    const bool is_auto = isnan(roll->value);
    const bool has_angles = sm_is_stated(geometry->angles) || sm_is_stated(geometry->range);
    sm_calibrate(self, (sm_open_choices){
                           .direction = (facts->doubts_direction &&
                                         geometry->angles.from.origin == SM_FROM_FILE) ||
                                        (is_auto && !has_angles && self->helix == 0),
                           .pose = is_auto,
                           .center_row = !sm_is_stated(geometry->center_row),
                           .sign_of_roll = facts->doubts_roll && roll->from.origin == SM_FROM_FILE,
                           .roll = is_auto || (!sm_is_stated(*roll) && !sm_is_posed(pose))});
}

static void settle_later_volumes(sm_calibration *self) {
    const sm_series_angles angles = {.first = self->angles,
                                     .offset = self->first_angle,
                                     .all = self->stored_angles,
                                     .all_scale = self->has_turned_back ? -1 : 1};
    sm_settle_later_volumes(self->context, self->stored, self->settings, angles, true,
                            &self->preparation);
}

static sm_label flats_label(const sm_calibration *self) {
    const sm_scan_facts *facts = &self->stored->facts;
    const char *white = self->sample.frames && !isnan(self->preparation.open_beam)
                            ? "air"
                            : self->settings->white.text;
    sm_label label = {""};
    if (white || self->settings->white.is_given)
        sm_snprintf(label.text, sizeof label.text, ", with --white %.80s", white ? white : "");
    else if (facts->flats)
        sm_snprintf(label.text, sizeof label.text, ", with %" PRId64 " flats and %" PRId64 " darks",
                    facts->flats, facts->darks);
    else if (facts->white > 0)
        sm_snprintf(label.text, sizeof label.text, ", with an open beam of %g (file)",
                    facts->white);
    else if (facts->white_file)
        sm_snprintf(label.text, sizeof label.text, ", with the flats in %.90s", facts->white_file);
    return label;
}

#define ORIGIN(field) sm_origin_name((field).from.origin)

static void say_geometry(const sm_calibration *self, const sm_geometry *geometry) {
    sm_context *context = self->context;
    const sm_scan_facts *facts = &self->stored->facts;
    const sm_preparation *preparation = &self->preparation;
    const sm_detector_pose *pose = &preparation->pose;
    sm_note(context, "%s: %s, %" PRId64 " frames of %" PRId64 " x %" PRId64 "%s",
            self->stored->name, facts->kind ? facts->kind : "an array", preparation->stored.views,
            preparation->stored.rows, preparation->stored.bins, flats_label(self).text);
    if (sm_is_stated(geometry->vectors)) {
        sm_note(context,
                "geometry: %s (%s); %" PRId64 " views with bins %.6g wide (--vectors), in place of "
                "any angles, lengths and axis that the file has",
                sm_geometry_name(geometry), ORIGIN(geometry->kind), preparation->taken.views,
                pose->width);
        return;
    }
    sm_label source = {""};
    if (self->tilt != 0)
        sm_snprintf(source.text, sizeof source.text, "; a laminography at %.6g degrees (%s)",
                    self->tilt, ORIGIN(geometry->laminography));
    if (pose->distance > 0)
        sm_snprintf(source.text, sizeof source.text,
                    "; the source %.6g from the axis (%s) and %.6g from the detector (%s)",
                    self->source_origin, ORIGIN(geometry->source_origin), pose->distance,
                    ORIGIN(geometry->source_detector));
    int64_t views = preparation->taken.views;
    sm_note(context,
            "geometry: %s (%s); %" PRId64
            " views from %.6g to %.6g degrees (%s); bins %.6g wide (%s)%s",
            sm_geometry_name(geometry), ORIGIN(geometry->kind), views, self->angles[0],
            self->angles[views - 1],
            sm_is_stated(geometry->range) ? ORIGIN(geometry->range) : ORIGIN(geometry->angles),
            fabs(pose->width), ORIGIN(geometry->bin_width), source.text);
    sm_note(context, "axis: at bin %.2f of the detector (%s)",
            sm_stored_bin(preparation, pose->center), self->center_from);
    if (sm_is_posed(pose))
        sm_note(context,
                "detector: roll %.4g, tilt %.4g and yaw %.4g degrees (%s), which solving takes out "
                "of the frames",
                pose->angles[SM_ROLL], pose->angles[SM_TILT], pose->angles[SM_YAW],
                self->has_found_roll ? "data" : ORIGIN(geometry->detector_pose[SM_ROLL]));
    if (facts->ignored)
        sm_note(context, "not used: %s", facts->ignored);
}

/* The padding, the grid, and whether what lies outside that is modelled. */
static void choose_field(sm_calibration *self, sm_scan_use use, sm_geometry *geometry) {
    const sm_preparation_settings *settings = self->settings;
    /* Padding would double a laminography's data, and an iterative method fits a plate better
     * without it. */
    const bool may_pad =
        use.reads_data && !use.judges_axis && !(use.iterates && sm_is_laminography(geometry));
    if (may_pad || settings->pad.is_given)
        sm_choose_padding(self);
    sm_choose_grid(self, use.iterates, geometry);
    if (!use.reads_data || !use.iterates)
        return;
    if (settings->outside.is_given) {
        self->preparation.models_outside = sm_is_on(settings->outside);
    } else if (!settings->has_corrections && sm_spills_from_grid(self, geometry)) {
        /* The field that is solved coarsely is that of a source which goes round the z axis. */
        if (self->kind == SM_CONE && self->tilt != 0) {
            sm_warn(self->context, "the object may reach past the grid, whose rim is then too "
                                   "bright; give a larger --image, or --outside=no to accept that");
            return;
        }
        self->preparation.models_outside = true;
        sm_note(self->context, "the object reaches past the grid, so what lies outside is solved "
                               "coarsely, and taken from the data; --outside=no leaves it in");
    }
}

/* Replaces a length of the stored detector with that of the prepared one. */
static void restate(sm_context *context, sm_number_field *field, double value) {
    sm_origin origin = sm_is_stated(*field) ? field->from.origin : SM_FROM_OTHERS;
    sm_set_number(context, field, sm_round_length(value + 0.0), origin);
}

static void restate_rows(const sm_calibration *self, sm_geometry *geometry) {
    sm_context *context = self->context;
    const sm_preparation *preparation = &self->preparation;
    if (!self->is_volume) {
        /* Each row is a slice of a stack. */
        sm_reset_field(&geometry->rows);
        sm_reset_field(&geometry->row_height);
        sm_reset_field(&geometry->center_row);
        return;
    }
    sm_set_integer(context, &geometry->rows, (double)preparation->taken.rows, SM_FROM_FILE);
    if (!sm_is_stated(geometry->vectors))
        restate(context, &geometry->row_height, fabs(preparation->pose.height));
    restate(context, &geometry->center_row, preparation->pose.center_row);
    bool has_footprints = self->kind == SM_CONE && (!self->views || sm_are_views_upright(self));
    if (sm_is_laminography(geometry))
        has_footprints = fabs(self->tilt) <= MOST_FOOTPRINT_TILT;
    if (has_footprints && !sm_is_stated(geometry->model))
        sm_fill(geometry->model, SM_FOOTPRINT, SM_FROM_OTHERS);
}

/* From the geometry of the stored data to that of the prepared ones. */
static void restate_geometry(const sm_calibration *self, sm_scan_use use, sm_geometry *geometry) {
    sm_context *context = self->context;
    const sm_preparation *preparation = &self->preparation;
    const sm_detector_pose *pose = &preparation->pose;
    sm_projection_sizes taken = preparation->taken;
    int64_t bins = taken.bins + preparation->padding[0] + preparation->padding[1];
    sm_set_integer(context, &geometry->views, (double)taken.views, SM_FROM_FILE);
    sm_set_integer(context, &geometry->bins, (double)bins, SM_FROM_FILE);
    restate(context, &geometry->center, pose->center + (double)preparation->padding[0]);
    restate_rows(self, geometry);
    if (sm_is_stated(geometry->vectors)) {
        sm_restate_vectors(self, geometry);
        return;
    }
    if (sm_is_stated(geometry->angles) || self->settings->take_views.is_given ||
        self->has_turned_back || preparation->series.volumes > 0) {
        sm_list angles = {taken.views, self->angles};
        sm_fill(geometry->angles, angles, SM_FROM_OTHERS);
        sm_reset_field(&geometry->range);
        if (sm_look_like_radians(angles))
            sm_fill(geometry->angle_unit, SM_DEGREES, SM_FROM_OTHERS);
    }
    restate(context, &geometry->bin_width, fabs(pose->width));
    if (self->seeks_center)
        geometry->center.from.origin = SM_FROM_DATA;
    if (diverges(self->kind)) {
        restate(context, &geometry->source_origin, self->source_origin);
        restate(context, &geometry->source_detector, pose->distance);
    }
    /* Only a cone that is traced ray by ray can have its detector as it stands. */
    bool keeps_pose =
        !use.reads_data && self->kind == SM_CONE && geometry->model.value != SM_FOOTPRINT;
    for (int i = 0; i < SM_POSE_ANGLES; i++) {
        if (keeps_pose && pose->angles[i] != 0)
            restate(context, &geometry->detector_pose[i], pose->angles[i]);
        else
            sm_reset_field(&geometry->detector_pose[i]);
    }
}

bool sm_geometry_from_file(sm_context *context, sm_stored_array *stored,
                           const sm_preparation_settings *settings, sm_scan_use use,
                           sm_geometry *geometry, sm_calibration *calibration) {
    sm_calibration *self = calibration;
    *self = (sm_calibration){
        .context = context, .stored = stored, .settings = settings, .axis = {.center = NAN}};
    if (!sm_merge_time_axis(context, stored) || !sm_check_projections(context, stored))
        return false;
    if ((stored->views_per_volume > 0 || settings->views_per_volume.is_given) &&
        (sm_is_stated(geometry->vectors) || sm_is_stated(geometry->helix)))
        return sm_bad_usage(context,
                            "a time series cannot go with --vectors or --helix; make a matrix of "
                            "one volume's views with sysmat-gen, and give that as --matrix");
    take_facts(context, stored, settings->reading, geometry);
    if (context->status == SYSMAT_ERROR_USAGE)
        sm_blame(context, stored->name);
    if (!ask_for_missing(context, stored->name, geometry))
        return false;
    bool is_taken = sm_is_stated(geometry->vectors) ? sm_take_vectors(self, geometry)
                                                    : take_circle(self, use, geometry);
    if (!is_taken)
        return false;
    if (sm_value(geometry->views) != llabs(self->preparation.series.stride) ||
        self->preparation.series.volumes == 0)
        check_count(self, &geometry->views, self->preparation.stored.views);
    check_count(self, &geometry->rows, self->preparation.stored.rows);
    check_count(self, &geometry->bins, self->preparation.stored.bins);

    bool asks_data = use.reads_data ||
                     (sm_is_stated(geometry->center) && isnan(geometry->center.value)) ||
                     isnan(geometry->detector_pose[SM_ROLL].value);
    if (asks_data)
        ask_the_data(self, geometry);
    else if (stored->facts.doubts_direction && !self->views)
        sm_warn(context,
                "%s leaves the axis or the sense of rotation unsure; --center auto settles them "
                "from the frames",
                stored->name);
    if (sm_ok(context)) {
        say_geometry(self, geometry);
        if (self->seeks_center && !self->is_axis_sure && !self->has_warned && !use.judges_axis)
            sm_warn(context, "the axis is not sure; %s, and give --center",
                    self->tilt != 0 ? "compare a slice about others"
                                    : "look at `sysmat center --sweep`");
        if (settings->may_be_series)
            settle_later_volumes(self);
        if (use.reads_data && sm_seeks_hardening(settings))
            sm_find_hardening(self);
        choose_field(self, use, geometry);
        restate_geometry(self, use, geometry);
    }
    sm_free_sample(&self->sample);
    return sm_ok(context);
}
