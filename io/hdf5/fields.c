#include "io/hdf5/fields.h"

#include "io/file/facts.h"
#include "sysmat/base/platform.h"

#include <string.h>
#include <strings.h>

bool sm_hdf5_is_named(const sm_item *item, const char *name) {
    const char *slash = strrchr(item->name, '/');
    return strcmp(slash ? slash + 1 : item->name, name) == 0;
}

size_t sm_hdf5_group_length(const sm_item *item, int up) {
    const char *end = item->name + strlen(item->name);
    for (int level = 0; level <= up; level++) {
        end = sm_find_last_byte(item->name, '/', (size_t)(end - item->name));
        if (!end)
            return 0;
    }
    return (size_t)(end + 1 - item->name);
}

const sm_item *sm_hdf5_beside(const sm_source *source, const sm_item *item, int up,
                              const char *name) {
    size_t length = sm_hdf5_group_length(item, up);
    const sm_item *items = source->items.bytes;
    for (const sm_item *at = items; at < items + source->item_count; at++)
        if (strncmp(at->name, item->name, length) == 0 && strcmp(at->name + length, name) == 0)
            return at;
    return NULL;
}

const sm_array *sm_hdf5_field(const sm_hdf5_scan *scan, int up, const char *name) {
    const sm_item *item = sm_hdf5_beside(scan->source, scan->item, up, name);
    if (!item || item->kind != SM_DENSE || item->rank > 1 || (item->rank == 1 && !item->shape[0]))
        return NULL;
    return sm_hdf5_values(scan->context, scan->source, item);
}

double sm_hdf5_number(const sm_hdf5_scan *scan, int up, const char *name) {
    const sm_array *values = sm_hdf5_field(scan, up, name);
    return values && isfinite(values->precise[0]) ? values->precise[0] : NAN;
}

sm_label sm_hdf5_unit(const sm_hdf5_scan *scan, const sm_item *item) {
    const sm_dataset *dataset = sm_hdf5_item(scan->context, scan->source, item);
    if (!dataset)
        return (sm_label){""};
    sm_label unit = sm_hdf5_attribute(dataset->id, "units");
    return unit.text[0] ? unit : sm_hdf5_attribute(dataset->id, "unit");
}

double sm_hdf5_length(const sm_hdf5_scan *scan, int up, const char *name) {
    double value = fabs(sm_hdf5_number(scan, up, name));
    if (!(value > 0))
        return NAN;
    const sm_item *item = sm_hdf5_beside(scan->source, scan->item, up, name);
    double unit = sm_millimetres(sm_hdf5_unit(scan, item).text);
    if (unit > 0)
        return value * unit;
    sm_note(scan->context, "%s has no unit of length, and is ignored", item->name);
    return NAN;
}

double sm_hdf5_energy(const sm_hdf5_scan *scan, int up, const char *name) {
    static const struct {
        const char *word;
        double size;
    } units[] = {{"keV", 1}, {"kiloelectron_volt", 1}, {"eV", 1e-3}, {"electron_volt", 1e-3}};
    double value = sm_hdf5_number(scan, up, name);
    if (!(value > 0))
        return NAN;
    sm_label unit = sm_hdf5_unit(scan, sm_hdf5_beside(scan->source, scan->item, up, name));
    for (int i = 0; i < SM_COUNT(units); i++)
        if (sm_same_word(unit.text, units[i].word))
            return value * units[i].size;
    return NAN;
}

double sm_hdf5_degrees_in(const sm_hdf5_scan *scan, const sm_item *item) {
    sm_label unit = sm_hdf5_unit(scan, item);
    if (strncasecmp(unit.text, "rad", 3) == 0)
        return 180 / SM_PI;
    if (strncasecmp(unit.text, "mrad", 4) == 0)
        return 0.18 / SM_PI;
    return strncasecmp(unit.text, "deg", 3) == 0 || strcmp(unit.text, "\xc2\xb0") == 0 ? 1 : 0;
}

double *sm_hdf5_angles(const sm_hdf5_scan *scan, const sm_item *item, sm_pool *pool,
                       int64_t *count) {
    const sm_array *stored = sm_hdf5_values(scan->context, scan->source, item);
    double *angles = stored ? sm_new(scan->context, pool, sm_array_count(stored), double) : NULL;
    if (!angles)
        return NULL;
    double unit = sm_hdf5_degrees_in(scan, item);
    *count = sm_array_count(stored);
    for (int64_t i = 0; i < *count; i++)
        angles[i] = stored->precise[i] * (unit > 0 ? unit : 1);
    return angles;
}

void sm_hdf5_narrow_to_slices(sm_hdf5_scan *scan, int64_t rows, sm_array *array) {
    const sm_reading *reading = &scan->source->reading;
    if (scan->window.end > 0 || !reading->slices.is_given || reading->axes.is_given)
        return;
    scan->window.axis = 1;
    array->is_sliced = sm_slice_range(scan->context, reading->slices, rows, &scan->window.first,
                                      &scan->window.end);
}
