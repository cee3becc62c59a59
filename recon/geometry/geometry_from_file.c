#include "recon/geometry/geometry_from_file.h"

#include "recon/geometry/calibration.h"
#include "recon/geometry/geometry_tables.h"
#include "solvers/methods.h"

#include <string.h>

static const char *const turns[] = {"detector-roll", "detector-tilt", "detector-yaw"};

double sm_prepared_bin(const sm_projection_source *feed, double bin) {
    return (bin - (double)feed->bins.first + 0.5) / feed->averaged[1] - 0.5;
}

double sm_stored_bin(const sm_projection_source *feed, double bin) {
    return (bin + 0.5) * feed->averaged[1] - 0.5 + (double)feed->bins.first;
}

static const char *origin_of(const sm_calibration *self, const char *name, bool is_in_file) {
    return sm_given(self->options, name) ? "flag" : is_in_file ? "file" : "default";
}

static double flag_or(const sm_options *options, const char *name, double otherwise) {
    return sm_given(options, name) ? sm_option_number(options, name) : otherwise;
}

static void offer(sm_calibration *self, const char *name, const char *value) {
    if (value && !sm_given(self->options, name))
        sm_option_set(self->context, self->options, name, value);
}

static void put(sm_calibration *self, const char *name, double value) {
    sm_label text;
    sm_snprintf(text.text, sizeof text.text, "%.12g", value + 0.0);
    sm_option_settle(self->options, name);
    sm_option_set(self->context, self->options, name, text.text);
}

static bool ask_for_missing(sm_calibration *self) {
    const sm_scan_facts *facts = &self->feed->facts;
    const sm_options *options = self->options;
    bool has_geometry = sm_given(options, "geometry"),
         diverges = self->geometry == SM_FAN || self->geometry == SM_CONE;
    const struct {
        bool is_missing;
        const char *flags;
    } needs[] = {{self->geometry < 0, "--geometry parallel|fan|cone"},
                 {!has_geometry && !facts->angles && !sm_given(options, "angles") &&
                      !sm_given(options, "range"),
                  "--range or --angles"},
                 {diverges && isnan(flag_or(options, "source-origin", facts->source_origin)),
                  "--source-origin"},
                 {diverges && isnan(flag_or(options, "source-detector", facts->source_detector)),
                  "--source-detector"}};
    sm_text list = {0};
    for (int i = 0; i < SM_COUNT(needs); i++)
        if (needs[i].is_missing)
            sm_append(self->context, &list, "%s%s", list.length ? ", " : "", needs[i].flags);
    if (list.length)
        sm_bad_usage(
            self->context, "%s does not state its whole geometry; give --matrix, or %s%s%s",
            self->feed->name, (char *)list.buffer.bytes,
            self->geometry < 0 ? "; a fan or cone also takes --source-origin and --source-detector"
                               : "",
            (diverges || self->geometry < 0) &&
                    isnan(flag_or(options, "bin-width", facts->bin_width))
                ? ", and --bin-width unless that is 1"
                : "");
    if (sm_given(options, "vectors"))
        sm_bad_usage(self->context,
                     "--vectors goes in a recipe, or to sysmat-gen; then give that as --matrix");
    sm_buffer_free(&list.buffer);
    return sm_ok(self->context);
}

/* The angles of every stored view, from the flag or the file; NULL if neither lists them. */
static const double *listed_angles(sm_calibration *self, int64_t *count) {
    const sm_scan_facts *facts = &self->feed->facts;
    if (!sm_given(self->options, "range"))
        offer(self, "angles", facts->angle_file);
    if (sm_given(self->options, "angles") && sm_inline_lists(self->context, self->options))
        return sm_parse_list(self->context, &self->feed->pool,
                             sm_option_text(self->options, "angles"), count);
    *count = facts->angle_count;
    return sm_given(self->options, "range") ? NULL : facts->angles;
}

