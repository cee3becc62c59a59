#include "io/file/format.h"

#include "io/file/attempt.h"
#include "sysmat/base/tuning.h"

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

/* A window lies in its file as runs of numbers, whose starts are `stride` numbers apart. */
typedef struct {
    sm_file_cursor start;
    int64_t length, stride;
    sm_array *array;
    sm_number_type type;
} runs;

static bool read_runs(sm_context *context, void *user, int64_t first, int64_t end) {
    const runs *self = user;
    for (int64_t at = first; at < end && sm_ok(context);) {
        int64_t run = at / self->length, skipped = at % self->length;
        int64_t count = SM_MIN(self->length - skipped, end - at);
        sm_file_cursor from = self->start;
        from.offset += (run * self->stride + skipped) * self->type.size;
        sm_read_numbers(context, from, self->type, count, self->array, at);
        at += count;
    }
    return sm_ok(context);
}

bool sm_fill_window(sm_context *context, sm_window window, sm_array *array, sm_number_type type,
                    sm_file_cursor cursor) {
    const int64_t count = sm_array_count(array);
    runs all = {.start = cursor, .length = count, .array = array, .type = type};
    if (array->whole_length > 0) {
        int64_t inner = 1;
        for (int axis = window.axis + 1; axis < array->rank; axis++)
            inner *= array->shape[axis];
        all.start.offset += window.first * inner * type.size;
        all.length = array->shape[window.axis] * inner;
        all.stride = array->whole_length * inner;
    }
    return sm_attempt_in_threads(context, count, count / SM_PARALLEL_LENGTH, read_runs, &all) ||
           read_runs(context, &all, 0, count);
}
