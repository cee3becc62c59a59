#include "io/complex_arrays.h"

typedef struct {
    sm_value_sink sink;
    sm_array **halves;
    const char *name;
    sm_value_layout layout;
    sm_value_cursor cursor;
} splitter;

static bool begin(sm_value_sink *sink, sm_context *context, const sm_value_layout *layout) {
    splitter *self = (splitter *)sink;
    if (!layout->is_complex)
        return false;
    self->layout = *layout;
    int64_t stride = 1;
    for (int axis = layout->rank - 1; axis >= 0; axis--) {
        self->cursor.strides[axis] = stride;
        stride *= layout->shape[axis];
    }
    for (int half = 0; half < 2; half++) {
        self->halves[half] = sm_array_begin(context, self->name);
        if (self->halves[half])
            sm_array_allocate(context, self->halves[half], layout->rank, layout->shape, false);
    }
    return sm_ok(context);
}

static bool take(sm_value_sink *sink, sm_context *context, const double *numbers, int64_t values) {
    splitter *self = (splitter *)sink;
    for (int64_t i = 0; i < values; i++) {
        self->halves[0]->values[self->cursor.offset] = (float)numbers[2 * i];
        self->halves[1]->values[self->cursor.offset] = (float)numbers[2 * i + 1];
        sm_next_value(&self->cursor, &self->layout);
    }
    return sm_ok(context);
}

bool sm_read_complex(sm_context *context, const char *text, sm_source *source, sm_array **halves) {
    const sm_item *item = sm_find_complex_item(source);
    splitter self = {.sink = {.begin = begin, .take = take}, .halves = halves, .name = text};
    halves[0] = halves[1] = NULL;
    if (item)
        source->format->stream(context, source, item, &self.sink);
    sm_blame(context, text);
    if (!halves[0] || !halves[1] || !sm_ok(context))
        return false;
    halves[0]->is_column_major = halves[1]->is_column_major = source->format->is_column_major;
    return true;
}
