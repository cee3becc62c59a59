/* MRC stacks and volumes. */
#include "io/file/facts.h"
#include "io/scans/tilt_series.h"

#include <string.h>

/* Bytes have a sign in MRC2014, so codes take mode 6. */
enum { CODE_BYTES = 2, FLOAT_MODE = 2, CODE_MODE = 6, LABEL_LENGTH = 80 };

/* Space group 0 marks a stack of images, but older IMOD gave it to its volumes too. */
static bool is_volume(const sm_source *source, const sm_mrc_header *header) {
    return sm_mrc_field(header, 'i', 4, SM_MRC_SPACE_GROUP) > 0 ||
           sm_ends_with(source->label, ".rec") || sm_ends_with(source->label, "_rec.mrc");
}

static bool list(sm_context *context, sm_source *source) {
    sm_mrc_header *header = sm_new(context, &source->pool, 1, sm_mrc_header);
    source->kept_part = header;
    if (!header || !sm_read_mrc_header(context, source, header))
        return false;
    /* Programs differ on its sign, and on whether it is a voxel's corner or its centre. */
    bool has_origin = false;
    for (int64_t axis = 0; axis < 3; axis++)
        has_origin |= fabs(sm_mrc_field(header, 'f', 4, SM_MRC_ORIGIN + 4 * axis)) > 0 ||
                      sm_mrc_field(header, 'i', 4, SM_MRC_START + 4 * axis) != 0;
    if (has_origin && is_volume(source, header))
        sm_note(context, "%s: not used: its origin", source->label);
    return sm_add_item(context, source, "", SM_DENSE, header->shape[0] > 1 ? 3 : 2,
                       header->shape + (header->shape[0] == 1));
}

/* Our own labels end at a semicolon. IMOD keeps them when it cuts or turns a volume, so they count
 * only in a file that it has not written, and whose voxel is still theirs. */
static void read_place(const sm_mrc_header *header, sm_image_geometry *geometry) {
    sm_facts facts;
    sm_snprintf(facts.text, sizeof facts.text, "%.*s", (int)strcspn(header->labels, ";"),
                header->labels);
    sm_image_geometry stated = {0};
    if (!header->is_from_imod && sm_read_facts(facts.text, &stated) &&
        (geometry->pixel[0] == 0 || fabs(stated.pixel[0] / geometry->pixel[0] - 1) < 1e-5))
        *geometry = stated;
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    const sm_mrc_header *header = source->kept_part;
    sm_file_cursor cursor = {source->descriptor, SM_MRC_HEADER + header->extra};
    if (sm_allocate_window(context, source, array, item->rank, item->shape))
        sm_fill_window(context, source->window, array, header->type, cursor);
    if (sm_ok(context) && header->type.kind == 'u' && !header->is_from_imod)
        sm_decode(sm_find_window_line(header->labels, sizeof header->labels), array);
    double width = sm_mrc_pixel(header, 0);
    for (int axis = 0; axis < 3 && width > 0 && is_volume(source, header); axis++)
        array->geometry.pixel[axis] =
            isnan(sm_mrc_pixel(header, axis)) ? width : sm_mrc_pixel(header, axis);
    read_place(header, &array->geometry);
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

/* Without the stored values, the least is above the greatest, which marks the figures as unknown.
 */
static void put_statistics(unsigned char *bytes, const sm_array *array) {
    double low = INFINITY, high = -INFINITY, sum = 0, squares = 0,
           count = (double)sm_array_count(array);
    bool has_floats = array->values && array->code_bits == 0;
    for (int64_t i = 0; has_floats && i < (int64_t)count; i++) {
        double value = array->values[i];
        low = SM_MIN(value, low);
        high = SM_MAX(value, high);
        sum += value;
        squares += value * value;
    }
    bool is_known = has_floats && isfinite(squares);
    put_float(bytes, SM_MRC_LEAST, is_known ? low : 0);
    put_float(bytes, SM_MRC_MOST, is_known ? high : -1);
    put_float(bytes, SM_MRC_MEAN, is_known ? sum / count : -2);
    put_float(bytes, SM_MRC_RMS,
              is_known ? sqrt(fmax(squares / count - pow(sum / count, 2), 0)) : -1);
}

/* What the cell cannot say of the image goes into the labels, of 80 letters each. */
static void put_place(unsigned char *bytes, const sm_image_geometry *geometry) {
    sm_image_geometry plain = {.has_no_unit = geometry->has_no_unit};
    memcpy(plain.pixel, geometry->pixel, sizeof plain.pixel);
    sm_facts facts = sm_write_facts(geometry);
    if (strcmp(facts.text, sm_write_facts(&plain).text) == 0)
        return;
    sm_snprintf((char *)bytes + SM_MRC_LABELS, SM_MRC_HEADER - SM_MRC_LABELS, "%s;", facts.text);
    put_int(bytes, SM_MRC_LABEL_COUNT, sm_divide_up((int64_t)strlen(facts.text) + 1, 80));
}

static void put_window(unsigned char *bytes, const sm_array *array) {
    int32_t used = 0;
    memcpy(&used, bytes + SM_MRC_LABEL_COUNT, sizeof used);
    sm_snprintf((char *)bytes + SM_MRC_LABELS + (ptrdiff_t)used * LABEL_LENGTH, LABEL_LENGTH, "%s",
                sm_window_line(sm_codes_of(array, CODE_BYTES)).text);
    put_int(bytes, SM_MRC_LABEL_COUNT, used + 1);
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
    put_int(bytes, SM_MRC_MODE, array->code_bits > 0 ? CODE_MODE : FLOAT_MODE);
    put_int(bytes, SM_MRC_SPACE_GROUP, 1);
    put_int(bytes, SM_MRC_VERSION, 20140);
    put_statistics(bytes, array);
    put_place(bytes, &array->geometry);
    if (array->code_bits > 0)
        put_window(bytes, array);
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
                                 .keeps_geometry = true,
                                 .least_code_bytes = CODE_BYTES,
                                 .recognizes = recognizes,
                                 .list = list,
                                 .describe = sm_describe_tilt_series,
                                 .stamp = sm_stamp_tilt_series,
                                 .read_dense = read_dense,
                                 .lay_out = lay_out};
