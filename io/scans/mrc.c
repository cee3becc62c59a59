/* MRC stacks and volumes, and the angles of a tilt series. */
#include "io/scans/keys.h"

#include <stdlib.h>
#include <string.h>

/* Offsets in the header. */
enum {
    MODE = 12,
    GRID = 28,
    CELL = 40,
    CELL_ANGLES = 52,
    ORDER = 64,
    LEAST = 76,
    SPACE_GROUP = 88,
    EXTRA = 92,
    KIND = 104,
    VERSION = 108,
    INTS = 128,
    IMOD = 152,
    MARK = 208,
    STAMP = 212,
    RMS = 216,
    LABELS = 224,
    HEADER = 1024
};
#define ANGSTROM 1e-7

/* The files that may hold a tilt series' angles, from the most trusted. */
static const char *const side_files[] = {".tlt", ".rawtlt", ".mdoc"};

typedef struct {
    const unsigned char *bytes;
    bool is_big;
    sm_number_type type;
    int64_t shape[3], extra;
} header;

static double field(const header *self, char kind, int size, int64_t at) {
    return sm_number_at(sm_type_of(kind, size, self->is_big), self->bytes + at, 0);
}

static bool read_header(sm_context *context, const sm_source *source, header *out) {
    *out = (header){source->head};
    if (source->size < HEADER)
        return sm_bad_input(context, "the file is cut short: an MRC header has 1024 bytes");
    /* Old files have no stamp, and no axis is 65536 long. */
    out->is_big = source->head[STAMP] == 0x11 ||
                  (source->head[STAMP] != 0x44 && field(out, 'u', 4, 0) > 0xffff);
    for (int axis = 0; axis < 3; axis++) {
        out->shape[2 - axis] = (int64_t)field(out, 'i', 4, 4 * (int64_t)axis);
        double order = field(out, 'i', 4, ORDER + 4 * (int64_t)axis);
        if (out->shape[2 - axis] < 1 || (order != 0 && order != axis + 1))
            return sm_bad_input(
                context, "the MRC header is damaged, or its axes are not in the order x, y, z");
    }
    int mode = (int)field(out, 'i', 4, MODE);
    bool is_unsigned =
        field(out, 'i', 4, IMOD) == 1146047817 && fmod(field(out, 'i', 4, IMOD + 4), 2) == 0;
    if (mode != 0 && mode != 1 && mode != 2 && mode != 6 && mode != 12)
        return sm_bad_input(
            context, "its MRC mode is %d; sysmat reads the real modes 0, 1, 2, 6 and 12", mode);
    out->type = sm_type_of((char)(mode == 2 || mode == 12                   ? 'f'
                                  : mode == 6 || (mode == 0 && is_unsigned) ? 'u'
                                                                            : 'i'),
                           mode == 0   ? 1
                           : mode == 2 ? 4
                                       : 2,
                           out->is_big);
    out->extra = (int64_t)field(out, 'u', 4, EXTRA);
    return sm_check_claim(context, 3, out->shape, out->type.size,
                          source->size - HEADER - out->extra, false);
}

static bool list(sm_context *context, sm_source *source) {
    header own;
    return read_header(context, source, &own) &&
           sm_add_item(context, source, "", SM_DENSE, own.shape[0] > 1 ? 3 : 2,
                       own.shape + (own.shape[0] == 1));
}

/* In mm. A cell of one Angstrom a pixel is what programs write when they do not know. */
static double cell_pixel(const header *own, int64_t axis) {
    double size = field(own, 'f', 4, CELL + 4 * axis) / field(own, 'i', 4, GRID + 4 * axis);
    return size > 0 && size < 1e20 && size != 1 ? size * ANGSTROM : NAN;
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    header own;
    if (!read_header(context, source, &own))
        return false;
    sm_file_cursor cursor = {source->descriptor, HEADER + own.extra};
    if (sm_allocate_window(context, source, array, item->rank, item->shape))
        sm_fill_window(context, source->window, array, own.type, cursor);
    for (int axis = 0; axis < 3 && field(&own, 'i', 4, SPACE_GROUP) == 1 && cell_pixel(&own, 0) > 0;
         axis++)
        array->geometry.pixel[axis] =
            isnan(cell_pixel(&own, axis)) ? cell_pixel(&own, 0) : cell_pixel(&own, axis);
    return sm_ok(context);
}