/* Where the views are not the first axis, their count says so. */
static void settle_axes(sm_calibration *self, int64_t views, bool reads_data) {
    sm_projection_source *feed = self->feed;
    const int64_t *shape = feed->outline.shape;
    offer(self, "axes", feed->facts.axes);
    if (!sm_given(self->options, "axes") && !feed->outline.has_known_axes && views > 0 &&
        shape[0] != views && shape[1] == views) {
        offer(self, "axes", feed->outline.rank == 2 ? "bin,view" : "row,view,bin");
        sm_note(self->context, "%s: as it has %" PRId64 " angles, its axes are taken as %s",
                feed->name, views, sm_setting_of(self->options, "axes").text);
    }
    if (!sm_shape_feed(self->context, feed, self->options, NULL) || !feed->facts.doubts_axes ||
        sm_given(self->options, "axes") || !reads_data)
        return;
    sm_air air = sm_feed_air(self->context, feed);
    if (air.stray[0] > 5 * air.stray[1]) {
        offer(self, "axes", "view,bin,row");
        sm_note(self->context, "the file does not state the tilt axis, and the object runs out of "
                               "the frames along x, so it is taken as x: --axes view,bin,row");
        sm_shape_feed(self->context, feed, self->options, NULL);
    }
}

static void take_angles(sm_calibration *self, const double *listed, int64_t count) {
    sm_projection_source *feed = self->feed;
    const int64_t views = feed->stored[0];
    double range = listed
                       ? 0
                       : flag_or(self->options, "range", self->geometry == SM_PARALLEL ? 180 : 360),
           most = 0;
    if (listed && count != views)
        sm_bad_input(self->context,
                     "%s: it has %" PRId64 " views, and there are %" PRId64 " angles", feed->name,
                     views, count);
    self->angles = sm_new(self->context, &feed->pool, feed->size[0], double);
    for (int64_t view = 0; self->angles && listed && view < views; view++) {
        most = fmax(most, fabs(listed[view]));
        if (!isfinite(listed[view]))
            sm_bad_input(self->context, "%s: the angle of view %" PRId64 " is not a number",
                         feed->name, view);
    }
    bool are_radians = listed == feed->facts.angles && views > 8 && most > 1 && most < 6.3;
    if (are_radians)
        sm_warn(self->context, "%s: its angles end at %.4g, so they are taken as radians",
                feed->name, most);
    for (int64_t i = 0; self->angles && i < feed->size[0]; i++) {
        int64_t view = feed->views.first + i * feed->views.step;
        self->angles[i] = listed ? listed[view] * (are_radians ? 180 / SM_PI : 1)
                                 : (double)view * range / (double)views;
    }
}

static void take_pose(sm_calibration *self, bool reads_data) {
    const sm_projection_source *feed = self->feed;
    const sm_scan_facts *facts = &feed->facts;
    const sm_options *options = self->options;
    sm_detector_pose *pose = self->pose;
    offer(self, "reversed", facts->reversed);
    int reversed = sm_option_choice(options, "reversed");
    double width =
        flag_or(options, "bin-width",
                facts->bin_width > 0 ? facts->bin_width : sm_option_number(options, "pixel"));
    double height = flag_or(
        options, "row-height",
        facts->row_height > 0 && !sm_given(options, "bin-width") ? facts->row_height : width);
    double row =
        flag_or(options, "center-row",
                isnan(facts->center_row) ? (double)(feed->stored[1] - 1) / 2 : facts->center_row);
    double center = flag_or(options, "center", facts->center);
    bool is_open = sm_given(options, "center") || (reads_data && !sm_given(options, "helix"));
    self->center_from = origin_of(self, "center", !isnan(center));
    self->source_origin = flag_or(options, "source-origin", facts->source_origin);
    *pose = (sm_detector_pose){
        sm_prepared_bin(feed,
                        isnan(center) && !is_open ? (double)(feed->stored[2] - 1) / 2 : center),
        (row + 0.5) / feed->averaged[0] - 0.5, width * feed->averaged[1] * (reversed & 1 ? -1 : 1),
        height * feed->averaged[0] * (reversed & 2 ? -1 : 1),
        self->geometry == SM_PARALLEL
            ? 0
            : flag_or(options, "source-detector", facts->source_detector)};
    for (int i = 0; i < 3; i++)
        pose->turn[i] = flag_or(options, turns[i], facts->turn[i]);
}

