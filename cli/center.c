/* sysmat center. */
#include "cli/command.h"

#include "recon/geometry/geometry_from_file.h"
#include "recon/geometry/geometry_tables.h"

/* Another reading of the data wins only if its rays disagree this much less. */
#define CLEARLY_LESS 0.2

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
    enum { MOST_AXES = 64, USUAL_STEPS = 4 };
    sm_context *context = call->context;
    const sm_preparation *preparation = &calibration->preparation;
    const char *text = sm_option_text(call->options, "sweep");
    sm_range range;
    bool is_range = sm_parse_range(sm_same_word(text, "auto") ? "" : text, ":", &range);
    double middle = round(2 * sm_stored_bin(preparation, preparation->pose.center)) / 2;
    double unit = preparation->averaged_bins;
    double first = isnan(range.first) ? middle - USUAL_STEPS * unit : range.first;
    double last = isnan(range.end) ? middle + USUAL_STEPS * unit : range.end;
    double step = isnan(range.step) ? unit : range.step;
    double count = floor((last - first) / step + 1e-9) + 1;
    if (!is_range || !(count >= 1 && count <= MOST_AXES)) {
        sm_bad_usage(context, "--sweep takes A:B[:STEP] for up to %d axes, not '%.80s'", MOST_AXES,
                     text);
        return;
    }
    sm_setting slices = sm_setting_of(call->options, "slices");
    int64_t row = 0, end = 0;
    if (!sm_slice_range(context, slices, preparation->taken.rows, &row, &end))
        return;
    const sm_array *rows = call->arrays[0] =
        slices.is_given ? sm_sample_row(calibration, row) : sm_sample_rows(calibration);
    for (int i = 0; rows && i < (int)count && sm_progress(context, "drawing", i / count); i++) {
        double center = first + i * step;
        sm_array *slice =
            sm_preview(calibration, rows, rows->shape[1] / 2,
                       sm_prepared_bin(preparation, center) + (double)preparation->padding[0]);
        sm_add_to_sheet(call, slice, sm_print(context, &call->pool, "center %.6g", center), i,
                        (int)count);
        sysmat_array_free(slice);
    }
    sm_progress(context, "drawing", 1);
    sm_write_picture(call, call->arrays[3]);
}

/* Returns false, having done nothing, for data that do not say what they are. */
static bool run_on_scan(sm_call *call, sm_geometry geometry) {
    sm_context *context = call->context, quiet = {0};
    bool sweeps = sm_given(call->options, "sweep");
    sm_preparation_settings settings = sm_preparation_settings_of(call->options);
    settings.is_scan = settings.may_be_quick = true;
    sm_stored_array *stored = sm_open_scan(sweeps ? context : &quiet, call->operands[0], NULL,
                                           settings.reading, &geometry);
    bool states_scan = stored && stored->facts.geometry && stored->facts.angles;
    if (!sweeps && (!states_scan || sm_given(call->options, "slices"))) {
        sm_close_stored(stored);
        return false;
    }
    if (stored && !stored->facts.geometry && !sm_is_stated(geometry.kind))
        sm_fill(geometry.kind, SM_PARALLEL, SM_FROM_OTHERS);
    if (!sweeps)
        sm_fill(geometry.center, NAN, SM_FROM_DATA);
    sm_calibration calibration;
    if (stored && sm_geometry_from_file(context, stored, &settings,
                                        (sm_scan_use){.reads_data = true, .judges_axis = true},
                                        &geometry, &calibration)) {
        calibration.axis.center = sm_stored_bin(&calibration.preparation, calibration.axis.center);
        if (sweeps)
            draw_sweep(call, &calibration);
        else
            state_axis(call, calibration.axis, stored->name);
    }
    sm_close_stored(stored);
    return true;
}

void sm_run_center(sm_call *call) {
    sm_context *context = call->context;
    if (call->output && !sm_given(call->options, "sweep"))
        sm_bad_usage(context, "-o is for --sweep");
    sm_geometry geometry = sm_read_geometry(context, &call->pool, call->options);
    if (!sm_ok(context) || run_on_scan(call, geometry))
        return;
    const sm_array *data = sm_read_operand(call);
    if (data && (data->rank < 2 || data->rank > 3 ||
                 SM_MAX(data->shape[0], data->shape[data->rank - 1]) > 1 << 24))
        sm_bad_input(context, "%s: it takes [view, bin] or [view, slice, bin], not %s", data->name,
                     sm_array_label(data).text);

    sm_sinograms how = {0};
    if (sm_value(geometry.kind) > SM_PARALLEL && sm_require(call, "source-detector") &&
        sm_require(call, "bin-width")) {
        how.fan_pitch = sm_value(geometry.bin_width) / sm_value(geometry.source_detector);
        how.is_curved = sm_value(geometry.detector) == SM_CURVED_DETECTOR;
    }
    if (sm_is_stated(geometry.angles))
        sm_geometry_refuses(context, "cannot go with --angles", &geometry.range);
    int64_t views = geometry.angles.value.count;
    how.angles = sm_value(geometry.angles).values;
    if (!data || !sm_ok(context))
        return;
    if (!how.angles && !sm_is_stated(geometry.range) && data->angle_count == data->shape[0]) {
        how.angles = data->angles;
        views = data->angle_count;
    }
    state_axis(call, find_best(call, data, how, views).axis, data->name);
    if (context->status == SYSMAT_ERROR_INPUT)
        sm_blame(context, data->name);
}
