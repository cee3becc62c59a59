#include "io/arrays/npy.h"

#include "io/file/format.h"

#include <stdlib.h>
#include <string.h>

enum { LONGEST_HEADER = 16384 };

/* What follows `'key':` in a Python dict, or "". */
static const char *value_of(const char *dict, const char *key) {
    const char *at = strstr(dict, key);
    if (!at)
        return "";
    at += strlen(key);
    at += strspn(at, "'\" ");
    return *at == ':' ? at + 1 + strspn(at + 1, " ") : "";
}

static bool parse_type(const char *text, sm_npy_header *header) {
    if (*text == '[') {
        header->remark = "a record array; save its fields as the columns of a plain one";
        return true;
    }
    if ((*text != '\'' && *text != '"') || !text[1] || !strchr("<>|=", text[1]) || !text[2])
        return false;
    char kind = text[2];
    long size = strtol(text + 3, NULL, 10);
    bool is_big = text[1] == '>' || (text[1] != '<' && sm_is_big_endian());
    header->type = sm_type_of((char)(kind == 'b' ? 'u' : kind),
                              size > 0 && size < 4096 ? (int)size : 0, is_big);
    const sm_number_type half = sm_type_of('f', header->type.size / 2, is_big);
    header->is_complex = kind == 'c' && sm_type_is_readable(half);
    if (!sm_type_is_readable(header->type))
        header->remark = kind == 'c'   ? SM_COMPLEX_REMARK
                         : kind == 'O' ? "pickled Python objects, which sysmat never loads"
                                       : "not real numbers";
    if (header->is_complex)
        header->type = half;
    return true;
}

static bool parse_shape(const char *text, sm_npy_header *header) {
    if (*text++ != '(')
        return false;
    for (text += strspn(text, " "); *text != ')'; text += strspn(text, "L, ")) {
        size_t digits = strspn(text, "0123456789");
        if (digits == 0 || digits > 18)
            return false;
        header->rank = SM_MIN(header->rank + 1, SM_COUNT(header->shape));
        header->shape[header->rank - 1] = strtoll(text, NULL, 10);
        text += digits;
    }
    return true;
}

bool sm_read_npy_header(sm_context *context, sm_byte_reader *read, void *source,
                        sm_npy_header *header) {
    unsigned char start[12];
    char dict[LONGEST_HEADER + 1];
    *header = (sm_npy_header){0};
    if (!read(context, source, start, 8))
        return false;
    int width = start[6] == 1 ? 2 : 4;
    if (memcmp(start, "\x93NUMPY", 6) != 0 || start[6] < 1 || start[6] > 3)
        return sm_bad_input(context, "it is not an NPY array of version 1, 2 or 3");
    if (!read(context, source, start + 8, (size_t)width))
        return false;
    size_t length = sm_load_little(start + 8, width);
    if (length > LONGEST_HEADER)
        return sm_bad_input(context, "its NPY header is longer than the limit, %d bytes",
                            LONGEST_HEADER);
    if (!read(context, source, dict, length))
        return false;
    dict[length] = '\0';
    header->bytes = 8 + width + (int64_t)length;
    const char *order = value_of(dict, "fortran_order");
    header->is_fortran = strncmp(order, "True", 4) == 0;
    if (!parse_type(value_of(dict, "descr"), header) ||
        !parse_shape(value_of(dict, "shape"), header) ||
        (!header->is_fortran && strncmp(order, "False", 5) != 0))
        return sm_bad_input(context, "its NPY header is damaged");
    return true;
}

bool sm_read_npy_values(sm_context *context, sm_byte_reader *read, void *source,
                        const sm_npy_header *header, int64_t available, bool is_precise,
                        sm_array *array) {
    if (header->remark)
        return sm_bad_input(context, "it is %s", header->remark);
    int64_t shape[SM_COUNT(header->shape)];
    for (int axis = 0; axis < header->rank; axis++)
        shape[axis] = header->shape[header->is_fortran ? header->rank - 1 - axis : axis];
    return sm_check_claim(context, header->rank, header->shape, header->type.size,
                          available - header->bytes, false) &&
           sm_array_allocate(context, array, header->rank, shape, is_precise) &&
           sm_array_fill(context, array, header->type, read, source) &&
           (!header->is_fortran || sm_array_reverse(context, array));
}

