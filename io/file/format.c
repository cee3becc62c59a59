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
