#include "io/emission/interfile_values.h"

#include "io/file/file.h"
#include "io/file/numbers.h"
#include "io/file/text_file.h"

#include <string.h>
#include <unistd.h>

enum { BLOCK_BYTES = 2048 };

static bool read_type(sm_context *context, const sm_interfile *header, sm_number_type *type) {
    const char *name = sm_interfile_text(header, "number format", 0);
    const char *order = sm_interfile_text(header, "imagedata byte order", 0);
    double size = sm_interfile_number(context, header, "number of bytes per pixel", 0, 0);
    char kind = '?';
    if (!name || sm_same_word(name, "unsigned integer"))
        kind = 'u';
    else if (sm_same_word(name, "signed integer"))
        kind = 'i';
    else if (sm_ends_with(name, "float"))
        kind = 'f';
    bool is_big = !order || sm_same_word(order, "BIGENDIAN");
    *type = sm_type_of(kind, size >= 1 && size <= 8 ? (int)size : 0, is_big);
    if (!sm_type_is_readable(*type) || (!is_big && !sm_same_word(order, "LITTLEENDIAN")))
        return sm_bad_input(
            context, "its number format, bytes per pixel or byte order is missing or unknown");
    const char *keys[] = {"data compression", "data encode"};
    for (int i = 0; i < SM_COUNT(keys); i++) {
        const char *packing = sm_interfile_text(header, keys[i], 0);
        if (packing && !sm_same_word(packing, "none"))
            sm_bad_input(context, "its '%s' is '%.20s'; unpack its values", keys[i], packing);
    }
    return sm_ok(context);
}

/* The first of some keys, up to a NULL, that mean the same. */
static double any_number(sm_context *context, const sm_interfile *header, const char *const *keys,
                         double otherwise) {
    for (; *keys; keys++)
        if (sm_interfile_text(header, *keys, 0))
            return sm_interfile_number(context, header, *keys, 0, otherwise);
    return otherwise;
}

int64_t sm_interfile_data_offset(sm_context *context, const sm_interfile *header) {
    double bytes =
        any_number(context, header,
                   (const char *[]){"data offset in bytes[1]", "data offset in bytes", NULL}, 0);
    double blocks = BLOCK_BYTES * sm_interfile_number(context, header, "data starting block", 0, 0);
    if (bytes != 0 && blocks != 0 && bytes != blocks)
        return sm_bad_input(context,
                            "its 'data offset in bytes' is %.0f, and its 'data starting block' "
                            "is at byte %.0f",
                            bytes, blocks);
    double offset = bytes != 0 ? bytes : blocks;
    if (offset < 0 || offset > 1e15 || offset != floor(offset))
        return sm_bad_input(context, "its data offset is impossible");
    return (int64_t)offset;
}

/* A value is its stored number times `slope` and its plane's factor, plus `intercept`. */
typedef struct {
    double slope, intercept;
    const double *factors;
    int64_t factor_count; /* 1, or one for each plane */
} scaling;

/* 'quantification units' is a factor to STIR and CASToR, and a word, such as Bq/ml, to others. */
static double read_quantification(const sm_interfile *header) {
    const char *text = sm_interfile_text(header, "quantification units", 0);
    sm_label copy;
    sm_snprintf(copy.text, sizeof copy.text, "%s", text ? text : "");
    double value = 1;
    return sm_parse_typed_number(copy.text, &value) ? value : 1;
}

static void read_factors(sm_context *context, sm_interfile *header, int64_t planes, scaling *out) {
    const char *key = "image scaling factor[1]";
    if (!sm_interfile_text(header, key, 0))
        key = "image scaling factor";
    const char *text = sm_interfile_text(header, key, 0);
    if (text && *text == '{') {
        out->factors = sm_interfile_list(context, header, key, 0, &out->factor_count);
        if (!out->factors || (out->factor_count != 1 && out->factor_count != planes))
            sm_bad_input(context,
                         "'%s' must list one number, or one for each of %" PRId64 " planes", key,
                         planes);
        return;
    }
    double *one = sm_new(context, &header->pool, 1, double);
    if (one)
        *one = sm_interfile_number(context, header, key, 0, 1);
    out->factors = one;
    out->factor_count = 1;
}

