/* A dense array as a stream of values, in the order of its file. That needs no room for the array,
 * and so serves matrices. It also carries what an sm_array cannot: more axes, and complex values.
 */
#ifndef SYSMAT_IO_VALUES_H
#define SYSMAT_IO_VALUES_H

#include "io/file/numbers.h"

enum { SM_MOST_STREAMED_AXES = 8 };

typedef struct {
    int64_t shape[SM_MOST_STREAMED_AXES]; /* as the file's own program would print it */
    int rank;
    bool is_fortran; /* the first axis is the fastest in the stream */
    bool is_complex; /* each value is two numbers: the real part, and then the imaginary one */
} sm_value_layout;

/* Either function may end the stream by returning false, with or without an error. */
typedef struct sm_value_sink sm_value_sink;
struct sm_value_sink {
    bool (*begin)(sm_value_sink *self, sm_context *context, const sm_value_layout *layout);
    bool (*take)(sm_value_sink *self, sm_context *context, const double *numbers, int64_t values);
};

static inline int64_t sm_value_count(const sm_value_layout *layout) {
    int64_t count = 1;
    for (int axis = 0; axis < layout->rank; axis++)
        count *= layout->shape[axis];
    return count;
}

/* Gives `layout` this shape, checks it, and begins the stream. */
bool sm_begin_values(sm_context *context, sm_value_sink *sink, sm_value_layout *layout, int rank,
                     const int64_t *shape);

/* These two give all the values of a stream that has begun: from a source of bytes, in which
 * `type` is that of one number; and from memory, where `imaginary` may be NULL. */
bool sm_stream_bytes(sm_context *context, sm_value_sink *sink, const sm_value_layout *layout,
                     sm_number_type type, sm_byte_reader *read, void *source);
bool sm_stream_memory(sm_context *context, sm_value_sink *sink, const sm_value_layout *layout,
                      sm_number_type type, const void *real, const void *imaginary);

/* Follows a stream's place in an array whose axes lie `strides` apart. Starts as {0} but for those.
 */
typedef struct {
    int64_t strides[SM_MOST_STREAMED_AXES], index[SM_MOST_STREAMED_AXES];
    int64_t offset;
} sm_value_cursor;

static inline void sm_next_value(sm_value_cursor *cursor, const sm_value_layout *layout) {
    for (int i = 0; i < layout->rank; i++) {
        const int axis = layout->is_fortran ? i : layout->rank - 1 - i;
        cursor->offset += cursor->strides[axis];
        if (++cursor->index[axis] < layout->shape[axis])
            return;
        cursor->offset -= cursor->index[axis] * cursor->strides[axis];
        cursor->index[axis] = 0;
    }
}

#endif