/* Data that come with no frames may still be counts. */
static void settle_levels(sm_calibration *self) {
    const sm_scan_facts *facts = &self->feed->facts;
    const sm_array *whole = self->feed->whole;
    if (facts->flats || facts->white > 0 || facts->white_file || (whole && whole->white) ||
        sm_given(self->options, "white") || sm_given(self->options, "background"))
        return;
    sm_air air = sm_feed_air(self->context, self->feed);
    if (facts->reversed) {
        offer(self, "white", "air"); /* A laboratory scanner writes counts. */
    } else if (sm_looks_like_counts(&air)) {
        sm_note(self->context,
                "%s is brightest at its edges, so it is taken as counts; --background 0 takes it "
                "as line integrals",
                self->feed->name);
        offer(self, "white", "air");
    } else if (facts->may_have_background) {
        offer(self, "background", "auto");
    }
}

/* On a whole turn, the far side of an offset detector stands in for the near one, which so gets
 * none. */
static void choose_padding(sm_calibration *self) {
    sm_projection_source *feed = self->feed;
    double share = self->pose->center / (double)feed->size[2];
    bool is_whole_turn = fabs(self->angles[feed->size[0] - 1] - self->angles[0]) > 340;
    feed->padding[0] = is_whole_turn && share < 0.35 ? 0 : feed->size[2] / 2;
    feed->padding[1] = is_whole_turn && share > 0.65 ? 0 : feed->size[2] / 2;
}

static void put_grid(sm_calibration *self) {
    const sm_projection_source *feed = self->feed;
    const sm_detector_pose *pose = self->pose;
    bool is_cone = self->geometry == SM_CONE,
         iterates = sm_method_of(sm_setting_of(self->options, "algorithm"))->iterate;
    double shrinks = self->geometry == SM_PARALLEL ? 1 : self->source_origin / pose->distance,
           sizes[4] = {0}, pixel[4] = {0};
    /* An iterative method must have room for all that the rays meet. */
    double width = fabs(pose->width) * shrinks *
                   (double)(feed->size[2] + (iterates ? feed->padding[0] + feed->padding[1] : 0)),
           height = fabs(pose->height) * shrinks;
    int size_count = sm_sizes(sm_setting_of(self->options, "image"), sizes),
        pixel_count = sm_given(self->options, "pixel")
                          ? sm_sizes(sm_setting_of(self->options, "pixel"), pixel)
                          : 0;
    pixel[0] = pixel_count ? pixel[0] : fabs(pose->width) * shrinks;
    pixel[1] = pixel_count > 1 ? pixel[1] : pixel[0];
    pixel[2] = pixel_count > 2 ? pixel[2] : is_cone && pixel_count ? pixel[0] : height;
    for (int axis = size_count; axis < 3; axis++)
        sizes[axis] = axis == 1 && size_count
                          ? sizes[0]
                          : fmax(round(axis < 2 ? width / pixel[axis]
                                                : height * (double)feed->size[1] / pixel[2]),
                                 1);
    sm_label text;
    sm_snprintf(text.text, sizeof text.text,
                is_cone || size_count > 2 ? "%.0fx%.0fx%.0f" : "%.0fx%.0f", sizes[0], sizes[1],
                sizes[2]);
    sm_option_set(self->context, self->options, "image", text.text);
    sm_snprintf(text.text, sizeof text.text, "%.12gx%.12gx%.12g", pixel[0], pixel[1], pixel[2]);
    sm_option_set(self->context, self->options, "pixel", text.text);
    double rise = ((double)(feed->size[1] - 1) / 2 - pose->center_row) * pose->height * shrinks;
    sm_snprintf(text.text, sizeof text.text, "0x0x%.12g", rise);
    offer(self, "image-offset", is_cone && rise != 0 ? text.text : NULL);
}

