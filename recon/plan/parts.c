#include "recon/plan/parts.h"

#include "recon/options/settings.h"
#include "recon/system/matrices.h"
#include "solvers/analytic/fbp.h"
#include "solvers/methods.h"
#include "sysmat/base/tuning.h"

sm_window sm_rows_of_slab(const sm_slab_plan *plan, int64_t first, int64_t end) {
    const sm_shape *shape = &plan->matrix->shape;
    if (shape->data_rank == 2)
        return (sm_window){1, first, end};
    const sm_scan *scan = plan->matrix->scan;
    double low = INFINITY, high = -INFINITY;
    for (int i = 0; i < 16 * shape->views; i++) {
        /* On a curved detector, the nearest point may lie along an edge; the margin allows for
         * that. */
        double point[] = {((i & 1) - 0.5) * shape->image[0], ((i >> 1 & 1) - 0.5) * shape->image[1],
                          (double)(i & 4 ? end : first) - shape->image[2] / 2.0};
        double bin = 0, row = 0;
        if (i & 8)
            point[fabs(scan->tables.views[i / 16].source[0]) >
                  fabs(scan->tables.views[i / 16].source[1])] = 0;
        for (int axis = 0; axis < 3; axis++)
            point[axis] = shape->offset[axis] + point[axis] * shape->pixel[axis];
        bool is_seen = sm_locate(&scan->setup, &scan->tables.views[i / 16], point, &bin, &row) > 0;
        low = is_seen ? fmin(low, row) : 0;
        high = is_seen ? fmax(high, row) : shape->rows;
    }
    double margin = 1 + (scan->setup.counts.is_curved ? 0.05 * shape->rows : 0),
           top = sm_clamp(floor(low - margin), 0, shape->rows - 1);
    return (sm_window){1, (int64_t)top,
                       (int64_t)sm_clamp(ceil(high + margin) + 1, top + 1, shape->rows)};
}

sm_matrix *sm_matrix_of_slab(sm_context *context, const sm_slab_plan *plan, int64_t first,
                             int64_t end) {
    const sm_shape *shape = &plan->matrix->shape;
    sm_window rows = sm_rows_of_slab(plan, first, end);
    sm_options *options = sm_options_from_keys(context, plan->matrix->recipe);
    sm_label size, place;
    sm_snprintf(size.text, sizeof size.text, "%dx%dx%" PRId64, shape->image[0], shape->image[1],
                end - first);
    sm_snprintf(place.text, sizeof place.text, "%.17gx%.17gx%.17g", shape->offset[0],
                shape->offset[1],
                shape->offset[2] + (double)(first + end - shape->image[2]) / 2 * shape->pixel[2]);
    sm_option_set(context, options, "image", size.text);
    sm_option_set(context, options, "image-offset", place.text);
    sm_option_set(context, options, "on-the-fly", "yes");
    sm_option_set_number(context, options, "rows", (double)(rows.end - rows.first));
    sm_option_set_number(context, options, "center-row",
                         plan->matrix->scan->setup.lengths.center_row - (double)rows.first);
    bool was_muted = context->is_muted;
    context->is_muted = true;
    sm_matrix *matrix = sm_ok(context) ? sm_make_matrix(context, options) : NULL;
    context->is_muted = was_muted;
    if (matrix)
        matrix->name = plan->matrix->name;
    sysmat_options_free(options);
    return matrix;
}

static double bytes_of(const sm_slab_plan *plan, const sm_method *method, double subsets,
                       int64_t thickness) {
    const sm_shape *shape = &plan->matrix->shape;
    sm_window ends[] = {sm_rows_of_slab(plan, plan->first, plan->first + thickness),
                        sm_rows_of_slab(plan, plan->end - thickness, plan->end)};
    double rows = (double)SM_MAX(ends[0].end - ends[0].first, ends[1].end - ends[1].first),
           images =
               method->iterate ? (method->is_em ? 2 : 1) * subsets + 8 + 4 * method->chooses : 2;
    return 4 * ((method->iterate ? 6 : 4) * rows * shape->views * shape->bins +
                images * (double)sm_plane(shape) * (double)thickness);
}

