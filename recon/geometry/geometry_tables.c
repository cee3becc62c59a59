#include "recon/geometry/geometry_tables.h"

#include "io/arrays.h"
#include "io/emission/camera_views.h"
#include "recon/options/settings.h"

#include "recon/geometry/crystals.h"
#include <string.h>

/* Of a scan's file, these are the angles of its projections. */
static sm_array *read_angles(sm_context *context, const char *text, sm_reading reading,
                             double views) {
    static const sm_wanted_column columns[] = {{SM_ANGLE_COLUMN, SM_ANGLE}, {NULL}};
    reading.columns = columns;
    sm_source *source = sm_source_open(context, text, &reading);
    const sm_item *item = source ? sm_source_choose(context, source, false) : NULL;
    bool is_scan = item && source->preferred && !source->name;
    if (item) {
        source->is_precise = !is_scan;
        source->window.end = is_scan;
    }
    sm_array *list = sm_read_item(context, text, source, item);
    if (list && is_scan && !list->angles) {
        sysmat_array_free(list);
        list = sm_read_precise(context, sm_print(context, &source->pool, "%s:exchange/theta", text),
                               &reading);
    } else if (list && is_scan) {
        list->precise = list->angles;
        list->shape[0] = list->angle_count;
        list->rank = 1;
    }
    sm_source_close(source);

    if (list && list->may_have_header && list->rank == 1 &&
        (views > 0 ? views == (double)list->shape[0] - 1
                   : list->precise[1] == 0 && list->shape[0] > 2 && list->precise[2] != 0))
        sm_drop_pandas_header(context, list);
    return list;
}

static sm_array *read_table(sm_context *context, const char *text, const char *name,
                            sm_reading reading) {
#define POINT(x, y, z)                                                                             \
    {x}, {y}, {                                                                                    \
        z, SM_PLAIN, true, NAN                                                                     \
    }
    static const sm_wanted_column vectors[] = {
        POINT("srcx|rayx|sourcex", "srcy|rayy|sourcey", "srcz|rayz|sourcez"),
        POINT("dx|detx", "dy|dety", "dz|detz"),
        POINT("ux", "uy", "uz"),
        {"vx", SM_PLAIN, true, NAN},
        {"vy", SM_PLAIN, true, NAN},
        {"vz", SM_PLAIN, true, NAN},
        {NULL}};
    reading.columns = strcmp(name, "vectors") == 0 ? vectors : NULL;
    sm_array *table = sm_read_precise(context, text, &reading);
    if (table && reading.columns && table->rank == 2)
        sm_drop_pandas_header(context, table);
    return table;
}

/* Gives a field the numbers of a table that `text` names, and frees the table. */
static void take_table(sm_context *context, sm_pool *pool, const char *text, sm_array *table,
                       sm_origin origin, sm_list_field *field) {
    if (!table)
        return;
    int64_t count = sm_array_count(table);
    double *values = sm_new(context, pool, count, double);
    for (int64_t i = 0; values && i < count; i++) {
        values[i] = table->precise[i];
        if (!isfinite(values[i]))
            sm_bad_input(context, "%s: value %" PRId64 " is not a finite number", text, i + 1);
    }
    if (values)
        sm_fill(*field, ((sm_list){count, values}), origin);
    sysmat_array_free(table);
}

static int64_t width_of(const sm_array *table) {
    return sysmat_array_size(table, table->rank - 1);
}

bool sm_read_angle_file(sm_context *context, sm_pool *pool, const char *text, sm_reading reading,
                        sm_origin origin, sm_geometry *geometry) {
    sm_array *list = read_angles(context, text, reading, geometry->views.value);
    if (list && width_of(list) != sm_array_count(list) && list->shape[0] != sm_array_count(list))
        sm_bad_input(context,
                     "%s: --angles takes one row or column, not a %s table; if its commas are "
                     "decimal marks, say --decimal comma",
                     text, sm_array_label(list).text);
    take_table(context, pool, text, list, origin, &geometry->angles);
    return sm_ok(context);
}

/* The file that a list names in place of numbers, or NULL. */
static const char *file_of(sm_context *context, const sm_list_field *field) {
    if (!sm_is_stated(*field) || field->value.values || !sm_ok(context))
        return NULL;
    sm_mark_used(&field->from);
    return field->from.spelling;
}

static void read_table_of(sm_context *context, sm_pool *pool, sm_reading reading,
                          sm_list_field *field) {
    const char *text = file_of(context, field);
    if (!text)
        return;
    sm_array *table = read_table(context, text, field->from.flag, reading);
    if (table && strcmp(field->from.flag, "vectors") == 0 &&
        width_of(table) != sm_array_count(table) && width_of(table) != 6 && width_of(table) != 12)
        sm_bad_input(context,
                     "%s: --vectors takes a row of 6 or 12 numbers for each view, not a %s table",
                     text, sm_array_label(table).text);
    take_table(context, pool, text, table, SM_FROM_FLAG, field);
}

static double largest_size(sm_list angles) {
    double most = 0;
    for (int64_t view = 0; view < angles.count; view++)
        most = fmax(most, fabs(angles.values[view]));
    return most;
}

bool sm_look_like_radians(sm_list angles) {
    return angles.count > 8 && largest_size(angles) > 1 && largest_size(angles) < 6.3;
}

void sm_angles_to_degrees(sm_context *context, sm_pool *pool, const char *name,
                          sm_geometry *geometry) {
    if (!sm_is_stated(geometry->angles))
        return;
    sm_list angles = sm_value(geometry->angles);
    if (sm_is_stated(geometry->angle_unit)) {
        if (sm_value(geometry->angle_unit) == SM_DEGREES)
            return;
    } else if (sm_look_like_radians(angles)) {
        sm_warn(context,
                "%s: its angles end at %.4g, so they are taken as radians; --angle-unit says "
                "which they are",
                name, largest_size(angles));
    } else {
        return;
    }
    double *degrees = sm_new(context, pool, angles.count, double);
    if (!degrees)
        return;
    for (int64_t view = 0; view < angles.count; view++)
        degrees[view] = angles.values[view] * (180 / SM_PI);
    angles.values = degrees;
    sm_fill(geometry->angles, angles, geometry->angles.from.origin);
    sm_reset_field(&geometry->angle_unit);
    /* A recipe of this geometry must not be converted again. */
    if (sm_look_like_radians(angles))
        sm_fill(geometry->angle_unit, SM_DEGREES, SM_FROM_OTHERS);
}

sm_geometry sm_read_geometry(sm_context *context, sm_pool *pool, const sm_options *options) {
    sm_geometry geometry = sm_geometry_of(context, pool, options);
    sm_reading reading = sm_reading_of(options);
    const char *angle_file = file_of(context, &geometry.angles);
    if (angle_file)
        sm_read_angle_file(context, pool, angle_file, reading, SM_FROM_FLAG, &geometry);
    sm_angles_to_degrees(context, pool, angle_file ? angle_file : "--angles", &geometry);
    read_table_of(context, pool, reading, &geometry.vectors);
    read_table_of(context, pool, reading, &geometry.segments);
    read_table_of(context, pool, reading, &geometry.orbit_radius);
    if (sm_is_stated(geometry.collimator_holes))
        geometry.photon_energy = sm_stated_energy(context, &reading);
    const char *crystal_file = file_of(context, &geometry.crystals);
    if (crystal_file)
        sm_take_crystal_file(context, pool, crystal_file, reading, SM_FROM_FLAG, &geometry);
    return geometry;
}
