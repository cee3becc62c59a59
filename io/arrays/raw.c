/* Bare numbers, with the shape and type that the options state. */
#include "io/file/format.h"

#include <stdlib.h>
#include <string.h>

static bool recognizes(const sm_source *source) {
    bool is_described = source->head_text || sm_ends_with(source->path, ".mat");
    return sm_ends_with(source->path, ".raw") || sm_ends_with(source->path, ".bin") ||
           (source->reading.raw_shape.is_given &&
            (!is_described || source->reading.raw_offset.is_given));
}

static bool read_dense(sm_context *context, const sm_source *source, const sm_item *item,
                       sm_array *array) {
    (void)item;
    double sizes[4];
    int rank = sm_sizes(source->reading.raw_shape, sizes);
    const char *name = sm_text_of(source->reading.raw_type);
    if (rank == 0 || !name)
        return sm_bad_input(context,
                            "a raw file says nothing of itself; give --raw-shape and --raw-type");
    sm_number_type type = sm_type_of((char)(name[0] | 0x20),
                                     (int)strtol(name + strcspn(name, "123456789"), NULL, 10) / 8,
                                     sm_is_word(source->reading.raw_order, "big"));
    int64_t shape[SM_MOST_AXES];
    double bytes = type.size;
    for (int axis = 0; axis < rank; axis++) {
        shape[axis] = (int64_t)sizes[axis];
        bytes *= sizes[axis];
    }
    double offset = sm_number_or(source->reading.raw_offset, 0);
    if (offset + bytes != (double)source->size)
        return sm_bad_input(
            context,
            "it has %" PRId64
            " bytes, but --raw-shape %s of %s needs %.0f, after a --raw-offset of %.0f",
            source->size, sm_shape_label(rank, shape).text, name, bytes, offset);
    sm_file_cursor cursor = {source->descriptor, (int64_t)offset};
    if (sm_allocate_window(context, source, array, rank, shape))
        sm_fill_window(context, source->window, array, type, cursor);
    return sm_ok(context);
}

static int64_t lay_out(sm_context *context, sm_output *output, const char *path,
                       const sm_array *array) {
    (void)context, (void)output, (void)path, (void)array;
    return 0;
}

const sm_format sm_raw_format = {.name = "raw",
                                 .extensions = ".raw .bin",
                                 .reads_parts = true,
                                 .drops_window = true,
                                 .least_code_bytes = 1,
                                 .recognizes = recognizes,
                                 .read_dense = read_dense,
                                 .lay_out = lay_out};
