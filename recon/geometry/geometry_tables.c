#include "recon/geometry/geometry_tables.h"

#include "io/arrays.h"
#include "recon/options/settings.h"

#include "recon/geometry/crystals.h"
#include <string.h>

/* Of a scan's file, these are the angles of its projections. */
static sm_array *read_angles(sm_context *context, const char *text, sm_reading reading,
                             const sm_options *options) {
    static const sm_wanted_column columns[] = {
        {"angle|angles|theta|tilt|tiltangle|rotationangle", SM_ANGLE}, {NULL}};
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
    double views = sm_peek(sm_setting_of(options, "views"), 0);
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

static bool inline_list(sm_context *context, sm_options *options, const char *name, bool is_table) {
    sm_pool scratch = {0};
    int64_t count = 0;
    const char *text = sm_option_text(options, name);
    bool is_file = text && !sm_parse_list(context, &scratch, text, &count);
    sm_pool_free(&scratch);
    sm_reading reading = sm_reading_of(options);
    sm_array *list = !is_file   ? NULL
                     : is_table ? read_table(context, text, name, reading)
                                : read_angles(context, text, reading, options);
    count = list ? sm_array_count(list) : 0;
    int64_t width = list && list->rank > 0 ? list->shape[list->rank - 1] : 1;
    if (list && !is_table && width != count && list->shape[0] != count)
        sm_bad_input(context,
                     "%s: --%s takes one row or column, not a %s table; if its commas are "
                     "decimal marks, say --decimal comma",
                     text, name, sm_array_label(list).text);
    if (list && strcmp(name, "vectors") == 0 && width != count && width != 6 && width != 12)
        sm_bad_input(context,
                     "%s: --vectors takes a row of 6 or 12 numbers for each view, not a %s "
                     "table",
                     text, sm_array_label(list).text);
    for (int64_t i = 0; i < count; i++)
        if (!isfinite(list->precise[i]))
            sm_bad_input(context, "%s: value %" PRId64 " is not a finite number", text, i + 1);
    if (list)
        sm_option_set_list(context, options, name, list->precise, count);
    sysmat_array_free(list);
    return sm_ok(context);
}

bool sm_inline_lists(sm_context *context, sm_options *options) {
    return sm_ok(context) && inline_list(context, options, "angles", false) &&
           inline_list(context, options, "vectors", true) &&
           inline_list(context, options, "segments", true) &&
           inline_list(context, options, "orbit-radius", true) &&
           sm_inline_crystals(context, options);
}
