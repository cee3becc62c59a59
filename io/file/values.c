#include "io/file/values.h"

enum { PIECE = 2048 };

bool sm_begin_values(sm_context *context, sm_value_sink *sink, sm_value_layout *layout, int rank,
                     const int64_t *shape) {
    if (rank < 0 || rank > SM_MOST_STREAMED_AXES)
        return sm_bad_input(context, "the array has more than %d axes, which is the limit",
                            SM_MOST_STREAMED_AXES);
    double count = 1;
    layout->rank = rank;
    for (int axis = 0; axis < rank; axis++) {
        if (shape[axis] < 1)
            return sm_bad_input(context, "the array is empty");
        layout->shape[axis] = shape[axis];
        count *= (double)shape[axis];
    }
    if (count > 0x1p53)
        return sm_bad_input(context, "the array has over 2^53 values, which is the limit");
    return sm_ok(context) && sink->begin(sink, context, layout);
}

bool sm_stream_bytes(sm_context *context, sm_value_sink *sink, const sm_value_layout *layout,
                     sm_number_type type, sm_byte_reader *read, void *source) {
    unsigned char bytes[PIECE * sizeof(long double)];
    double numbers[PIECE];
    const int64_t each = layout->is_complex ? 2 : 1, total = each * sm_value_count(layout);
    for (int64_t first = 0; first < total; first += PIECE) {
        const int64_t count = SM_MIN(PIECE, total - first);
        if (!read(context, source, bytes, (size_t)(count * type.size)))
            return false;
        for (int64_t i = 0; i < count; i++)
            numbers[i] = sm_number_at(type, bytes, i);
        if (!sink->take(sink, context, numbers, count / each))
            return false;
    }
    return true;
}

bool sm_stream_memory(sm_context *context, sm_value_sink *sink, const sm_value_layout *layout,
                      sm_number_type type, const void *real, const void *imaginary) {
    double numbers[2 * PIECE];
    const int64_t total = sm_value_count(layout);
    for (int64_t first = 0; first < total; first += PIECE) {
        const int64_t count = SM_MIN(PIECE, total - first);
        double *next = numbers;
        for (int64_t i = first; i < first + count; i++) {
            *next++ = sm_number_at(type, real, i);
            if (imaginary)
                *next++ = sm_number_at(type, imaginary, i);
        }
        if (!sink->take(sink, context, numbers, count))
            return false;
    }
    return true;
}
