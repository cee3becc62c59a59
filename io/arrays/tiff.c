/* A grey TIFF file: one image, a stack, or a hyperstack of channels, slices and times. */
#include "io/arrays/tiff_stack.h"
#include "io/arrays/tiff_write.h"

#include <string.h>

enum { MOST_PARTS = 256 };

/* What a source keeps. */
typedef struct {
    sm_tiff_stack counted;
    uint64_t *directories; /* [page] */
} listing;

static const sm_tiff_stack *counted_of(const sm_source *source) {
    return &((const listing *)source->kept_part)->counted;
}

static sm_tiff_input input_of(const sm_source *source) {
    return (sm_tiff_input){.descriptor = source->descriptor, .size = source->size};
}

/* An item's handle is 0 for the whole file, and else names one index on one axis of the pages. */
static int64_t handle_of(int axis, int64_t index) {
    return 1 + axis + SM_PAGE_AXES * index;
}

/* Fills `fixed` as sm_begin_tiff_stack takes it. An axis of the pages that is 1 long is dropped. */
static void fix_axes(const sm_tiff_stack *counted, int64_t handle, int64_t *fixed) {
    for (int axis = 0; axis < SM_TIFF_AXES; axis++)
        fixed[axis] = axis < SM_PAGE_AXES && counted->size[axis] == 1 ? 0 : -1;
    if (handle > 0)
        fixed[(handle - 1) % SM_PAGE_AXES] = (handle - 1) / SM_PAGE_AXES;
}

static void add_item(sm_context *context, sm_source *source, const char *name, int64_t handle) {
    const sm_tiff_stack *counted = counted_of(source);
    int64_t fixed[SM_TIFF_AXES], shape[SM_TIFF_AXES];
    int rank = 0;
    fix_axes(counted, handle, fixed);
    for (int axis = 0; axis < SM_TIFF_AXES; axis++)
        if (fixed[axis] < 0)
            shape[rank++] = counted->size[axis];
    sm_item *item = sm_add_item(context, source, name, SM_DENSE, rank, shape);
    if (item)
        item->handle = handle;
}

/* The whole, and then each channel; or each time, if there is one channel. */
static void list_hyperstack(sm_context *context, sm_source *source, const sm_tiff_stack *counted) {
    const char *order = counted->description.page_order;
    int axis = (int)(strchr(order, 'C') - order);
    const char *part = "channel";
    if (counted->size[axis] == 1) {
        axis = (int)(strchr(order, 'T') - order);
        part = "time";
    }
    add_item(context, source, "all", 0);
    for (int64_t index = 0; index < SM_MIN(counted->size[axis], MOST_PARTS); index++) {
        sm_label name;
        sm_snprintf(name.text, sizeof name.text, "%s%" PRId64, part, index + 1);
        add_item(context, source, name.text, handle_of(axis, index));
    }
    const sm_item *whole = source->items.bytes;
    if (source->name || !sm_ok(context) || whole->kind != SM_DENSE)
        return;
    source->preferred = "all";
    sm_note(context, "%s: it has %" PRId64 " %ss, and is read with four axes; %s:%s1 is the first",
            source->label, counted->size[axis], part, source->label, part);
}

static bool count_pages(sm_context *context, sm_source *source, listing *self) {
    sm_buffer directories = {0};
    self->counted.directories = &directories;
    sm_stack_tiff(context, input_of(source), source->label, &self->counted);
    self->counted.directories = NULL;
    self->directories = sm_new(context, &source->pool, self->counted.pages, uint64_t);
    if (self->directories && directories.bytes)
        memcpy(self->directories, directories.bytes,
               (size_t)self->counted.pages * sizeof(uint64_t));
    sm_buffer_free(&directories);
    return sm_ok(context);
}

static bool list(sm_context *context, sm_source *source) {
    listing *self = sm_new(context, &source->pool, 1, listing);
    source->kept_part = self;
    if (!self || !count_pages(context, source, self))
        return false;
    sm_tiff_stack *counted = &self->counted;
    const sm_tiff_description *described = &counted->description;
    int64_t stated = sm_stated_pages(described);
    if (stated > 1 && stated != counted->pages)
        sm_warn(context,
                "%s: its description states %" PRId64 " images, and it holds %" PRId64
                ", which are read as one stack",
                source->label, stated, counted->pages);
    if (stated == counted->pages && sm_is_hyperstack(described)) {
        memcpy(counted->size, described->page_sizes, sizeof described->page_sizes);
        list_hyperstack(context, source, counted);
    } else {
        memcpy(counted->size, (int64_t[]){counted->pages, 1, 1}, sizeof described->page_sizes);
        add_item(context, source, "", 0);
    }
    return sm_ok(context);
}

static bool describe(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    sm_name_tiff_pixel(context, source, counted_of(source), facts);
    return sm_ok(context);
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    const listing *self = source->kept_part;
    const sm_tiff_stack *counted = &self->counted;
    int64_t fixed[SM_TIFF_AXES];
    fix_axes(counted, item->handle, fixed);
    sm_tiff_stack stack;
    array->geometry = counted->description.geometry;
    array->meaning = counted->description.meaning;
    if (!sm_begin_tiff_stack(context, source, counted->size, fixed, array, &stack))
        return false;
    if (sm_read_tiff_pages(context, input_of(source), counted, self->directories, &stack))
        return true;
    return sm_ok(context) && sm_stack_tiff(context, input_of(source), source->label, &stack) &&
           sm_end_tiff_stack(context, &stack);
}

static bool recognizes(const sm_source *source) {
    const unsigned char *head = source->head;
    return (memcmp(head, "II", 2) == 0 && (head[2] | 1) == 43 && head[3] == 0) ||
           (memcmp(head, "MM", 2) == 0 && (head[3] | 1) == 43 && head[2] == 0);
}

const sm_format sm_tiff_format = {.name = "TIFF",
                                  .extensions = ".tif .tiff",
                                  .reads_parts = true,
                                  .keeps_geometry = true,
                                  .keeps_unit = true,
                                  .least_code_bytes = 1,
                                  .recognizes = recognizes,
                                  .list = list,
                                  .describe = describe,
                                  .read_dense = read_dense,
                                  .lay_out = sm_lay_out_tiff};
