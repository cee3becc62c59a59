#include "api/slab_plan.h"

#include "api/settings.h"
#include "io/arrays.h"
#include "solvers/methods.h"
#include "solvers/prepare/axes.h"
#include "sysmat/base/tuning.h"

/* Reads one view, or the like, to learn the array's shape. */
static bool find_slices(sm_context *context, const sm_shape *shape, const sm_options *options,
                        sm_slab_plan *plan) {
    sm_reading reading = sm_reading_of(options);
    sm_setting range = reading.slices;
    reading.slices = (sm_setting){0};
    /* Whatever is amiss will be said when the file is read whole. */
    sm_context quiet = {0};
    plan->source = sm_source_open(&quiet, plan->data, &reading);
    plan->item = plan->source && plan->source->format->reads_parts
                     ? sm_source_choose(&quiet, plan->source, false)
                     : NULL;
    sm_array *probe = plan->item ? sm_read_window(&quiet, plan->data, plan->source, plan->item,
                                                  (sm_window){0, 0, 1})
                                 : NULL;
    bool is_stack = probe && probe->rank == 3;
    if (is_stack) {
        probe->shape[0] = probe->whole_length;
        sm_axes axes = sm_find_axes(&quiet, probe, reading.axes, shape);
        int64_t slices = probe->shape[plan->axis = axes.row];
        bool is_guessed = !reading.axes.is_given && (axes.view != 0 || axes.bin != 2);
        static const char *const orders[3][3] = {{NULL, "view,bin,row", NULL},
                                                 {"bin,view,row", NULL, "row,view,bin"},
                                                 {"bin,row,view", "row,bin,view", NULL}};
        plan->axes = is_guessed ? orders[axes.view][axes.bin] : NULL;
        is_stack =
            probe->shape[axes.view] == shape->views && probe->shape[axes.bin] == shape->bins &&
            !(is_guessed &&
              (shape->views == shape->bins || slices == shape->views || slices == shape->bins)) &&
            sm_slice_range(&quiet, range, slices, &plan->first, &plan->end);
    }
    sysmat_array_free(probe);
    return is_stack && sm_ok(&quiet) && sm_ok(context);
}

void sm_forgo_slabs(sm_context *context, const sm_slab_plan *plan, const char *reason) {
    sm_label what;
    sm_snprintf(what.text, sizeof what.text,
                "%s takes all %" PRId64 " slices at once (--slices takes fewer), and", reason,
                plan->end - plan->first);
    double bytes = plan->slice_bytes * (double)(plan->end - plan->first);
    if (sm_require_memory(context, 0.6 * bytes, what.text))
        sm_note(context, "%s needs up to %s of memory", what.text, sm_bytes_label(bytes).text);
}

bool sm_plan_slabs(sm_context *context, const sm_matrix *matrix, const char *data,
                   const sm_options *options, sm_slab_plan *plan) {
    *plan = (sm_slab_plan){data};
    const sm_shape *shape = &matrix->shape;
    if (shape->data_rank != 2 || matrix->is_column_major || context->team ||
        !find_slices(context, shape, options, plan))
        return false;
    sm_method_settings settings = sm_method_settings_of(options);
    const sm_method *method =
        sm_choose_method(context, sm_setting_of(options, "algorithm"), &settings);
    if (!method)
        return false;
    double subsets = !method->iterate                    ? 0
                     : method->chooses && !method->is_em ? 1
                     : method->chooses && !settings.subsets.is_given
                         ? NAN
                         : sm_peek(settings.subsets, NAN);
    plan->slice_bytes = 4 * (6.0 * (double)sm_rows(shape) +
                             ((method->is_em ? 2 : 1) * (isnan(subsets) ? 16 : subsets) + 8) *
                                 (double)sm_columns(shape));
    /* Small slices go many at a time, and large ones at least as many as fill the kernels' lanes.
     */
    double room = SM_MEMORY_SHARE * sm_memory_available() / 2;
    double most =
        fmin(fmax(SM_SLAB_BYTES / plan->slice_bytes, SM_SLAB_SLICES), room / plan->slice_bytes);
    for (plan->thickness = 1; 2 * (double)plan->thickness <= most;)
        plan->thickness *= 2;
    if (plan->end - plan->first <= plan->thickness)
        return false;
    static const char *const whole[] = {"--checkpoint",  "--resume",        "--save-every",
                                        "--stop-change", "--stop-residual", "--stop-error",
                                        "--reference",   "--check"};
    const char *reason = method->couples_slices ? method->name : NULL;
    for (int i = 0; i < SM_COUNT(whole); i++)
        reason = !reason && sm_given(options, whole[i] + 2) ? whole[i] : reason;
    if (reason)
        sm_forgo_slabs(context, plan, reason);
    return !reason && sm_require_memory(context, plan->slice_bytes, "one slice");
}
