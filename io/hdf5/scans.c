#include "io/hdf5/scans.h"

#include "io/file/facts.h"
#include "io/file/value_facts.h"
#include "io/hdf5/data_exchange.h"
#include "io/hdf5/nxtomo.h"
#include "io/hdf5/nxtomo_facts.h"

#include <string.h>

static bool may_be_frames(const sm_item *item) {
    return sm_hdf5_is_named(item, "data") && (item->rank == 3 || item->is_lost);
}

static bool has_image_key(const sm_source *source, const sm_item *item) {
    return may_be_frames(item) && sm_hdf5_beside(source, item, 0, "image_key");
}

/* It may be exchange/data, exchange2/data, or either inside a group. A time series has four axes.
 */
static bool is_in_exchange(const sm_item *item) {
    return (may_be_frames(item) || (sm_hdf5_is_named(item, "data") && item->rank == 4)) &&
           strncmp(item->name + sm_hdf5_group_length(item, 1), "exchange", 8) == 0;
}

/* NeXus links the frames into several groups. The detector's is the one with the geometry. */
static const sm_item *in_detector(const sm_source *source, const sm_item *item) {
    const sm_item *items = source->items.bytes;
    if (!may_be_frames(item) || item->is_lost || strstr(item->name, "instrument/detector/"))
        return item;
    for (const sm_item *at = items; at < items + source->item_count; at++)
        if (at->handle == item->handle && strstr(at->name, "instrument/detector/") &&
            strncmp(at->name, item->name, sm_hdf5_group_length(item, 1)) == 0 &&
            has_image_key(source, at))
            return at;
    return item;
}

/* The frames of the only scan whose path begins with the first `length` letters of `group`. */
static const sm_item *only_scan(const sm_source *source, const char *group, size_t length) {
    const sm_item *items = source->items.bytes, *found = NULL;
    bool is_one = true;
    for (const sm_item *at = items; at < items + source->item_count; at++) {
        if (strncmp(at->name, group, length) != 0 || (length > 0 && at->name[length] != '/'))
            continue;
        const char *inside = at->name + length + (length > 0);
        if (strcmp(inside, "exchange/data") == 0 ||
            (length > 0 && strcmp(inside, "data") == 0 && is_in_exchange(at)))
            return at;
        if (!has_image_key(source, at) || (found && !found->is_lost && at->is_lost))
            continue;
        if (found && found->is_lost && !at->is_lost)
            found = NULL;
        if (found && !found->is_lost && found->handle != at->handle)
            is_one = false;
        if (!found || strstr(at->name, "instrument/detector/"))
            found = at;
    }
    return is_one ? found : NULL;
}

void sm_hdf5_find_scan(sm_source *source) {
    const char *group = source->name ? source->name + (*source->name == '/') : "";
    size_t length = strlen(group);
    if (length > 0 && group[length - 1] == '/')
        length--;
    const sm_item *found = only_scan(source, group, length);
    if (found) {
        source->preferred = found->name;
        source->name = NULL;
    }
}

/* The voxel's size as Fiji and ilastik state it: in micrometres, from the slowest axis. */
static void read_voxel(const sm_dataset *dataset, sm_image_geometry *geometry) {
    double microns[3];
    if (!sm_hdf5_numbers(dataset->id, "element_size_um", 3, microns))
        return;
    for (int axis = 0; axis < 3; axis++)
        if (!(microns[axis] > 1e-12 && microns[axis] < 1e12))
            return;
    for (int axis = 0; axis < 3; axis++)
        geometry->pixel[axis] = 1e-3 * microns[2 - axis];
}