/* The record of each image after the header. Returns the axis's angle from y, or NaN. */
static double read_records(sm_context *context, sm_source *source, const header *own,
                           sm_scan_facts *facts) {
    int64_t views = own->shape[0], ints = (int64_t)field(own, 'i', 2, INTS),
            reals = (int64_t)field(own, 'i', 2, INTS + 2);
    sm_pool scratch = {0};
    unsigned char *bytes = sm_new(context, &scratch, own->extra + 8, unsigned char);
    sm_read_at(context, source->descriptor, HEADER, bytes, (size_t)own->extra);
    header records = {bytes, own->is_big};
    bool is_new = sm_ok(context) && memcmp(own->bytes + KIND, "FEI", 3) == 0 &&
                  field(&records, 'i', 4, 0) >= 164,
         is_old = !is_new && ints == 0 && reals == 32;
    int64_t each = is_new                        ? (int64_t)field(&records, 'i', 4, 0)
                   : is_old                      ? 128
                   : reals % 2 == 1 && ints >= 2 ? ints
                                                 : 0;
    double *angles = each > 0 && each * views <= own->extra
                         ? sm_new(context, &source->pool, views, double)
                         : NULL,
           axis = NAN;
    for (int64_t view = 0; angles && view < views; view++) {
        angles[view] = is_new   ? field(&records, 'f', 8, view * each + 100)
                       : is_old ? field(&records, 'f', 4, view * each)
                                : field(&records, 'i', 2, view * each) / 100;
        facts->angles = angles[view] != angles[0] ? angles : facts->angles;
    }
    if (angles && (is_new || is_old)) {
        double pixel = 1000 * (is_new ? field(&records, 'f', 8, 156) : field(&records, 'f', 4, 44));
        facts->bin_width = pixel > 1e-12 && pixel < 1 ? pixel : facts->bin_width;
        axis = is_new ? field(&records, 'f', 8, 140) : field(&records, 'f', 4, 40);
    }
    sm_pool_free(&scratch);
    return axis;
}

static double labelled_axis(const char *text, double otherwise) {
    const char *at = strcasestr(text, "axisangle=") ? strcasestr(text, "axisangle=")
                                                    : strcasestr(text, "axis angle =");
    return at ? sm_to_double(strchr(at, '=') + 1, &at) : otherwise;
}

/* SerialEM's sections may be in any order. */
static double read_mdoc(sm_context *context, sm_source *source, const char *path,
                        sm_scan_facts *facts, double axis) {
    sm_scan_keys keys = sm_read_scan_keys(context, &source->pool, path, "");
    int64_t views = facts->shape[0];
    double *angles = sm_new(context, &source->pool, views, double);
    bool *is_seen = sm_new(context, &source->pool, views, bool);
    facts->angle_count = 0;
    for (int64_t i = 0; is_seen && i < keys.count; i++) {
        const sm_scan_keys one = {context, &keys.keys[i], 1, ""};
        if (strncmp(one.keys->section, "zvalue=", 7) != 0)
            continue;
        int64_t view = strtoll(one.keys->section + 7, NULL, 10);
        if (strcmp(one.keys->name, "rotationangle") == 0 && isnan(axis))
            axis = sm_key_number(&one, "RotationAngle", NAN) - 90;
        if (strcmp(one.keys->name, "tiltangle") != 0)
            continue;
        if (view < 0 || view >= views || is_seen[view]) {
            sm_bad_input(context,
                         "ZValue %" PRId64 " is there twice, or is not among the %" PRId64
                         " images",
                         view, views);
            break;
        }
        is_seen[view] = true;
        angles[view] = sm_key_number(&one, "TiltAngle", NAN);
        facts->angle_count++;
    }
    facts->angles = angles;
    if (isnan(facts->bin_width) && keys.count > 0)
        facts->bin_width = ANGSTROM * sm_key_number(&keys, "PixelSpacing", NAN);
    if (!sm_ok(context))
        sm_blame(context, path);
    return axis;
}

