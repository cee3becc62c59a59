#include "io/scans/variables.h"

#include "io/file/facts.h"

#include <string.h>

/* The only item whose last name is among `names`, and that lies in `parent`, at any depth. */
static const sm_item *find(const sm_source *source, const char *parent, size_t length,
                           const char *names) {
    const sm_item *items = source->items.bytes, *found = NULL;
    for (const sm_item *at = items; at < items + source->item_count; at++) {
        const char *leaf = at->name + strlen(at->name);
        while (leaf > at->name && !strchr("./", leaf[-1]))
            leaf--;
        sm_label spaced;
        sm_snprintf(spaced.text, sizeof spaced.text, " %s ", leaf);
        if (at->kind != SM_DENSE || at->is_alias || strncmp(at->name, parent, length) != 0 ||
            !strcasestr(names, spaced.text))
            continue;
        if (found)
            return NULL;
        found = at;
    }
    return found;
}

static double *read_values(sm_context *context, sm_source *source, const sm_item *item,
                           int64_t *count) {
    sm_array *array = item ? sm_array_begin(context, item->name) : NULL;
    source->is_precise = true;
    *count = array && source->format->read_dense(context, source, item, array)
                 ? sm_array_count(array)
                 : 0;
    source->is_precise = false;
    double *values = *count ? sm_new(context, &source->pool, *count, double) : NULL;
    for (int64_t i = 0; values && i < *count; i++)
        values[i] = sm_array_at(array, i);
    sysmat_array_free(array);
    return values;
}

static bool describe_variables(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    const sm_item *data =
        find(source, source->name ? source->name : "", source->name ? strlen(source->name) : 0,
             " sinogram sino projections ");
    if (!data || data->rank < 2 || data->rank > 3)
        return true;
    size_t length = strlen(data->name);
    while (length > 0 && !strchr("./", data->name[length - 1]))
        length--;
    const sm_item *angles = find(source, data->name, length, " angles theta ");
    if (!(facts->angles = read_values(context, source, angles, &facts->angle_count)))
        return sm_ok(context);
    source->name = data->name;
    static const char *const names[] = {" distanceSourceOrigin ", " distanceSourceDetector ",
                                        " pixelSizePost ", " pixelSize ", " binningPost "};
    double values[SM_COUNT(names)];
    for (int i = 0; i < SM_COUNT(names); i++) {
        int64_t count = 0;
        const double *value =
            read_values(context, source, find(source, data->name, length, names[i]), &count);
        values[i] = value && count == 1 ? *value : NAN;
    }
    facts->kind = "sinogram with its parameters";
    facts->source_origin = values[0];
    facts->source_detector = values[1];
    facts->bin_width = facts->row_height =
        values[2] > 0 ? values[2] : values[3] * fmax(values[4], 1);
    if (values[0] > 0 || values[1] > 0)
        facts->geometry = data->rank == 2 ? "fan" : "cone";
    /* HelTomo keeps a cone as ASTRA does in MATLAB. */
    if (data->rank == 3 && source->format->is_column_major && data->shape[1] == facts->angle_count)
        facts->axes = "bin,view,row";
    return sm_ok(context);
}

/* Readers give a stated length in mm. */
static void to_users_unit(sm_setting unit, sm_scan_facts *facts) {
    double size = unit.is_given && unit.text ? sm_millimetres(unit.text) : 0;
    double *lengths[] = {&facts->bin_width, &facts->row_height, &facts->source_origin,
                         &facts->source_detector, &facts->propagation_distance};
    if (facts->has_length_unit && size > 0)
        for (int i = 0; i < SM_COUNT(lengths); i++)
            *lengths[i] /= size;
}

bool sm_describe_scan(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    *facts = sm_silent_facts();
    if (source->format->describe && !source->format->describe(context, source, facts))
        return false;
    to_users_unit(source->reading.unit, facts);
    return facts->kind || !source->format->list || describe_variables(context, source, facts);
}
