/* sysmat bin and rebin. */
#include "io/list_mode/events.h"
#include "cli/command.h"
#include "recon/options/recipe.h"
#include "recon/prepare/rebin.h"
#include "recon/problem/randoms.h"
#include "recon/system/resolution_model.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/crystal_lines.h"
#include "sysmat/matrix/fit.h"

static void save_randoms(sm_call *call, sm_events *events, const sm_lines_of_events *lines) {
    sm_context *context = call->context;
    const char *raw = sm_option_text(call->options, "save-delayeds"),
               *smooth = sm_option_text(call->options, "save-randoms");
    bool has_delayeds = sm_facts_of_events(events)->delayeds > 0;
    if (!raw && !smooth && has_delayeds)
        sm_note(context, "the delayeds are not binned; --save-randoms gives their smooth estimate, "
                         "for --additive");
    if ((raw || smooth) && !has_delayeds)
        sm_bad_input(context, "%s has no delayeds", call->operands[0]);
    sm_array *data = call->arrays[1] = raw || smooth ? sm_new_data(context, call->matrix, 0) : NULL;
    const float *values =
        data ? sm_estimate_randoms(context, &call->pool, events, lines, data->values) : NULL;
    if (values && raw)
        sm_write_array(context, data, raw);
    if (!values || !smooth)
        return;
    const sm_scan *scan = lines->scan;
    sm_pair_values(context, scan, values, data->values);
    int64_t chords = (int64_t)scan->shape.views * scan->shape.bins;
    for (int64_t row = 0; row < sm_rows(&scan->shape); row++)
        data->values[row] *=
            (float)(scan->cylinder.mash *
                    sm_beam_count(&scan->setup, &scan->tables, (int)(row / chords)));
    sm_write_array(context, data, smooth);
}

/* An event's time counts towards its second end, and a bin's towards its first. */
static int64_t add_time(const sm_matrix *matrix, const float *event, int64_t row) {
    sm_bin at = sm_bin_of(&matrix->shape, row);
    sm_beam beam;
    sm_bin_beam(&matrix->scan->setup, &matrix->scan->tables, at.view, at.row, at.bin, 0, &beam);
    double sense = 0;
    for (int axis = 0; axis < 3; axis++)
        sense += (event[3 + axis] - event[axis]) * (beam.end[0][axis] - beam.end[1][axis]);
    double time = floor(copysign(1, sense) * event[SM_EVENT_FLIGHT] / matrix->factors.time_width +
                        matrix->shape.times / 2.0);
    return time >= 0 && time < matrix->shape.times ? (int64_t)time * sm_rows(&matrix->shape) + row
                                                   : -1;
}

void sm_run_bin(sm_call *call) {
    sm_context *context = call->context;
    sm_option_set(context, call->options, "events", call->operands[0]);

    sm_array *data = call->arrays[0] =
        sm_open_scanner(call, (sm_matrix_use){.needs_no_weights = true})
            ? sm_new_data(context, call->matrix, 0)
            : NULL;
    float *batch = sm_new(context, &call->pool, SM_EVENT_BATCH * SM_EVENT_FIELDS, float);
    sm_event_settings settings = sm_event_settings_of(call->options);
    if (data)
        sm_offer_timing_resolution(call->matrix, &settings.tof_fwhm);
    sm_events *events = data ? sm_open_events(context, call->matrix->scan, &settings) : NULL;
    if (!events)
        return;
    const sm_event_facts *facts = sm_facts_of_events(events);
    int64_t cursor = 0, outside = 0, done = 0;
    sm_lines_of_events lines = {0};
    for (int64_t count; (count = events->read(events, context, 0, &cursor, batch)) > 0;) {
        lines = lines.scan ? lines
                           : sm_survey_events(context, call->matrix->scan, batch,
                                              facts->has_crystals ? 0 : count);
        for (float *event = batch; event < batch + count * SM_EVENT_FIELDS;
             event += SM_EVENT_FIELDS) {
            int64_t row = sm_place_event(&lines, event, NULL);
            row = row >= 0 && call->matrix->shape.times ? add_time(call->matrix, event, row) : row;
            outside += row < 0;
            if (row >= 0)
                data->values[row] += event[SM_EVENT_WEIGHT];
        }
        sm_progress(context, "binning", (double)(done += count) / (double)events->count);
    }
    if (outside)
        sm_warn(context,
                "%" PRId64 " of %" PRId64 " events fall in no bin of the scanner, and are left out",
                outside, events->count);
    if (lines.scan && lines.kind != SM_MODEL_LINES && sm_scan_averages(lines.scan))
        sm_warn(context,
                "these counts add up each bin's lines of response, and %s takes their mean; solve "
                "with a matrix of --merge sum",
                call->matrix->name);
    if (facts->gap_period)
        sm_note(context,
                "this scanner has gaps; solve with --gap-every %d, or with its --normalization",
                facts->gap_period);
    if (lines.scan && sm_ok(context))
        save_randoms(call, events, &lines);
    sm_close_events(events);
    sm_write_array(context, data, call->output);
}

/* The parallel-beam scan that the planes of the stack are. */
static void save_plane_recipe(sm_call *call, const char *path) {
    const sm_scan *scan = call->matrix->scan;
    const sm_shape *shape = &scan->shape;
    const char *text = sm_print(
        call->context, &call->pool,
        "geometry = parallel\nimage = %dx%d\npixel = %.9gx%.9gx%.9g\nimage-offset = "
        "%.9gx%.9g\nviews = %d\nrange = -180\n"
        "first-angle = %.9g\nbins = %d\nbin-width = %.9g\ncenter = %d\n",
        shape->image[0], shape->image[1], shape->pixel[0], shape->pixel[1],
        scan->setup.lengths.ring_pitch / 2, shape->offset[0], shape->offset[1], shape->views,
        scan->angles[0] + 0.0, shape->bins, scan->cylinder.bin_width, shape->bins / 2);
    if (text)
        sm_write_text(call->context, path, text);
}

void sm_run_rebin(sm_call *call) {
    sm_context *context = call->context;

    sm_fitted data;
    if (!sm_open_scanner(call, (sm_matrix_use){.needs_no_weights = true}) ||
        !(call->arrays[0] = sm_load_array(context, call->operands[0], call->options)) ||
        !sm_fit_data(context, &call->pool, call->arrays[0], call->matrix, &data))
        return;
    if (call->matrix->shape.times > 1)
        sm_bad_input(context, "rebinning takes sinograms with no time bins");
    const char *recipe = sm_option_text(call->options, "save-recipe");
    if (!recipe)
        sm_note(context, "--save-recipe also writes the stack's 2D geometry, for --matrix%s",
                call->matrix->scan->cylinder.is_arc_corrected
                    ? ""
                    : ", and then spaces the bins evenly");
    sm_array *stack = call->arrays[1] =
        sm_rebin(context, call->matrix->scan, data.values,
                 sm_option_is(call->options, "method", "fore"), recipe != NULL);
    if (stack && sm_write_array(context, stack, call->output) && recipe)
        save_plane_recipe(call, recipe);
}
