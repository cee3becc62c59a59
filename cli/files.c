/* sysmat info, convert and devices. */
#include "cli/command.h"
#include "gpu/gpu.h"
#include "solvers/prepare/flat_field.h"
#include "sysmat/cpu/kernels.h"

#include <string.h>

void sm_run_info(sm_call *call) {
    call->result = sm_describe_file(call->context, call->operands[0], call->options);
}

static void cut_slices(sm_call *call, sm_array *array) {
    int64_t first = 0, end = 0;
    if (!sm_given(call->options, "slices") || array->is_sliced)
        return;
    if (array->rank != 3)
        sm_bad_input(call->context, "%s: --slices takes [view, slice, bin], and this is %s",
                     array->name, sm_array_label(array).text);
    if (!sm_ok(call->context) || !sm_slice_range(call->context, sm_reading_of(call->options).slices,
                                                 array->shape[1], &first, &end))
        return;
    int64_t length = (end - first) * array->shape[2];
    for (int64_t view = 0; view < array->shape[0]; view++)
        memmove(array->values + view * length,
                array->values + (view * array->shape[1] + first) * array->shape[2],
                (size_t)length * sizeof(float));
    array->shape[1] = end - first;
}

sm_array *sm_read_operand(sm_call *call) {
    sm_context *context = call->context;
    sm_array *array = call->arrays[0] = sm_load_array(context, call->operands[0], call->options);
    const sm_array *white = sm_option_input(context, call->options, "white", &call->arrays[1]);
    const sm_array *dark = sm_option_input(context, call->options, "dark", &call->arrays[2]);
    if (array && white)
        sm_flat_field(context, array, white, dark);
    if (array)
        cut_slices(call, array);
    if (array && array->rank == 3 && array->shape[1] == 1 && sm_given(call->options, "slices") &&
        !strchr(sm_option_text(call->options, "slices"), ':'))
        array->shape[--array->rank - 1] = array->shape[2];
    return sm_ok(context) ? array : NULL;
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
    /* Folding would let weights move by a rounding, and gains nothing on the way out. */
    if (is_matrix && !sm_ends_with(to, ".smx") && !sm_ends_with(call->operands[0], ".ini"))
        sm_option_set(context, call->options, "symmetry", "off");
    if (is_matrix && (call->matrix = sm_open_matrix(context, call->operands[0], call->options)))
        sm_save_matrix(context, call->matrix, to, call->options);
    else if (!is_matrix && sm_read_operand(call))
        sm_write_array(context, call->arrays[0], to);
}

void sm_run_devices(sm_call *call) {
    sm_context *context = call->context;
    call->result = sm_json_array(context, NULL, NULL);
    cJSON *cpu = sm_json_object(context, call->result, NULL);
    sm_json_text(context, cpu, "backend", "cpu");
    sm_json_text(context, cpu, "kernels",
                 sm_choose_kernels(context, sm_backend_settings_of(NULL).isa)->name);
    sm_json_number(context, cpu, "threads", sm_threads(context));
    sm_json_number(context, cpu, "memory_bytes", sm_memory_available());
    sm_gpu_describe(context, call->result);
}
