/* sysmat info, convert and devices. */
#include "cli/command.h"
#include "gpu/gpu.h"
#include "recon/options/settings.h"
#include "recon/plan/presentation.h"
#include "recon/system/export.h"
#include "sysmat/base/platform.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/matrix/placement.h"

void sm_run_info(sm_call *call) {
    call->result = sm_describe_file(call->context, call->operands[0], call->options);
}

/* An array that is known as an image has its slices first; any other is [view, slice, bin]. */
static sm_array *cut_slices(sm_call *call, sm_array *array) {
    sm_context *context = call->context;
    sm_setting slices = sm_reading_of(call->options).slices;
    sm_window window = {.axis = array->geometry.pixel[0] > 0 ? 0 : 1};
    sm_use(slices);
    if (!array->is_sliced && array->rank != 3)
        sm_bad_input(context, "%s: --slices takes [view, slice, bin], and this is %s", array->name,
                     sm_array_label(array).text);
    if (!array->is_sliced && sm_ok(context) &&
        sm_slice_range(context, slices, array->shape[window.axis], &window.first, &window.end)) {
        int64_t sizes[3];
        sm_image_sizes(array, sizes);
        array = call->arrays[2] = sm_array_part(context, array, window);
        if (array && window.axis == 0) {
            sm_cut_image_geometry(&array->geometry, sizes[2], window.first, window.end);
            array->first_number = window.first;
        }
    }
    if (array && array->rank == 3 && array->shape[window.axis] == 1 && sm_names_one_slice(slices)) {
        array->shape[0] = array->shape[!window.axis];
        array->shape[--array->rank - 1] = array->shape[2];
    }
    return array;
}

sm_array *sm_read_operand(sm_call *call) {
    sm_context *context = call->context;
    sm_array *array = call->arrays[0] = sm_load_array(context, call->operands[0], call->options);
    if (array && (call->arrays[1] = sm_prepare_array(context, array, call->options)))
        array = call->arrays[1];
    if (array && sm_ok(context) && sm_given(call->options, "slices"))
        array = cut_slices(call, array);
    return sm_ok(context) ? array : NULL;
}

/* An image that is placed in the patient stays there, and gains the scanner's coordinates. One that
 * is placed in the scanner keeps those. */
static sm_array *state_position(sm_call *call, sm_array *image) {
    if (!image || !sm_given(call->options, "patient-position") || image->rank > 3 ||
        !sm_states_origin(image))
        return image;
    sm_image_geometry *geometry = &image->geometry;
    sm_orientation orientation = geometry->orientation;
    if (orientation.axes == SM_SAMPLE_AXES)
        orientation.axes = SM_STIR_AXES;
    sm_take_orientation(&orientation, sm_integer_field_of(call->options, "patient-position"),
                        (sm_integer_field){0});
    if (geometry->anchor == SM_IN_PATIENT) {
        int64_t sizes[3];
        sm_image_sizes(image, sizes);
        *geometry = sm_lay_down(geometry, sizes, orientation);
        geometry->anchor = SM_IN_SCANNER;
        geometry->may_be_early = false;
    }
    geometry->orientation = orientation;
    return image;
}

static sm_array *state_modality(sm_call *call, sm_array *image) {
    if (image && sm_ends_with(call->output, ".dcm") && sm_given(call->options, "modality"))
        image->study.modality =
            (sm_modality)(SM_CT_IMAGE + sm_option_integer(call->options, "modality"));
    return image;
}

void sm_run_convert(sm_call *call) {
    sm_context *context = call->context;
    const char *to = call->output;
    bool must_be_matrix =
        sm_ends_with(to, ".smx") || sm_ends_with(to, ".npz") || sm_ends_with(to, ".mtx");
    bool is_matrix = must_be_matrix || (sm_holds_matrix(call->operands[0], call->options) &&
                                        !sm_ends_with(to, ".npy"));
    if (!sm_check_destination(context, to, is_matrix))
        return;
    /* A wrong --type is refused before a large file is read. */
    if (!is_matrix)
        sm_code_bits_of(context, call->options, to);
    /* Folding would let weights move by a rounding, and gains nothing on the way out. */
    sm_matrix_use use = sm_matrix_use_of(call->options);
    use.may_not_fold = !sm_ends_with(to, ".smx") && !sm_ends_with(call->operands[0], ".ini");
    if (is_matrix && sm_open_matrix_from(call, call->operands[0], use))
        sm_save_matrix(context, call->matrix, to, call->options);
    else if (!is_matrix)
        sm_export_image(context, call->options,
                        state_modality(call, state_position(call, sm_read_operand(call))), to);
}

void sm_run_devices(sm_call *call) {
    sm_context *context = call->context;
    call->result = sm_json_array(context, NULL, NULL);
    cJSON *cpu = sm_json_object(context, call->result, NULL);
    sm_json_text(context, cpu, "backend", "cpu");
    sm_json_text(context, cpu, "kernels", sm_best_kernels()->name);
    sm_json_text(context, cpu, "platform", sm_platform_name());
    sm_json_number(context, cpu, "threads", sm_threads(context));
    sm_json_number(context, cpu, "memory_bytes", sm_memory_available());
    sm_gpu_describe(context, call->result);
}
