/* sysmat center. */
#include "cli/command.h"

#include "recon/geometry/geometry_from_file.h"
#include "recon/prepare/center.h"

/* Another reading of the data wins only if its rays disagree this much less. */
#define CLEARLY_LESS 0.2

/* A scan of one pixel gives the angles just as sysmat-gen would. NULL if the options give none. */
static const double *stated_angles(sm_call *call, int64_t *count) {
    sm_context *context = call->context;
    if (!sm_given(call->options, "angles"))
        return NULL;
    sm_options *options = sm_options_copy(context, call->options);
    const char *settings[][2] = {
        {"geometry", "parallel"},  {"image", "1"},     {"bins", "1"},      {"on-the-fly", "yes"},
        {"source-detector", NULL}, {"detector", NULL}, {"bin-width", NULL}};
    for (int i = 0; i < SM_COUNT(settings); i++)
        sm_option_set(context, options, settings[i][0], settings[i][1]);
    call->matrix = sm_ok(context) ? sm_make_matrix(context, options) : NULL;
    sysmat_options_free(options);
    *count = call->matrix ? call->matrix->shape.views : 0;
    return call->matrix ? call->matrix->scan->angles : NULL;
}

/* One way to read the array, and what it gives. */
typedef struct {
    bool is_turned; /* its bins come first */
    double range;   /* 0 if the angles are listed */
    sm_axis axis;
} reading;

static sm_axis find(sm_call *call, const sm_array *data, sm_sinograms how, reading way) {
    int64_t first = data->shape[0], last = data->shape[data->rank - 1];
    how.values = data->values;
    how.slices = (int)(sm_array_count(data) / first / last);
    how.views = (int)(way.is_turned ? last : first);
    how.bins = (int)(way.is_turned ? first : last);
    how.slice_stride = last;
    how.view_stride = way.is_turned ? 1 : how.slices * last;
    how.bin_stride = way.is_turned ? how.slices * last : 1;
    double *even = how.angles ? NULL : sm_new(call->context, &call->pool, how.views, double);
    for (int view = 0; even && view < how.views; view++)
        even[view] = view * way.range / how.views;
    how.angles = how.angles ? how.angles : even;
    return sm_ok(call->context) ? sm_find_center(call->context, &how) : (sm_axis){NAN};
}

/* Tries each order of the axes and each range that the user has left open, the usual ones first. */
static reading find_best(sm_call *call, const sm_array *data, sm_sinograms how, int64_t views) {
    double range = how.angles ? 0 : sm_option_number(call->options, "range"),
           usual = how.fan_pitch != 0 ? 360 : 180;
    reading best = {.axis = {NAN, 0, INFINITY}};
    bool has_tried = false;
    for (int i = 0; i < 4; i++) {
        reading way = {i >= 2, !isnan(range) ? range : i % 2 ? 540 - usual : usual};
        if ((i % 2 && !isnan(range)) || (way.is_turned && data->has_known_axes) ||
            (how.angles && views != data->shape[way.is_turned ? data->rank - 1 : 0]))
            continue;
        way.axis = find(call, data, how, way);
        if (!has_tried ||
            (!isnan(way.axis.center) &&
             way.axis.disagreement + 1e-4 < CLEARLY_LESS * fmin(best.axis.disagreement, 1)))
            best = way;
        has_tried = true;
    }
    if (!has_tried)
        sm_bad_input(call->context, "its shape is %s, and there are %" PRId64 " angles",
                     sm_array_label(data).text, views);
    if (best.is_turned)
        sm_note(call->context, "%s is taken as bins by views; --axes says otherwise", data->name);
    if (isnan(range))
        sm_note(call->context, "the views are taken to cover %g degrees; see --range and --angles",
                best.range);
    return best;
}

static void state_axis(sm_call *call, sm_axis axis, const char *name) {
    sm_context *context = call->context;
    if (isnan(axis.center) || axis.doubt > 4)
        sm_bad_input(context,
                     "%s: cannot tell where the axis is: that takes an object above the "
                     "noise, and views over at least 180 degrees",
                     name);
    if (axis.doubt > 0.5 || axis.disagreement > 0.1)
        sm_warn(context,
                "the axis is not sure: opposite rays differ by %.0f%% there, and it cannot tell "
                "closer than %g bins; check --range or --angles, and look at --sweep",
                100 * sqrt(axis.disagreement), fmax(axis.doubt, 0.5));
    call->result = sm_json_object(context, NULL, NULL);
    sm_json_number(context, call->result, "center", round(100 * axis.center) / 100);
}