bool sm_stream_npy_values(sm_context *context, sm_byte_reader *read, void *source,
                          const sm_npy_header *header, int64_t available, sm_value_sink *sink) {
    if (header->remark && !header->is_complex)
        return sm_bad_input(context, "it is %s", header->remark);
    sm_value_layout layout = {.is_fortran = header->is_fortran, .is_complex = header->is_complex};
    return sm_check_claim(context, header->rank, header->shape,
                          header->type.size * (header->is_complex ? 2 : 1),
                          available - header->bytes, false) &&
           sm_begin_values(context, sink, &layout, header->rank, header->shape) &&
           sm_stream_bytes(context, sink, &layout, header->type, read, source);
}

void sm_make_npy_header(char *bytes, const char *type, int rank, const int64_t *shape) {
    sm_label sizes = {""};
    for (size_t axis = 0, used = 0; axis < (size_t)rank; axis++, used = strlen(sizes.text))
        sm_snprintf(sizes.text + used, sizeof sizes.text - used, "%" PRId64 ",", shape[axis]);
    sm_snprintf(bytes, SM_NPY_HEADER_BYTES,
                "\x93NUMPY....{'descr': '%c%s', 'fortran_order': False, 'shape': (%s), }",
                type[0] == 'S'       ? '|'
                : sm_is_big_endian() ? '>'
                                     : '<',
                type, sizes.text);
    size_t length = strlen(bytes);
    memset(bytes + length, ' ', SM_NPY_HEADER_BYTES - length);
    bytes[SM_NPY_HEADER_BYTES - 1] = '\n';
    sm_store_little((unsigned char *)bytes + 6, 2, 1);
    sm_store_little((unsigned char *)bytes + 8, 2, SM_NPY_HEADER_BYTES - 10);
}

static bool recognizes(const sm_source *source) {
    return memcmp(source->head, "\x93NUMPY", 6) == 0 || sm_ends_with(source->path, ".npy");
}

static bool read_part(sm_context *context, sm_source source, const sm_npy_header *header,
                      sm_file_cursor cursor, sm_array *array) {
    int64_t shape[SM_MOST_AXES], last = header->rank - 1;
    for (int axis = 0; axis <= last; axis++)
        shape[axis] = header->shape[header->is_fortran ? last - axis : axis];
    if (header->is_fortran)
        source.window.axis = (int)last - source.window.axis;
    return sm_check_claim(context, header->rank, shape, header->type.size,
                          source.size - header->bytes, false) &&
           sm_allocate_window(context, &source, array, header->rank, shape) &&
           sm_fill_window(context, source.window, array, header->type, cursor) &&
           (!header->is_fortran || sm_array_reverse(context, array));
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    (void)item;
    sm_file_cursor cursor = {source->descriptor, 0};
    sm_npy_header header;
    if (sm_read_npy_header(context, sm_read_on, &cursor, &header)) {
        if (!header.remark && header.rank > 0 && header.rank <= SM_MOST_AXES)
            read_part(context, *source, &header, cursor, array);
        else
            sm_read_npy_values(context, sm_read_on, &cursor, &header, source->size,
                               source->is_precise, array);
        if (sm_ok(context) && header.type.kind == 'u')
            sm_decode(sm_find_window_line(source->head, SM_NPY_HEADER_BYTES), array);
    }
    return sm_ok(context);
}

static bool stream(sm_context *context, sm_source *source, const sm_item *item,
                   sm_value_sink *sink) {
    (void)item;
    sm_file_cursor cursor = {source->descriptor, 0};
    sm_npy_header header;
    return sm_read_npy_header(context, sm_read_on, &cursor, &header) &&
           sm_stream_npy_values(context, sm_read_on, &cursor, &header, source->size, sink);
}

static int64_t lay_out(sm_context *context, sm_output *output, const char *path,
                       const sm_array *array) {
    (void)path;
    char header[SM_NPY_HEADER_BYTES];
    const sm_codes coding = sm_codes_of(array, 1);
    const char type[] = {coding.greatest > 0 ? 'u' : 'f', (char)('0' + coding.bytes), '\0'};
    sm_make_npy_header(header, type, array->rank, array->shape);
    /* The header is a line of Python, so the window can end it as a comment. */
    if (coding.greatest > 0) {
        sm_label line = sm_window_line(coding);
        char *start = header + sizeof header - 1 - strlen(line.text);
        start[-2] = '#';
        for (const char *letter = line.text; *letter; letter++)
            *start++ = *letter;
    }
    sm_output_write(context, output, header, sizeof header);
    return sizeof header;
}

const sm_format sm_npy_format = {.name = "NPY",
                                 .extensions = ".npy",
                                 .reads_parts = true,
                                 .least_code_bytes = 1,
                                 .recognizes = recognizes,
                                 .read_dense = read_dense,
                                 .stream = stream,
                                 .lay_out = lay_out};