static void read_plain(const sm_hdf5_scan *scan, sm_array *array) {
    const sm_source *source = scan->source;
    const sm_dataset *dataset = sm_hdf5_item(scan->context, source, scan->item);
    if (!dataset ||
        !sm_hdf5_read_window(scan->context, dataset, scan->window, source->is_precise, array))
        return;
    const sm_wanted_column *wanted = source->reading.columns;
    bool are_angles =
        (wanted && wanted->quantity == SM_ANGLE) || sm_hdf5_is_named(scan->item, "theta");
    double unit = are_angles ? sm_hdf5_degrees_in(scan, scan->item) : 0;
    for (int64_t i = 0; array->precise && unit > 0 && i < sm_array_count(array); i++)
        array->precise[i] *= unit;
    sm_facts facts = {""};
    sm_hdf5_text(dataset->id, "sysmat", facts.text, sizeof facts.text);
    if (!sm_read_facts(facts.text, &array->geometry))
        read_voxel(dataset, &array->geometry);
    sm_value_facts meaning = {""};
    sm_hdf5_text(dataset->id, "sysmat_values", meaning.text, sizeof meaning.text);
    sm_read_value_facts(scan->context, meaning.text, array);
}

/* sysmat writes its images and binned events as exchange/data too. */
static bool is_own_array(const sm_source *source, const sm_item *item) {
    const hid_t file = sm_hdf5_file_of(source);
    return !sm_hdf5_beside(source, item, 0, "theta") &&
           !sm_hdf5_beside(source, item, 0, "data_white") &&
           !sm_hdf5_beside(source, item, 0, "data_dark") &&
           (H5Aexists_by_name(file, item->name, "sysmat", H5P_DEFAULT) > 0 ||
            H5Aexists_by_name(file, item->name, "sysmat_values", H5P_DEFAULT) > 0);
}

bool sm_hdf5_read_item(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    sm_hdf5_scan scan = {context, source, in_detector(source, item), source->window};
    if (has_image_key(source, scan.item) && !source->is_precise)
        sm_read_nxtomo(scan, array);
    else if (is_in_exchange(item) && !is_own_array(source, item))
        sm_read_data_exchange(scan, array);
    else
        read_plain(&scan, array);
    if (item->rank == 4 && !source->skips_frames && sm_hdf5_is_named(item, "data") &&
        sm_hdf5_beside(source, item, 0, "image_key"))
        sm_warn(
            context,
            "%s: its image_key is not used, as the frames have four axes, so any flats and "
            "darks among them count as views; leave them out with --take-views, and give --white",
            source->label);
    return sm_ok(context);
}

static bool is_packed_by_frame(const sm_hdf5_scan *scan) {
    sm_dataset dataset = sm_hdf5_dataset(sm_hdf5_file_of(scan->source), scan->item->name);
    hid_t creation = dataset.id >= 0 ? H5Dget_create_plist(dataset.id) : -1;
    hsize_t chunk[3] = {0};
    bool is_packed = creation >= 0 && H5Pget_nfilters(creation) > 0 &&
                     H5Pget_chunk(creation, 3, chunk) == 3 && chunk[1] > 64;
    sm_hdf5_close(creation);
    sm_hdf5_close(dataset.id);
    return is_packed;
}

void sm_hdf5_describe_scan(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    const char *name = source->name ? source->name + (*source->name == '/') : source->preferred;
    const sm_item *items = source->items.bytes;
    sm_hdf5_scan scan = {.context = context, .source = source};
    for (const sm_item *at = items; name && at < items + source->item_count; at++)
        if (strcmp(at->name, name) == 0 && (may_be_frames(at) || is_in_exchange(at)))
            scan.item = in_detector(source, at);
    if (!scan.item)
        return;
    for (int axis = 0; axis < scan.item->rank; axis++)
        if (scan.item->shape[axis] == 0)
            sm_bad_input(context, "%s is empty: its shape is %s", name,
                         sm_shape_label(scan.item->rank, scan.item->shape).text);
    memcpy(facts->shape, scan.item->shape, sizeof facts->shape);
    if (has_image_key(source, scan.item))
        sm_describe_nxtomo(&scan, &source->pool, facts);
    else if (is_in_exchange(scan.item))
        sm_describe_data_exchange(&scan, &source->pool, facts);
    facts->has_length_unit = true;
    facts->is_packed_by_frame = is_packed_by_frame(&scan);
}