static bool describe(sm_context *context, sm_source *source, sm_scan_facts *facts) {
    header own;
    if (!read_header(context, source, &own) || own.shape[0] == 1)
        return sm_ok(context);
    memcpy(facts->shape, own.shape, sizeof own.shape);
    facts->bin_width = cell_pixel(&own, 0);
    facts->angle_count = own.shape[0];
    double axis =
        own.extra > 0 && own.extra < 1 << 28 ? read_records(context, source, &own, facts) : NAN;
    char labels[HEADER - LABELS + 1] = "";
    for (int i = 0; i < HEADER - LABELS; i++)
        labels[i] = (char)(own.bytes[LABELS + i] ? own.bytes[LABELS + i] : ' ');
    axis = labelled_axis(labels, axis == 0 ? NAN : axis);
    const char *list = NULL;
    for (int i = 0; i < SM_COUNT(side_files) && !list; i++)
        list = sm_find_sibling(context, &source->pool, source->label, side_files[i]);
    if (list && sm_ends_with(list, ".mdoc"))
        axis = read_mdoc(context, source, list, facts, axis);
    else if (list)
        facts->angles = sm_read_angle_lines(context, &source->pool, list, -1, &facts->angle_count);
    if (facts->angle_count != own.shape[0])
        return sm_bad_input(context, "it has %" PRId64 " images, and %s has %" PRId64 " angles",
                            own.shape[0], list, facts->angle_count);
    facts->row_height = facts->bin_width;
    facts->may_have_background = true;
    facts->kind = facts->angles ? "MRC tilt series" : NULL;
    facts->geometry = facts->angles ? "parallel" : NULL;
    /* An aligned stack has its axis along y. */
    axis = sm_ends_with(source->label, ".ali") ? 0 : axis;
    facts->doubts_axes = !(fabs(axis) <= 360);
    if (!facts->doubts_axes) {
        facts->axes = fabs(remainder(axis, 180)) > 45 ? "view,bin,row" : NULL;
        facts->turn[0] = remainder(axis, 90);
        facts->doubts_roll = true;
    }
    return sm_ok(context);
}

static uint64_t stamp_side_files(sm_context *context, const sm_source *source, uint64_t stamp) {
    sm_pool scratch = {0};
    for (int i = 0; i < SM_COUNT(side_files); i++)
        stamp =
            sm_stamp_path(stamp, sm_find_sibling(context, &scratch, source->label, side_files[i]));
    sm_pool_free(&scratch);
    return stamp;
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
    put_float(bytes, LEAST, is_known ? low : 0);
    put_float(bytes, LEAST + 4, is_known ? high : -1);
    put_float(bytes, LEAST + 8, is_known ? sum / count : -2);
    put_float(bytes, RMS, is_known ? sqrt(fmax(squares / count - pow(sum / count, 2), 0)) : -1);
}

static int64_t lay_out(sm_context *context, sm_output *output, const char *path,
                       const sm_array *array) {
    (void)path;
    unsigned char bytes[HEADER] = {0};
    int64_t sizes[3];
    sm_image_sizes(array, sizes);
    sizes[2] = sm_array_count(array) / sizes[0] / sizes[1];
    for (int axis = 0; axis < 3; axis++) {
        double pixel = array->geometry.has_no_unit ? 0 : array->geometry.pixel[axis];
        if (sizes[axis] > INT32_MAX)
            sm_bad_input(context, "an axis of an MRC file is shorter than 2^31");
        put_int(bytes, 4 * axis, sizes[axis]);
        put_int(bytes, GRID + 4 * axis, sizes[axis]);
        put_float(bytes, CELL + 4 * axis, (double)sizes[axis] * (pixel > 0 ? pixel / ANGSTROM : 1));
        put_float(bytes, CELL_ANGLES + 4 * axis, 90);
        put_int(bytes, ORDER + 4 * axis, axis + 1);
    }
    put_int(bytes, MODE, 2);
    put_int(bytes, SPACE_GROUP, 1);
    put_int(bytes, VERSION, 20140);
    put_statistics(bytes, array);
    memcpy(bytes + MARK, sm_is_big_endian() ? "MAP \x11\x11" : "MAP \x44\x44", 7);
    sm_output_write(context, output, bytes, HEADER);
    return HEADER;
}

static bool recognizes(const sm_source *source) {
    static const char *const endings[] = {".mrc", ".mrcs", ".st", ".ali", ".rec"};
    bool is_named = false;
    for (int i = 0; i < SM_COUNT(endings); i++)
        is_named |= sm_ends_with(source->path, endings[i]);
    return !source->head_text && !source->reading.raw_shape.is_given &&
           (is_named || memcmp(source->head + MARK, "MAP ", 4) == 0);
}

const sm_format sm_mrc_format = {.name = "MRC",
                                 .extensions = ".mrc .rec",
                                 .reads_parts = true,
                                 .recognizes = recognizes,
                                 .list = list,
                                 .describe = describe,
                                 .stamp = stamp_side_files,
                                 .read_dense = read_dense,
                                 .lay_out = lay_out};
