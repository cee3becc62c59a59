#include "io/hdf5/input.h"

#include "io/file/facts.h"
#include "io/hdf5/direct.h"
#include "io/hdf5/links.h"

typedef struct used_item {
    const sm_item *item;
    sm_dataset dataset;
    sm_array *values; /* NULL until they are asked for */
    sm_hdf5_memo memo;
    struct used_item *next;
} used_item;

typedef struct {
    sm_pool pool;
    hid_t file;
    used_item *used;
} open_file;

static void close_file(void *kept) {
    open_file *self = kept;
    sm_hdf5_lock();
    for (used_item *at = self->used; at; at = at->next) {
        sm_hdf5_close(at->dataset.id);
        sysmat_array_free(at->values);
    }
    sm_hdf5_close(self->file);
    sm_hdf5_unlock();
    sm_pool_free(&self->pool);
}

bool sm_hdf5_open_source(sm_context *context, sm_source *source) {
    open_file *self = sm_new_owner(context, open_file);
    if (!self)
        return false;
    source->kept = self;
    source->forget = close_file;
    self->file = sm_hdf5_open(context, source->path);
    return self->file >= 0 && sm_hdf5_list(context, source, self->file);
}

hid_t sm_hdf5_file_of(const sm_source *source) {
    return ((const open_file *)source->kept)->file;
}

static used_item *use(sm_context *context, const sm_source *source, const sm_item *item) {
    open_file *self = source->kept;
    if (item->kind != SM_DENSE)
        sm_bad_input(context, "%s is %s", item->name, item->remark);
    if (!sm_ok(context))
        return NULL;
    for (used_item *at = self->used; at; at = at->next)
        if (at->item == item)
            return at;
    sm_dataset dataset = sm_hdf5_dataset(self->file, item->name);
    if (dataset.id < 0 || dataset.remark || dataset.rank != item->rank)
        sm_bad_input(context, "%s is damaged", item->name);
    else
        sm_hdf5_check_sources(context, dataset.id);
    dataset.layout = sm_hdf5_find_layout(context, &self->pool, &dataset);
    used_item *added = sm_new(context, &self->pool, 1, used_item);
    if (!added) {
        sm_hdf5_close(dataset.id);
        return NULL;
    }
    *added = (used_item){
        .item = item, .dataset = dataset, .memo = {.pool = &self->pool}, .next = self->used};
    self->used = added;
    return added;
}

const sm_dataset *sm_hdf5_item(sm_context *context, const sm_source *source, const sm_item *item) {
    const used_item *used = use(context, source, item);
    return used ? &used->dataset : NULL;
}

sm_hdf5_memo *sm_hdf5_memo_of(sm_context *context, const sm_source *source, const sm_item *item) {
    used_item *used = use(context, source, item);
    return used ? &used->memo : NULL;
}

bool sm_hdf5_check_size(sm_context *context, const sm_dataset *dataset) {
    /* A virtual dataset, or one behind a link, has its values in other files. */
    hid_t creation = H5Dget_create_plist(dataset->id), holder = H5Iget_file_id(dataset->id);
    hsize_t size = 0;
    if (H5Pget_layout(creation) != H5D_VIRTUAL && H5Fget_filesize(holder, &size) >= 0)
        sm_check_claim(context, dataset->rank, dataset->shape, 1, (int64_t)size, true);
    sm_hdf5_close(holder);
    sm_hdf5_close(creation);
    return sm_ok(context);
}

bool sm_hdf5_read_window(sm_context *context, const sm_dataset *dataset, sm_window window,
                         bool is_precise, sm_array *array) {
    if (window.end == 0 && !sm_hdf5_check_size(context, dataset))
        return false;
    sm_source part = {.window = window, .is_precise = is_precise};
    if (!sm_allocate_window(context, &part, array, dataset->rank, dataset->shape))
        return false;
    int64_t first[SM_MOST_AXES] = {0};
    first[window.axis] = window.first;
    if (is_precise)
        sm_hdf5_read_box(context, dataset, first, array->shape, H5T_NATIVE_DOUBLE, array->precise);
    else
        sm_hdf5_read_floats(context, dataset, first, array->shape, array->values);
    if (!sm_ok(context))
        return false;
    sm_facts facts = {""};
    sm_hdf5_text(dataset->id, "sysmat", facts.text, sizeof facts.text);
    sm_decode(sm_find_window_line(facts.text, sizeof facts.text), array);
    return true;
}

const sm_array *sm_hdf5_values(sm_context *context, const sm_source *source, const sm_item *item) {
    used_item *used = item ? use(context, source, item) : NULL;
    if (!used)
        return NULL;
    if (!used->values) {
        sm_array *values = sm_array_begin(context, item->name);
        if (values)
            sm_hdf5_read_window(context, &used->dataset, (sm_window){0}, true, values);
        used->values = sm_array_finish(context, values);
    }
    return used->values;
}
