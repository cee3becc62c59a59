/* Reads Interfile images and projection data. */
#include "io/emission/interfile.h"
#include "io/emission/interfile_acquisition.h"
#include "io/emission/interfile_place.h"
#include "io/emission/interfile_template.h"
#include "io/emission/interfile_values.h"
#include "io/emission/interfile_views.h"
#include "io/file/value_facts.h"

#include <string.h>

static bool read_image(sm_context *context, sm_interfile *header, bool is_precise,
                       sm_array *array) {
    int rank = sm_interfile_text(header, "matrix size", 3) ? 3 : 2;
    int64_t shape[3];
    double slices = sm_interfile_number(context, header, "number of slices", 0, 1);
    if (rank == 2 && slices > 1)
        return sm_bad_input(
            context, "it has a 'number of slices' of %g, and no 'matrix size [3]'; add that key",
            slices);
    for (int axis = 0; axis < rank; axis++) {
        double size = sm_interfile_number(context, header, "matrix size", axis + 1, 0);
        if (size < 1 || size > INT32_MAX || size != floor(size))
            return sm_bad_input(context, "'matrix size[%d]' is missing, or is not a count",
                                axis + 1);
        shape[rank - 1 - axis] = (int64_t)size;
        const char *label = sm_interfile_text(header, "matrix axis label", axis + 1);
        if (label && !sm_same_word(label, (const char[]){"xyz"[axis], '\0'}))
            sm_warn(context, "%s: its axis %d is labelled '%.20s', and is taken as %c",
                    header->path, axis + 1, label, "xyz"[axis]);
    }
    /* An image may repeat how its views were taken, which has no bearing on it. */
    const char *of_views[] = {"number of projections",
                              "extent of rotation",
                              "direction of rotation",
                              "start angle",
                              "orbit",
                              "radius",
                              "radii"};
    for (int i = 0; i < SM_COUNT(of_views); i++)
        sm_interfile_text(header, of_views[i], 0);
    return sm_read_interfile_values(context, header, rank, shape, is_precise, array) &&
           sm_read_value_facts(context, header->value_facts, array) &&
           sm_read_interfile_place(context, header, array);
}

static bool read_projections(sm_context *context, sm_interfile *header, bool is_precise,
                             sm_array *array) {
    sm_template stated;
    if (!sm_interfile_read_template(context, header, &stated))
        return false;
    if (stated.kind)
        return sm_bad_input(context,
                            "its 'Scanner geometry' is %.40s, and sysmat reads the sinograms of "
                            "cylindrical scanners only; "
                            "it serves as --template for events",
                            stated.kind);
    sm_interfile_layout layout = stated.layout;
    const int64_t shape[] = {layout.times, layout.sinograms, layout.views, layout.bins};
    if (!sm_read_interfile_values(context, header, 3 + (layout.times > 1),
                                  shape + (layout.times == 1), is_precise, array))
        return false;
    /* What an old header means by its view offset is left to --tilt. */
    array->ring = (sm_ring_facts){stated.detectors, stated.radius,
                                  stated.pitch,     isnan(stated.old_tilt) ? stated.tilt : NAN,
                                  stated.bin_width, stated.time_width};
    array->is_data = true;
    array->geometry.orientation.position = sm_interfile_position(context, header);
    array->acquisition = sm_interfile_acquisition(header);
    array->meaning.corrected = sm_interfile_corrections(header);
    array->is_arc_corrected = layout.is_arc_corrected;
    array->segment_count = layout.segment_count;
    array->segments = sm_new(context, &array->pool, layout.segment_count, sm_segment);
    size_t line = (size_t)layout.bins * (is_precise ? sizeof(double) : sizeof(float));
    char *values = is_precise ? (char *)array->precise : (char *)array->values;
    sm_buffer copy = {0};
    for (int n = 0; sm_ok(context) && n < layout.times * layout.segment_count; n++) {
        int i = n % layout.segment_count;
        array->segments[i] = layout.segments[i];
        size_t bytes = (size_t)layout.segments[i].sinograms * (size_t)layout.views * line;
        if (layout.is_by_view && sm_reserve(context, &copy, bytes, char))
            sm_permute_axes(2, (int64_t[]){layout.views, layout.segments[i].sinograms},
                            (int[]){1, 0}, line, memcpy(copy.bytes, values, bytes), values);
        values += bytes;
    }
    sm_buffer_free(&copy);
    return sm_ok(context);
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    (void)item;
    sm_interfile header;
    bool is_read = sm_read_interfile(context, &header, source->path);
    if (is_read && sm_is_petlink(&header))
        sm_bad_input(context, "it is the header of Siemens list mode; give it as --events");
    else if (is_read && sm_interfile_has_projections(&header))
        read_projections(context, &header, source->is_precise, array);
    else if (is_read && sm_interfile_has_views(&header))
        sm_read_interfile_views(context, source, &header, array);
    else if (is_read)
        read_image(context, &header, source->is_precise, array);
    sm_name_unread_interfile_keys(context, &header);
    sm_pool_free(&header.pool);
    return sm_ok(context);
}

static bool recognizes(const sm_source *source) {
    const char *mark = source->head_text ? strcasestr(source->head_text, "INTERFILE") : NULL;
    return mark && strstr(mark, ":=");
}

const char *sm_interfile_data_path(sm_pool *pool, const char *path) {
    sm_context quiet = {0};
    sm_interfile header = {0};
    bool may_be =
        sm_ends_with(path, ".hv") || sm_ends_with(path, ".hs") || sm_ends_with(path, ".hdr");
    const char *found = may_be && sm_read_interfile(&quiet, &header, path)
                            ? sm_interfile_data_file(&quiet, pool, &header)
                            : NULL;
    sm_pool_free(&header.pool);
    return found;
}

static uint64_t stamp_data_file(sm_context *context, const sm_source *source, uint64_t stamp) {
    sm_interfile header;
    if (sm_read_interfile(context, &header, source->path))
        stamp = sm_stamp_path(stamp, sm_interfile_data_file(context, &header.pool, &header));
    sm_pool_free(&header.pool);
    return stamp;
}

const sm_format sm_interfile_format = {.name = "Interfile",
                                       .extensions = ".hv .hs",
                                       .keeps_geometry = true,
                                       .keeps_unit = true,
                                       .recognizes = recognizes,
                                       .stamp = stamp_data_file,
                                       .read_dense = read_dense,
                                       .check_name = sm_check_interfile_name,
                                       .check_shape = sm_check_interfile_shape,
                                       .write_dense = sm_write_interfile};