/* The option that takes the data whole, or NULL. */
static const char *reason_for_whole(const sm_options *options, const sm_method *method,
                                    bool is_volume) {
    static const char *const whole[] = {"--checkpoint",
                                        "--resume",
                                        "--save-every",
                                        "--stop-change",
                                        "--stop-residual",
                                        "--stop-error",
                                        "--reference",
                                        "--check",
                                        /* For a volume only: */ "--report",
                                        "--post-filter",
                                        "--normalization",
                                        "--attenuation",
                                        "--mu-map",
                                        "--additive"};
    enum { FOR_STACKS = 8 };
    if (method->couples_slices)
        return method->name;
    for (int i = 0; i < (is_volume ? SM_COUNT(whole) : FOR_STACKS); i++)
        if (sm_given(options, whole[i] + 2))
            return whole[i];
    return is_volume && sm_given(options, "mask") && !sm_option_is(options, "mask", "circle")
               ? "--mask"
               : NULL;
}

bool sm_plan_slabs(sm_context *context, const sm_matrix *matrix, sm_projection_source *feed,
                   const sm_options *options, sm_slab_plan *plan) {
    const sm_shape *shape = &matrix->shape;
    bool is_volume = shape->data_rank == 3;
    *plan = (sm_slab_plan){matrix, feed, .end = is_volume ? shape->image[2] : feed->size[1]};
    sm_method_settings settings = sm_method_settings_of(options);
    const sm_method *method =
        sm_choose_method(context, sm_setting_of(options, "algorithm"), &settings);
    if (!method || shape->data_rank == 1 || matrix->is_column_major || context->communicator)
        return false;
    double subsets =
        method->chooses && !settings.subsets.is_given ? 24 : sm_peek(settings.subsets, 16);
    if (is_volume && (method->iterate || !sm_may_filter(matrix) || feed->size[1] != shape->rows)) {
        plan->bytes =
            4 * (6.0 * (double)sm_data_count(shape) + (subsets + 8) * (double)sm_columns(shape));
        return false;
    }
    if (!sm_slice_range(context, sm_setting_of(options, "slices"), plan->end, &plan->first,
                        &plan->end)) {
        sm_blame(context, feed->name);
        return false;
    }
    /* Small slices go many at a time, and large ones at least as many as fill the kernels' lanes. A
     * volume's slabs share rows, so few are best. A direct method holds no matrix, so --memory is
     * for these. */
    int64_t count = plan->end - plan->first;
    double room = fmin(SM_MEMORY_SHARE * sm_memory_available() / 2,
                       method->iterate ? INFINITY
                                       : sm_number_or(sm_setting_of(options, "memory"), INFINITY)),
           wanted = fmin(room, is_volume ? SM_VOLUME_SLAB_BYTES
                                         : fmax(SM_SLAB_BYTES,
                                                bytes_of(plan, method, subsets, SM_SLAB_SLICES))),
           whole = bytes_of(plan, method, subsets, count);
    for (plan->thickness = 1;
         plan->thickness < count &&
         bytes_of(plan, method, subsets,
                  is_volume ? SM_MIN(2 * plan->thickness, count) : 2 * plan->thickness) <=
             (is_volume && plan->thickness < 32 ? room : wanted);)
        plan->thickness = SM_MIN(2 * plan->thickness, count);
    plan->bytes = bytes_of(plan, method, subsets, plan->thickness);
    if (plan->thickness == count && !(is_volume && count < shape->image[2]))
        return false;
    const char *reason = reason_for_whole(options, method, is_volume);
    if (!reason)
        return sm_require_memory(context, 0.6 * plan->bytes, "one slab");
    sm_label what;
    sm_snprintf(what.text, sizeof what.text, "%s takes all %" PRId64 " slices at once%s, and",
                reason, count, is_volume ? "" : " (--slices takes fewer)");
    if (sm_require_memory(context, 0.6 * (plan->bytes = whole), what.text))
        sm_note(context, "%s needs up to %s of memory", what.text, sm_bytes_label(whole).text);
    return false;
}