static bool read_scaling(sm_context *context, sm_interfile *header, int64_t planes, scaling *out) {
    out->slope = any_number(context, header,
                            (const char *[]){"data rescale slope", "rescale slope", NULL}, 1);
    out->intercept = any_number(context, header,
                                (const char *[]){"data rescale offset", "data rescale intercept",
                                                 "rescale intercept", NULL},
                                0);
    read_factors(context, header, planes, out);
    if (!sm_ok(context))
        return false;
    /* STIR writes one factor under both keys, and refuses a header in which they differ. */
    double units = read_quantification(header);
    bool are_ones = true, are_units = true;
    for (int64_t i = 0; i < out->factor_count; i++) {
        are_ones &= out->factors[i] == 1;
        are_units &= fabs(out->factors[i] - units) <= 1e-5 * fabs(units);
    }
    if (are_ones)
        out->slope *= units;
    else if (units != 1 && !are_units)
        sm_bad_input(context, "its 'quantification units' and 'image scaling factor' differ");
    if (out->slope == 0 || !isfinite(out->slope))
        sm_bad_input(context, "its 'data rescale slope' or 'quantification units' is impossible");
    return sm_ok(context);
}

static void scale_values(const scaling *how, sm_array *array) {
    if (how->slope == 1 && how->intercept == 0 && how->factor_count == 1 && how->factors[0] == 1)
        return;
    int64_t count = sm_array_count(array), each = count / how->factor_count;
    for (int64_t i = 0; i < count; i++) {
        double value = sm_array_at(array, i) * how->slope * how->factors[i / each] + how->intercept;
        sm_array_store(array, i, (sm_number_type){'f', sizeof value, false}, &value, 1);
    }
}

static void warn_of_rest(sm_context *context, const sm_interfile *header, const char *path,
                         int64_t bytes) {
    const char *windows = sm_interfile_text(header, "number of energy windows", 0);
    if (windows && strcmp(windows, "1") != 0)
        sm_warn(context,
                "%s: its 'number of energy windows' is %.20s, and only the first is read; 'data "
                "offset in bytes' picks another",
                header->path, windows);
    else
        sm_warn(context, "%s is %" PRId64 " bytes longer than its header says", path, bytes);
}

bool sm_read_interfile_values(sm_context *context, sm_interfile *header, int rank,
                              const int64_t *shape, bool is_precise, sm_array *array) {
    const char *counts[] = {"number of time frames", "number of image data types",
                            "number of time windows"};
    for (int i = 0; i < SM_COUNT(counts); i++)
        if (sm_interfile_number(context, header, counts[i], 0, 1) > 1)
            sm_bad_input(context, "it has several %s; save one in each file",
                         counts[i] + strlen("number of "));
    sm_number_type type;
    scaling how = {0};
    const char *path = sm_interfile_data_file(context, &header->pool, header);
    sm_file_cursor cursor = {.offset = sm_interfile_data_offset(context, header)};
    if (!read_type(context, header, &type) ||
        !read_scaling(context, header, rank == 3 ? shape[0] : 1, &how))
        return false;
    int64_t size = 0;
    cursor.descriptor = sm_open_input(context, path, &size);
    if (cursor.descriptor >= 0) {
        if (sm_check_claim(context, rank, shape, type.size, size - cursor.offset, false) &&
            sm_array_allocate(context, array, rank, shape, is_precise) &&
            sm_array_fill(context, array, type, sm_read_on, &cursor) && cursor.offset < size)
            warn_of_rest(context, header, path, size - cursor.offset);
        close(cursor.descriptor);
    }
    if (sm_ok(context))
        scale_values(&how, array);
    sm_blame(context, path);
    return sm_ok(context);
}
