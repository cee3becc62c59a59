/* sysmat center. */
#include "cli/command.h"

#include "recon/tools/find_axis.h"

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

/* A scanner's file is read as a solve reads it. Any other is read whole, and prepared as its flags
 * say, so `settings` then has nothing left to do. */
static sm_stored_array *open_data(sm_call *call, const sm_geometry *geometry,
                                  sm_preparation_settings *settings) {
    sm_context *context = call->context, quiet = {0};
    const char *name = call->operands[0];
    *settings = sm_preparation_settings_of(call->options);
    if (sm_given(call->options, "sweep"))
        return sm_open_scan(context, name, NULL, settings->reading, geometry);
    sm_stored_array *stored = sm_open_scan(&quiet, name, NULL, settings->reading, geometry);
    if (stored && stored->facts.geometry && stored->facts.angles &&
        !sm_given(call->options, "slices"))
        return stored;
    sm_close_stored(stored);
    const sm_array *data = sm_read_operand(call);
    *settings = sm_preparation_settings_of(NULL);
    return data ? sm_open_scan(context, name, data, settings->reading, geometry) : NULL;
}

void sm_run_center(sm_call *call) {
    sm_context *context = call->context;
    if (call->output && !sm_given(call->options, "sweep"))
        sm_bad_usage(context, "-o is for --sweep");
    sm_geometry geometry = sm_geometry_for_axis(context, &call->pool, call->options);
    if (sm_is_laminography(&geometry) && sm_given(call->options, "sweep"))
        sm_bad_usage(context, "--sweep draws slices of plain CT; for --laminography, solve one "
                              "slice with --slices and each --center");
    sm_preparation_settings settings;
    sm_stored_array *stored = sm_ok(context) ? open_data(call, &geometry, &settings) : NULL;
    if (!stored)
        return;
    sm_calibration calibration;
    if (!sm_given(call->options, "sweep"))
        call->result = sm_find_axis(context, stored, &settings, &geometry);
    else if (sm_calibrate_for_axis(context, stored, &settings, &geometry, &calibration))
        draw_sweep(call, &calibration);
    sm_close_stored(stored);
}