static void put_geometry(sm_calibration *self, bool is_listed, bool turns_frames) {
    const sm_projection_source *feed = self->feed;
    const sm_detector_pose *pose = self->pose;
    sm_options *options = self->options;
    const char *const counts[] = {"views", "rows", "bins"};
    for (int i = 0; i < 3; i++)
        if (flag_or(options, counts[i], (double)feed->stored[i]) != (double)feed->stored[i])
            sm_bad_input(self->context, "%s: it has %" PRId64 " %s, and --%s is %s", feed->name,
                         feed->stored[i], counts[i], counts[i], sm_option_text(options, counts[i]));
    put(self, "views", (double)feed->size[0]);
    put(self, "bins", (double)(feed->size[2] + feed->padding[0] + feed->padding[1]));
    if (is_listed || sm_given(options, "take-views")) {
        sm_option_set_list(self->context, options, "angles", self->angles, feed->size[0]);
        sm_option_set(self->context, options, "range", NULL);
    }
    put_grid(self);
    put(self, "bin-width", fabs(pose->width));
    put(self, "center", pose->center + (double)feed->padding[0]);
    const struct {
        const char *name;
        double value;
    } further[] = {{"source-origin", self->source_origin},
                   {"source-detector", pose->distance},
                   {"rows", (double)feed->size[1]},
                   {"row-height", fabs(pose->height)},
                   {"center-row", pose->center_row}};
    for (int i = 0; i < SM_COUNT(further); i++)
        if (self->geometry >= (i < 2 ? SM_FAN : SM_CONE))
            put(self, further[i].name, further[i].value);
        else if (i >= 2)
            sm_option_set(self->context, options, further[i].name, NULL);
    offer(self, "model", self->geometry == SM_CONE ? "footprint" : NULL);
    turns_frames |= self->geometry != SM_CONE ||
                    sm_same_word(sm_setting_of(options, "model").text, "footprint");
    for (int i = 0; i < 3; i++)
        turns_frames || pose->turn[i] == 0
            ? (void)sm_option_set(self->context, options, turns[i], NULL)
            : put(self, turns[i], pose->turn[i]);
}

static void say_geometry(const sm_calibration *self, const char *geometry_from,
                         const char *angles_from) {
    const sm_projection_source *feed = self->feed;
    const sm_scan_facts *facts = &feed->facts;
    const sm_detector_pose *pose = self->pose;
    sm_context *context = self->context;
    sm_label frames = {""}, cone = {""};
    if (sm_given(self->options, "white"))
        sm_snprintf(frames.text, sizeof frames.text, ", with --white %.80s",
                    sm_setting_of(self->options, "white").text
                        ? sm_setting_of(self->options, "white").text
                        : "");
    else if (facts->flats)
        sm_snprintf(frames.text, sizeof frames.text,
                    ", with %" PRId64 " flats and %" PRId64 " darks", facts->flats, facts->darks);
    else if (facts->white > 0)
        sm_snprintf(frames.text, sizeof frames.text, ", with an open beam of %g (file)",
                    facts->white);
    else if (facts->white_file)
        sm_snprintf(frames.text, sizeof frames.text, ", with the flats in %.90s",
                    facts->white_file);
    sm_note(context, "%s: %s, %" PRId64 " frames of %" PRId64 " x %" PRId64 "%s", feed->name,
            facts->kind ? facts->kind : "an array", feed->stored[0], feed->stored[1],
            feed->stored[2], frames.text);
    if (pose->distance > 0)
        sm_snprintf(cone.text, sizeof cone.text,
                    "; the source %.6g from the axis (%s) and %.6g from the detector (%s)",
                    self->source_origin, origin_of(self, "source-origin", true), pose->distance,
                    origin_of(self, "source-detector", true));
    sm_note(context,
            "geometry: %s (%s); %" PRId64
            " views from %.6g to %.6g degrees (%s); bins %.6g wide (%s)%s",
            sm_setting_of(self->options, "geometry").text, geometry_from, feed->size[0],
            self->angles[0], self->angles[feed->size[0] - 1], angles_from, fabs(pose->width),
            origin_of(self, "bin-width", facts->bin_width > 0), cone.text);
    sm_note(context, "axis: at bin %.2f of the detector (%s)", sm_stored_bin(feed, pose->center),
            self->center_from);
    if (pose->turn[0] != 0 || pose->turn[1] != 0 || pose->turn[2] != 0)
        sm_note(context,
                "detector: roll %.4g, tilt %.4g and yaw %.4g degrees (%s), which solving takes out "
                "of the frames",
                pose->turn[0], pose->turn[1], pose->turn[2], origin_of(self, turns[0], true));
    if (facts->ignored)
        sm_note(context, "not used: %s", facts->ignored);
}

