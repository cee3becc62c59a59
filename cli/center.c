/* sysmat center. */
#include "cli/command.h"

#include "recon/geometry/geometry_from_file.h"
#include "recon/geometry/geometry_tables.h"

static void state_axis(sm_call *call, const sm_calibration *calibration) {
    sm_context *context = call->context;
    const sm_axis axis = calibration->axis;
    if (!calibration->is_axis_sure && (isnan(axis.center) || axis.doubt > 4))
        sm_bad_input(context,
                     "%s: cannot tell where the axis is: that takes an object above the "
                     "noise, and views over at least 180 degrees",
                     calibration->stored->name);
    else if (!calibration->is_axis_sure)
        sm_warn(context,
                "the axis is not sure: opposite rays differ by %.0f%% there, and it cannot tell "
                "closer than %g bins; check --range or --angles, and look at --sweep",
                100 * sqrt(axis.disagreement), fmax(axis.doubt, 0.5));
    const sm_preparation *preparation = &calibration->preparation;
    call->result = sm_json_object(context, NULL, NULL);
    sm_json_number(context, call->result, "center",
                   round(100 * sm_stored_bin(preparation, preparation->pose.center)) / 100);
    const sm_detector_pose *pose = &preparation->pose;
    if (calibration->knows_roll || calibration->has_found_roll)
        sm_json_number(context, call->result, "detector_roll", pose->angles[SM_ROLL]);
    if (calibration->knows_center_row)
        sm_json_number(context, call->result, "center_row",
                       round(10 * ((pose->center_row + 0.5) * preparation->averaged_rows - 0.5)) /
                           10);
    if (calibration->sense == 0) {
        sm_note(context, "sense of rotation: the data cannot tell it%s",
                calibration->kind == SM_PARALLEL
                    ? ", as in parallel beam the other one gives a mirror image"
                    : "");
        return;
    }
    const bool rises = calibration->angles[preparation->taken.views - 1] > calibration->angles[0];
    const int sense = rises ? calibration->sense : -calibration->sense;
    sm_json_number(context, call->result, "sense_of_rotation", sense);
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

/* The axis does not depend on where the object stands in a fan, so that may be left out. */
static void complete_geometry(sm_call *call, const sm_scan_facts *facts, sm_geometry *geometry) {
    if (!facts->geometry && !sm_is_stated(geometry->kind))
        sm_fill(geometry->kind, SM_PARALLEL, SM_FROM_FLAG);
    if (sm_given(call->options, "sweep"))
        return;
    sm_fill(geometry->center, NAN, SM_FROM_DATA);
    if (facts->detector_pose[SM_ROLL] == 0 && !sm_is_stated(geometry->laminography))
        sm_fill(geometry->detector_pose[SM_ROLL], NAN, SM_FROM_DATA);
    if (sm_is_stated(geometry->angles))
        sm_geometry_refuses(call->context, "cannot go with --angles", &geometry->range);
    if (!facts->geometry && geometry->kind.value != SM_PARALLEL &&
        sm_require(call, "source-detector") && sm_require(call, "bin-width") &&
        !sm_is_stated(geometry->source_origin))
        sm_fill(geometry->source_origin, geometry->source_detector.value, SM_FROM_OTHERS);
}

void sm_run_center(sm_call *call) {
    sm_context *context = call->context;
    if (call->output && !sm_given(call->options, "sweep"))
        sm_bad_usage(context, "-o is for --sweep");
    sm_geometry geometry = sm_read_geometry(context, &call->pool, call->options);
    if (geometry.kind.value > SM_CONE)
        sm_bad_usage(context, "it finds the axis of a parallel, fan or cone scan");
    if (sm_is_laminography(&geometry) && sm_given(call->options, "sweep"))
        sm_bad_usage(context, "--sweep draws slices of plain CT; for --laminography, solve one "
                              "slice with --slices and each --center");
    sm_preparation_settings settings;
    sm_stored_array *stored = sm_ok(context) ? open_data(call, &geometry, &settings) : NULL;
    if (!stored)
        return;
    settings.is_scan = settings.may_be_quick = true;
    complete_geometry(call, &stored->facts, &geometry);
    sm_calibration calibration;
    const sm_scan_use use = {.reads_data = true, .judges_axis = true};
    if (sm_ok(context) &&
        sm_geometry_from_file(context, stored, &settings, use, &geometry, &calibration)) {
        if (sm_given(call->options, "sweep"))
            draw_sweep(call, &calibration);
        else
            state_axis(call, &calibration);
    }
    sm_close_stored(stored);
}