static void draw_sweep(sm_call *call, const sm_calibration *calibration) {
    sm_context *context = call->context;
    const sm_projection_source *feed = calibration->feed;
    const char *text = sm_option_text(call->options, "sweep"),
               *at = sm_same_word(text, "auto") ? "" : text;
    double middle = sm_stored_bin(feed, calibration->pose->center), unit = feed->averaged[1];
    double range[] = {round(2 * middle) / 2 - 4 * unit, round(2 * middle) / 2 + 4 * unit, unit};
    for (int i = 0; i < 3 && *at && (i == 0 || *at == ':'); i++)
        range[i] = sm_to_double(at + (i > 0), &at);
    double count = floor((range[1] - range[0]) / range[2] + 1e-9) + 1;
    if (*at || !(count >= 1 && count <= 64))
        sm_bad_usage(context, "--sweep takes A:B[:STEP] for up to 64 axes, not '%.80s'", text);
    int64_t row = 0;
    if (sm_given(call->options, "slices"))
        sm_slice_range(context, sm_setting_of(call->options, "slices"), feed->size[1], &row,
                       &(int64_t){0});
    const sm_array *rows = call->arrays[0] =
        !sm_ok(context)                     ? NULL
        : sm_given(call->options, "slices") ? sm_feed_rows(context, calibration->feed, row, row + 1)
                                            : sm_sample_rows(calibration);
    for (int i = 0; rows && i < (int)count && sm_progress(context, "drawing", i / count); i++) {
        double center = range[0] + i * range[2];
        sm_array *slice = sm_preview(calibration, rows, rows->shape[1] / 2,
                                     sm_prepared_bin(feed, center) + (double)feed->padding[0]);
        sm_add_to_sheet(call, slice, sm_print(context, &call->pool, "center %.6g", center), i,
                        (int)count);
        sysmat_array_free(slice);
    }
    sm_progress(context, "drawing", 1);
    sm_write_picture(call, call->arrays[3]);
}

/* Returns false, having done nothing, for data that do not say what they are. */
static bool run_on_scan(sm_call *call) {
    sm_context *context = call->context, quiet = {0};
    bool sweeps = sm_given(call->options, "sweep");
    sm_projection_source *feed =
        sm_open_feed(sweeps ? context : &quiet, call->operands[0], NULL, call->options, true);
    if (!sweeps && !(feed && feed->facts.geometry && feed->facts.angles &&
                     !sm_given(call->options, "slices"))) {
        sm_close_feed(feed);
        return false;
    }
    if (feed && !feed->facts.geometry && !sm_given(call->options, "geometry"))
        sm_option_set(context, call->options, "geometry", "parallel");
    if (!sweeps)
        sm_option_set(context, call->options, "center", "auto");
    sm_calibration calibration;
    if (feed && sm_geometry_from_file(&calibration, context, feed, call->options, true)) {
        calibration.axis.center = sm_stored_bin(feed, calibration.axis.center);
        sweeps ? draw_sweep(call, &calibration) : state_axis(call, calibration.axis, feed->name);
    }
    sm_close_feed(feed);
    return true;
}

void sm_run_center(sm_call *call) {
    sm_context *context = call->context;
    if (call->output && !sm_given(call->options, "sweep"))
        sm_bad_usage(context, "-o is for --sweep");
    if (!sm_ok(context) || run_on_scan(call))
        return;
    const sm_array *data = sm_read_operand(call);
    if (data && (data->rank < 2 || data->rank > 3 ||
                 SM_MAX(data->shape[0], data->shape[data->rank - 1]) > 1 << 24))
        sm_bad_input(context, "%s: it takes [view, bin] or [view, slice, bin], not %s", data->name,
                     sm_array_label(data).text);
    sm_scan_settings scan = sm_scan_settings_of(call->options);
    sm_sinograms how = {0};
    if (sm_choice(scan.geometry) > SM_PARALLEL && sm_require(call, "source-detector") &&
        sm_require(call, "bin-width")) {
        how.fan_pitch = sm_number(scan.bin_width) / sm_number(scan.source_detector);
        how.is_curved = sm_is_word(scan.detector, "curved");
    }
    int64_t views = 0;
    how.angles = stated_angles(call, &views);
    if (!data || !sm_ok(context))
        return;
    if (!how.angles && !scan.range.is_given && data->angle_count == data->shape[0]) {
        how.angles = data->angles;
        views = data->angle_count;
    }
    state_axis(call, find_best(call, data, how, views).axis, data->name);
    if (context->status == SYSMAT_ERROR_INPUT)
        sm_blame(context, data->name);
}