bool sm_geometry_from_file(sm_calibration *self, sm_context *context, sm_projection_source *feed,
                           sm_options *options, bool reads_data) {
    const sm_scan_facts *facts = &feed->facts;
    *self = (sm_calibration){context, feed, options, .pose = &feed->pose, .axis = {NAN}};
    const char *geometry_from = origin_of(self, "geometry", true),
               *angles_from = sm_given(options, "range")
                                  ? "flag"
                                  : origin_of(self, "angles", facts->angles || facts->angle_file);
    sm_setting stated = sm_setting_of(options, "geometry");
    self->geometry = stated.is_given             ? sm_choice(stated)
                     : !facts->geometry          ? -1
                     : facts->geometry[0] == 'p' ? SM_PARALLEL
                     : facts->geometry[0] == 'f' ? SM_FAN
                                                 : SM_CONE;
    if (!ask_for_missing(self))
        return false;
    offer(self, "geometry", facts->geometry);
    int64_t count = 0;
    const double *listed = listed_angles(self, &count);
    settle_axes(self, listed ? count : (int64_t)flag_or(options, "views", 0), reads_data);
    if (sm_ok(context))
        take_angles(self, listed, count);
    if (!sm_ok(context))
        return false;
    take_pose(self, reads_data);
    if (reads_data || isnan(self->pose->center)) {
        settle_levels(self);
        if (sm_plan_feed(context, feed, options, fabs(self->pose->width), true))
            sm_ask_the_data(self, facts->doubts_direction && listed == facts->angles,
                            facts->doubts_roll && !sm_given(options, turns[0]));
    } else if (facts->doubts_direction) {
        sm_warn(context,
                "%s leaves the axis or the sense of rotation unsure; --center auto settles them "
                "from the frames",
                feed->name);
    }
    if (sm_option_on(options, "pad"))
        choose_padding(self);
    if (!sm_ok(context))
        return false;
    say_geometry(self, geometry_from, angles_from);
    put_geometry(self, listed, reads_data);
    return sm_ok(context);
}

bool sm_fit_feed(sm_context *context, sm_projection_source *feed, const sm_matrix *matrix,
                 const sm_options *options, bool is_scan) {
    const sm_scan *scan = matrix->scan;
    const sm_view *view = scan ? scan->tables.views : NULL;
    if (!sm_shape_feed(context, feed, options, &matrix->shape) ||
        !sm_plan_feed(context, feed, options, view ? sm_length(view->bin_step) : 1, is_scan) ||
        !scan || !view)
        return sm_ok(context);
    int64_t half = feed->size[2] / 2;
    if (sm_option_on(options, "pad")) {
        bool has_both = matrix->shape.bins != feed->size[2] + half;
        feed->padding[0] = has_both || scan->setup.lengths.center > (double)half ? half : 0;
        feed->padding[1] = has_both ? half : half - feed->padding[0];
    }
    bool is_cone = scan->setup.counts.geometry == SM_CONE,
         is_upright = view->bin_step[2] == 0 && view->row_step[0] == 0 && view->row_step[1] == 0;
    double ray[] = {view->detector[0] - view->source[0], view->detector[1] - view->source[1]};
    double width = copysign(sm_length(view->bin_step), sm_cross(view->bin_step, ray));
    feed->pose = (sm_detector_pose){scan->setup.lengths.center - (double)feed->padding[0],
                                    is_cone ? scan->setup.lengths.center_row
                                            : (double)(feed->size[1] - 1) / 2,
                                    width, is_cone ? view->row_step[2] : fabs(width),
                                    sm_scan_diverges(scan) ? hypot(ray[0], ray[1]) : 0};
    for (int i = 0; i < 3; i++)
        feed->pose.turn[i] =
            flag_or(options, turns[i], is_upright && is_cone ? feed->facts.turn[i] : 0);
    return sm_ok(context);
}
