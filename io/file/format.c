#include "io/file/format.h"

sm_item *sm_add_item(sm_context *context, sm_source *source, const char *name, sm_item_kind kind,
                     int rank, const int64_t *shape) {
    if (source->item_count == SM_MOST_ITEMS)
        sm_bad_input(context, "it holds more than %d variables, which is the limit", SM_MOST_ITEMS);
    sm_item *items = sm_reserve(context, &source->items, source->item_count + 1, sm_item);
    if (!items)
        return NULL;
    sm_item *item = &items[source->item_count++];
    *item = (sm_item){.kind = kind, .rank = SM_MIN(rank, SM_MOST_AXES)};
    sm_snprintf(item->name, sizeof item->name, "%s", name);
    for (int axis = 0; shape && axis < item->rank; axis++)
        item->shape[axis] = shape[axis];
    if (rank > SM_MOST_AXES) {
        item->kind = SM_UNUSABLE;
        item->remark = "an array of more than 4 axes, which is the limit";
    }
    return item;
}

bool sm_allocate_window(sm_context *context, const sm_source *source, sm_array *array, int rank,
                        const int64_t *shape) {
    sm_window window = source->window;
    int64_t part[SM_MOST_AXES] = {0};
    for (int axis = 0; axis < SM_MIN(rank, SM_MOST_AXES); axis++)
        part[axis] = shape[axis];
    if (window.end > 0 && window.axis < rank && part[window.axis] > 0) {
        if (window.end > part[window.axis])
            return sm_bad_input(context, "the file has changed since it was opened");
        array->whole_length = part[window.axis];
        array->part_first = window.first;
        part[window.axis] = window.end - window.first;
    }
    return sm_array_allocate(context, array, rank, part, source->is_precise);
}

bool sm_fill_window(sm_context *context, sm_window window, sm_array *array, sm_number_type type,
                    sm_file_cursor cursor) {
    if (array->whole_length == 0)
        return sm_array_fill(context, array, type, sm_read_on, &cursor);
    int64_t outer = 1;
    for (int axis = 0; axis < window.axis; axis++)
        outer *= array->shape[axis];
    int64_t run = sm_array_count(array) / outer, inner = run / array->shape[window.axis];
    sm_pool scratch = {0};
    char *bytes = sm_new(context, &scratch, run * type.size, char);
    for (int64_t i = 0; bytes && i < outer; i++) {
        int64_t first = (i * array->whole_length + window.first) * inner;
        if (!sm_read_at(context, cursor.descriptor, cursor.offset + first * type.size, bytes,
                        (size_t)(run * type.size)))
            break;
        sm_array_store(array, i * run, type, bytes, run);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
