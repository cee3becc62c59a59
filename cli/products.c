/* sysmat project, backproject and simulate. */
#include "cli/command.h"
#include "io/list_mode/events.h"
#include "recon/input/efficiencies.h"
#include "recon/input/patient.h"
#include "recon/input/time_frames.h"
#include "recon/problem/corrections.h"
#include "recon/system/resolution_model.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/geometry/spect.h"
#include "sysmat/matrix/fit.h"
#include "sysmat/phantoms/phantom.h"
#include "sysmat/phantoms/simulate.h"

void sm_apply_counts(sm_call *call, sm_array *array) {
    if (!array || !sm_ok(call->context) || !sm_given(call->options, "counts"))
        return;
    int64_t count = sm_array_count(array);
    double scale = sm_add_poisson_noise(call->context, array->values, count,
                                        sm_option_number(call->options, "counts"),
                                        sm_option_integer(call->options, "seed"));
    bool keeps_scale = sm_option_on(call->options, "keep-scale");
    for (int64_t i = 0; scale > 0 && keeps_scale && i < count; i++)
        array->values[i] = (float)(array->values[i] / scale);
}

/* Reads the operand, which `input` has opened, whole into arrays[0], and settles the stack. */
static const float *read_operand(sm_call *call, sm_input *input, sm_stack *stack) {
    sm_context *context = call->context;
    if (!input)
        return NULL;
    sm_setting slices = sm_setting_of(call->options, "slices");
    *stack =
        sm_select_layers(context, call->matrix, input->slices, slices, false, call->operands[0]);
    if (sm_match_stack(context, input, stack, NULL))
        call->arrays[0] = sm_read_input(context, input, stack, sm_whole_part(stack));
    sm_close_input(input);
    return call->arrays[0] ? call->arrays[0]->values : NULL;
}

static sm_stored_array *open_operand(sm_call *call) {
    return sm_open_stored_file(call->context, call->operands[0], sm_reading_of(call->options));
}

/* For sm_new_image and sm_new_data. */
static int stack_axis_of(const sm_stack *stack) {
    return !stack->is_volume && stack->has_axis ? (int)sm_interval_count(stack->wanted) : 0;
}

static void apply_corrections(sm_call *call, sm_stack stack, sm_array *data) {
    sm_context *context = call->context;
    sm_inputs inputs = {.stack = stack};
    sm_part part = sm_whole_part(&stack);
    sm_part_arrays arrays = {0};
    sm_open_corrections(context, &inputs, call->options);
    inputs.efficiencies =
        sm_load_efficiencies(context, &inputs.pool, call->matrix->scan, call->options, 0);
    if (sm_read_part(context, &inputs, part, &arrays)) {
        sm_task task = sm_plain_task(call->matrix, sm_backend_settings_of(call->options),
                                     sm_slices_in(&stack, part));
        const float *factor = sm_line_factors(context, &inputs.pool, &inputs, &arrays, task);
        const float *additive = sm_part_values(&arrays, SM_ADDITIVE);
        for (int64_t i = 0, count = sm_array_count(data); i < count; i++)
            data->values[i] =
                data->values[i] * (factor ? factor[i] : 1) + (additive ? additive[i] : 0);
    }
    sm_free_part_arrays(&arrays);
    sm_close_inputs(&inputs);
}

