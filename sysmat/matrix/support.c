#include "sysmat/matrix/support.h"

/* The mask's axes that are longer than 1, the fastest first. */
static bool take_grid(sm_context *context, const sm_array *mask, sm_shown_shapes *shapes) {
    *shapes = (sm_shown_shapes){.image = {1, 1, 1}, .is_column_major = mask->is_column_major};
    for (int i = 0; i < mask->rank; i++) {
        int64_t size = mask->shape[mask->is_column_major ? i : mask->rank - 1 - i];
        if (size > 1 && shapes->image_rank == 3)
            return sm_bad_input(context, "%s: it is %s, and a support has at most 3 axes",
                                mask->name, sm_array_label(mask).text);
        if (size > 1)
            shapes->image[shapes->image_rank++] = (int)size;
    }
    if (shapes->image_rank == 1)
        shapes->image_rank = 0;
    shapes->has_file_axes = shapes->image_rank > 1;
    return true;
}

sm_support sm_support_of(sm_context *context, sm_pool *pool, const sm_array *mask) {
    sm_support support = {.pixels = sm_array_count(mask)};
    if (support.pixels > INT32_MAX)
        sm_bad_input(context, "%s: a support has at most 2^31 - 1 pixels", mask->name);
    sm_pool scratch = {0};
    uint8_t *inside = sm_new(context, pool, support.pixels, uint8_t);
    uint8_t *as_stored = sm_new(context, &scratch, support.pixels, uint8_t);
    if (inside && as_stored && take_grid(context, mask, &support.shapes)) {
        int order[SM_MOST_AXES];
        for (int axis = 0; axis < mask->rank; axis++)
            order[axis] = mask->is_column_major ? mask->rank - 1 - axis : axis;
        for (int64_t i = 0; i < support.pixels; i++) {
            if (isnan(mask->values[i]))
                sm_bad_input(context, "%s: the support holds NaN; use 0 outside it", mask->name);
            as_stored[i] = mask->values[i] != 0;
            support.count += as_stored[i];
        }
        sm_permute_axes(mask->rank, mask->shape, order, 1, as_stored, inside);
    }
    sm_pool_free(&scratch);
    support.inside = inside;
    support.name = sm_print(context, pool, "%s", mask->name);
    return support;
}

int64_t sm_count_inside(const sm_matrix *matrix) {
    int64_t count = 0;
    for (int64_t pixel = 0; pixel < sm_columns(&matrix->shape); pixel++)
        count += !matrix->support || matrix->support[pixel];
    return count;
}

int32_t *sm_list_inside(sm_context *context, sm_pool *pool, const uint8_t *inside, int64_t pixels) {
    int32_t *list = sm_new(context, pool, pixels, int32_t), *next = list;
    for (int64_t pixel = 0; list && pixel < pixels; pixel++)
        if (inside[pixel])
            *next++ = (int32_t)pixel;
    return list;
}
