/* MRC stacks and volumes. */
#include "io/scans/tilt_series.h"

#include <string.h>

static bool list(sm_context *context, sm_source *source) {
    sm_mrc_header *header = sm_new(context, &source->pool, 1, sm_mrc_header);
    source->kept_part = header;
    return header && sm_read_mrc_header(context, source, header) &&
           sm_add_item(context, source, "", SM_DENSE, header->shape[0] > 1 ? 3 : 2,
                       header->shape + (header->shape[0] == 1));
}

/* Space group 0 marks a stack of images, but older IMOD gave it to its volumes too. */
static bool is_volume(const sm_source *source, const sm_mrc_header *header) {
    return sm_mrc_field(header, 'i', 4, SM_MRC_SPACE_GROUP) > 0 ||
           sm_ends_with(source->label, ".rec") || sm_ends_with(source->label, "_rec.mrc");
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    const sm_mrc_header *header = source->kept_part;
    sm_file_cursor cursor = {source->descriptor, SM_MRC_HEADER + header->extra};
    if (sm_allocate_window(context, source, array, item->rank, item->shape))
        sm_fill_window(context, source->window, array, header->type, cursor);
    double width = sm_mrc_pixel(header, 0);
    if (!is_volume(source, header) || isnan(width))
        return sm_ok(context);
    for (int axis = 0; axis < 3; axis++)
        array->geometry.pixel[axis] =
            isnan(sm_mrc_pixel(header, axis)) ? width : sm_mrc_pixel(header, axis);
    return sm_ok(context);
}

static void put_float(unsigned char *bytes, int at, double value) {
    float narrow = (float)value;
    memcpy(bytes + at, &narrow, sizeof narrow);
}

static void put_int(unsigned char *bytes, int at, int64_t value) {
    int32_t narrow = (int32_t)value;
    memcpy(bytes + at, &narrow, sizeof narrow);
}

/* Without the values, the least is above the greatest, which marks the figures as unknown. */
static void put_statistics(unsigned char *bytes, const sm_array *array) {
    double low = INFINITY, high = -INFINITY, sum = 0, squares = 0,
           count = (double)sm_array_count(array);
    for (int64_t i = 0; array->values && i < (int64_t)count; i++) {
        double value = array->values[i];
        low = SM_MIN(value, low);
        high = SM_MAX(value, high);
        sum += value;
        squares += value * value;
    }
    bool is_known = array->values && isfinite(squares);
    put_float(bytes, SM_MRC_LEAST, is_known ? low : 0);
    put_float(bytes, SM_MRC_MOST, is_known ? high : -1);
    put_float(bytes, SM_MRC_MEAN, is_known ? sum / count : -2);
    put_float(bytes, SM_MRC_RMS,
              is_known ? sqrt(fmax(squares / count - pow(sum / count, 2), 0)) : -1);
}

static int64_t lay_out(sm_context *context, sm_output *output, const char *path,
                       const sm_array *array) {
    (void)path;
    unsigned char bytes[SM_MRC_HEADER] = {0};
    int64_t sizes[3];
    sm_image_sizes(array, sizes);
    sizes[2] = sm_array_count(array) / sizes[0] / sizes[1];
    for (int axis = 0; axis < 3; axis++) {
        double pixel = array->geometry.has_no_unit ? 0 : array->geometry.pixel[axis];
        if (sizes[axis] > INT32_MAX)
            sm_bad_input(context, "an axis of an MRC file is shorter than 2^31");
        put_int(bytes, 4 * axis, sizes[axis]);
        put_int(bytes, SM_MRC_GRID + 4 * axis, sizes[axis]);
        put_float(bytes, SM_MRC_CELL + 4 * axis,
                  (double)sizes[axis] * (pixel > 0 ? pixel / SM_ANGSTROM : 1));
        put_float(bytes, SM_MRC_CELL_ANGLES + 4 * axis, 90);
        put_int(bytes, SM_MRC_ORDER + 4 * axis, axis + 1);
    }
    put_int(bytes, SM_MRC_MODE, 2);
    put_int(bytes, SM_MRC_SPACE_GROUP, 1);
    put_int(bytes, SM_MRC_VERSION, 20140);
    put_statistics(bytes, array);
    memcpy(bytes + SM_MRC_MARK, sm_is_big_endian() ? "MAP \x11\x11" : "MAP \x44\x44", 7);
    sm_output_write(context, output, bytes, SM_MRC_HEADER);
    return SM_MRC_HEADER;
}

static bool recognizes(const sm_source *source) {
    static const char *const endings[] = {".mrc", ".mrcs", ".st", ".ali", ".rec"};
    bool is_named = false;
    for (int i = 0; i < SM_COUNT(endings); i++)
        is_named |= sm_ends_with(source->path, endings[i]);
    return !source->head_text && !source->reading.raw_shape.is_given &&
           (is_named || memcmp(source->head + SM_MRC_MARK, "MAP ", 4) == 0);
}

const sm_format sm_mrc_format = {.name = "MRC",
                                 .extensions = ".mrc .rec",
                                 .reads_parts = true,
                                 .recognizes = recognizes,
                                 .list = list,
                                 .describe = sm_describe_tilt_series,
                                 .stamp = sm_stamp_tilt_series,
                                 .read_dense = read_dense,
                                 .lay_out = lay_out};
