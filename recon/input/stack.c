#include "recon/input/stack.h"

#include "sysmat/base/range.h"

/* The data of a volume are one slice, which --slices 0 names. */
static void refuse_selection(sm_context *context, const sm_matrix *matrix, sm_setting selection) {
    sm_interval only;
    sm_range range;
    /* A range that was cut down to that one slice meant planes of the volume. */
    if (sm_slice_range(context, selection, 1, &only.first, &only.end) && selection.text &&
        sm_parse_range(selection.text, ":", &range) && (range.first < -1 || range.end > 1))
        sm_bad_input(context, "--slices %s is not within the 1 slices, 0:1", selection.text);
    if (matrix->shape.is_pet || sm_scan_is_spect(matrix->scan) ||
        context->status != SYSMAT_ERROR_INPUT)
        return;
    sm_forget_error(context);
    sm_bad_usage(context,
                 "--slices of a cone need --algorithm fdk; the others solve for all of the volume");
}

sm_stack sm_select_layers(sm_context *context, const sm_matrix *matrix, int64_t slices,
                          sm_setting selection, bool may_cut_volume, const char *name) {
    sm_stack stack = {.matrix = matrix, .is_volume = sm_scans_a_volume(matrix) && slices == 1};
    stack.layers = stack.is_volume ? matrix->shape.image[2] : slices;
    stack.wanted = (sm_interval){0, stack.layers};
    stack.has_axis = stack.is_volume || slices > 1;
    if (!selection.is_given || !sm_ok(context))
        return stack;
    if (stack.is_volume && !may_cut_volume) {
        refuse_selection(context, matrix, selection);
    } else {
        sm_slice_range(context, selection, stack.layers, &stack.wanted.first, &stack.wanted.end);
        stack.is_selection = true;
        stack.has_axis = !sm_names_one_slice(selection);
    }
    if (context->status == SYSMAT_ERROR_INPUT)
        sm_blame(context, name);
    return stack;
}

int64_t sm_layer_length(const sm_stack *stack) {
    return stack->is_volume ? sm_plane(&stack->matrix->shape) : sm_columns(&stack->matrix->shape);
}

sm_part sm_whole_part(const sm_stack *stack) {
    return (sm_part){.solved = stack->is_volume ? (sm_interval){0, stack->layers} : stack->wanted,
                     .kept = stack->wanted,
                     .rows = {0, stack->matrix->shape.rows},
                     .views = {0, stack->matrix->shape.views}};
}

int sm_slices_in(const sm_stack *stack, sm_part part) {
    return stack->is_volume ? 1 : (int)sm_interval_count(part.solved);
}
