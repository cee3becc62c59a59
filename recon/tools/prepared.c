#include "recon/tools/prepared.h"

#include "recon/plan/decisions.h"
#include "sysmat/matrix/fit.h"

#include <string.h>

/* Copies [view, row, bin] to `out`, less so many bins at the start of each line, and the rest at
 * its end. */
static void copy_lines(const sm_array *rows, int64_t skipped, int64_t bins, float *out) {
    for (int64_t line = 0; line < rows->shape[0] * rows->shape[1]; line++)
        memcpy(out + line * bins, rows->values + line * rows->shape[2] + skipped,
               (size_t)bins * sizeof(float));
}

static sm_array *read_projections(sm_context *context, const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    const sm_preparation *preparation = &plan->inputs.route.preparation;
    sm_projections *steps = plan->inputs.of[SM_DATA]->steps;
    const bool keeps_padding = plan->inputs.route.settings.pad.is_given;
    const int64_t bins = keeps_padding ? steps->bins : preparation->taken.bins;
    sm_interval wanted = stack->is_volume ? (sm_interval){0, steps->rows} : stack->wanted;

    int64_t shape[SM_MOST_AXES];
    int rank = 0;
    if (stack->volumes > 0)
        shape[rank++] = stack->volumes;
    shape[rank++] = steps->views;
    if (stack->is_volume || stack->has_axis || stack->volumes > 0)
        shape[rank++] = sm_interval_count(wanted);
    shape[rank++] = bins;
    sm_array *out = sm_array_new(context, rank, shape);
    const int64_t volumes = sm_volumes_of(preparation);
    for (int64_t volume = 0; out && volume < volumes && sm_ok(context); volume++) {
        sm_turn_to_volume(context, steps, volume);
        sm_array *rows = sm_read_rows_of(context, steps, wanted.first, wanted.end);
        if (rows)
            copy_lines(rows, keeps_padding ? 0 : preparation->padding[0], bins,
                       out->values + sm_array_count(out) / volumes * volume);
        sysmat_array_free(rows);
    }
    sm_report_steps(context, steps);
    return sm_array_finish(context, out);
}

/* Of data that went to a matrix with no steps but the flat field. */
static sm_array *read_plain(sm_context *context, const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    sm_part part = sm_whole_part(stack);
    sm_array *values = sm_read_input(context, plan->inputs.of[SM_DATA], stack, part);
    bool is_stack = !stack->is_volume && stack->has_axis;
    sm_array *out = sm_new_data(context, &plan->matrix, is_stack ? sm_slices_in(stack, part) : 0);
    if (out && values) {
        memcpy(out->values, values->values, (size_t)sm_array_count(out) * sizeof(float));
        sm_order_data(context, &plan->matrix, out);
    }
    sysmat_array_free(values);
    /* It may borrow from the plan, so only its values are kept. */
    sm_array *bare = out ? sm_array_new(context, out->rank, out->shape) : NULL;
    if (bare)
        memcpy(bare->values, out->values, (size_t)sm_array_count(out) * sizeof(float));
    sysmat_array_free(out);
    return bare;
}

sm_array *sm_prepared_data(sm_context *context, const sm_array *data, const sm_options *options,
                           cJSON *report) {
    if (sm_given(options, "events")) {
        sm_bad_usage(context, "--events are not prepared; `sysmat bin` sorts them into sinograms");
        return NULL;
    }
    const sm_plan *plan =
        sm_make_plan(context, options, (sm_job){.data = data, .only_prepares = true});
    if (!plan)
        return NULL;
    sm_array *out = plan->inputs.of[SM_DATA]->steps ? read_projections(context, plan)
                                                    : read_plain(context, plan);
    sm_describe_decisions(context, plan, report);
    sm_warn_of_unused(context, plan->options, SM_FOR_RECIPE | SM_FOR_READING | SM_FOR_PREPARING,
                      NULL);
    sm_free_plan(plan);
    return sm_array_finish(context, out);
}