/* Leaves n a (A x) + r in arrays[1], as [slice][row], and returns x. */
static const float *project(sm_call *call) {
    sm_context *context = call->context;
    sm_input *input = sm_open_image_input(context, open_operand(call), call->matrix, NULL);
    sm_adopt_position(context, call->matrix, input);
    if (input && input->is_number && sm_columns(&call->matrix->shape) > 1)
        sm_bad_input(context, "%s: it holds one number, and no image", call->operands[0]);
    sm_stack stack;
    const float *image = read_operand(call, input, &stack);
    if (!image)
        return NULL;
    if (sm_scan_is_spect(call->matrix->scan))
        sm_check_orbit(context, call->matrix->scan, image, call->operands[0]);
    sm_array *data = call->arrays[1] = sm_new_data(context, call->matrix, stack_axis_of(&stack));
    sm_projector *projector = sm_open_projector_of(context, call->matrix, call->options,
                                                   sm_slices_in(&stack, sm_whole_part(&stack)));
    bool is_projected = data && sm_project(context, projector, image, data->values);
    sm_close_projector(projector);
    if (is_projected)
        apply_corrections(call, stack, data);
    sm_apply_counts(call, data);
    return sm_ok(context) ? image : NULL;
}

void sm_run_project(sm_call *call) {
    if (sm_open_matrix_option(call, sm_matrix_use_of(call->options)) && project(call) &&
        sm_order_data(call->context, call->matrix, call->arrays[1]))
        sm_write_array(call->context, call->arrays[1], call->output);
}

void sm_run_backproject(sm_call *call) {
    sm_context *context = call->context;
    if (!sm_open_matrix_option(call, sm_matrix_use_of(call->options)))
        return;
    sm_data_route route = {.settings = sm_preparation_settings_of(call->options)};
    sm_stack stack;
    sm_input *input = sm_open_data(context, open_operand(call), NULL, call->matrix, &route);
    sm_settle_patient(context, call->matrix, call->options, input);
    sm_note_sets_of_sinograms(context, call->options, input);
    if (!read_operand(call, input, &stack))
        return;
    float *data = call->arrays[0]->values;
    int64_t left_out = 0, count = sm_array_count(call->arrays[0]);
    for (int64_t i = 0; i < count; i++) {
        left_out += !isfinite(data[i]);
        data[i] = isfinite(data[i]) ? data[i] : 0;
    }
    if (left_out)
        sm_warn(context, "%" PRId64 " of %" PRId64 " bins are NaN or infinite; they are left out",
                left_out, count);
    sm_array *image = call->arrays[1] = sm_new_image(context, call->matrix, stack_axis_of(&stack));
    sm_projector *projector = sm_open_projector_of(context, call->matrix, call->options,
                                                   sm_slices_in(&stack, sm_whole_part(&stack)));
    sm_warn_of_reversed_output(context, call->matrix, call->output);
    if (image && sm_backproject(context, projector, data, image->values))
        sm_write_array(context, image, call->output);
    sm_close_projector(projector);
}

bool sm_open_scanner(sm_call *call, sm_matrix_use use) {
    if (sm_open_matrix_option(call, use) && !(call->matrix->scan && call->matrix->shape.is_pet))
        sm_bad_input(call->context, "%s is not the matrix or recipe of a PET scanner",
                     call->matrix->name);
    return sm_ok(call->context);
}

void sm_run_simulate(sm_call *call) {
    if (!sm_require(call, "counts") || !sm_open_scanner(call, sm_matrix_use_of(call->options)))
        return;
    sm_event_settings settings = sm_event_settings_of(call->options);
    sm_offer_timing_resolution(call->matrix, &settings.tof_fwhm);
    call->matrix->shape.times = 0;
    const float *image = project(call);
    if (image && sm_array_count(call->arrays[0]) > sm_columns(&call->matrix->shape)) {
        sm_bad_input(call->context, "%s: it holds several volumes, and events come from one",
                     call->operands[0]);
        return;
    }
    const sm_kernels *kernels =
        sm_choose_kernels(call->context, sm_backend_settings_of(call->options).isa);

    sm_array *events =
        image && kernels
            ? sm_simulate_events(call->context, call->matrix->scan, call->arrays[1]->values, image,
                                 &(sm_simulation){settings.seed, settings.tof_fwhm, kernels->trace})
            : NULL;
    if ((call->arrays[2] = events)) {
        events->is_data = true;
        sm_write_array(call->context, events, call->output);
    }
}
