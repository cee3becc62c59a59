#include "sysmat/base/array.h"

#include "sysmat/base/fours.h"
#include "sysmat/base/tuning.h"

#include <string.h>

sm_array *sm_array_begin(sm_context *context, const char *name) {
    sm_array *array = sm_new_owner(context, sm_array);
    if (array) {
        array->name = sm_print(context, &array->pool, "%s", name);
        array->acquisition = sm_silent_acquisition();
    }
    return sm_array_finish(context, array);
}

bool sm_array_allocate(sm_context *context, sm_array *array, int rank, const int64_t *shape,
                       bool is_precise) {
    if (rank < 0 || rank > SM_MOST_AXES)
        return sm_bad_input(context, "the array has %d axes; the limit is %d", rank, SM_MOST_AXES);
    double count = 1;
    for (int axis = 0; axis < rank; axis++) {
        if (shape[axis] < 1)
            return sm_bad_input(context, "the array is empty");
        array->shape[axis] = shape[axis];
        count *= (double)shape[axis];
    }
    array->rank = rank;
    if (!sm_require_memory(context, count * (is_precise ? 8 : 4), "the array"))
        return false;
    if (is_precise)
        array->precise = sm_new(context, &array->pool, count, double);
    else
        array->values = sm_new(context, &array->pool, count, float);
    return sm_ok(context);
}

sm_array *sm_array_finish(sm_context *context, sm_array *array) {
    if (sm_ok(context))
        return array;
    sysmat_array_free(array);
    return NULL;
}

sm_array *sm_array_new(sm_context *context, int rank, const int64_t *shape) {
    sm_array *array = sm_array_begin(context, "the array");
    if (array)
        sm_array_allocate(context, array, rank, shape, false);
    return sm_array_finish(context, array);
}

int64_t sm_array_count(const sm_array *array) {
    int64_t count = 1;
    for (int axis = 0; axis < array->rank; axis++)
        count *= array->shape[axis];
    return count;
}

static int threads_for(const sm_context *context, int64_t count) {
    return count > SM_PARALLEL_LENGTH ? sm_threads(context) : 1;
}

/* Gathers `runs` runs of `length` bytes, whose starts are `stride` bytes apart. */
static void gather_runs(int threads, int64_t runs, int64_t length, int64_t stride, const void *from,
                        void *to) {
    const int64_t pieces = sm_divide_up(length, SM_PARALLEL_LENGTH);
#pragma omp parallel for num_threads(threads)
    for (int64_t i = 0; i < runs * pieces; i++) {
        int64_t run = i / pieces, first = i % pieces * SM_PARALLEL_LENGTH;
        memcpy((char *)to + run * length + first, (const char *)from + run * stride + first,
               (size_t)SM_MIN(length - first, SM_PARALLEL_LENGTH));
    }
}

static void permute(int threads, int rank, const int64_t *from_shape, const int *order, size_t size,
                    const void *from, void *to) {
    int64_t from_stride[SM_MOST_AXES], shape[] = {1, 1, 1, 1}, stride[] = {0, 0, 0, 0};
    for (int64_t axis = rank - 1, step = (int64_t)size; axis >= 0; step *= from_shape[axis--])
        from_stride[axis] = step;
    for (int axis = 0; axis < rank; axis++) {
        shape[SM_MOST_AXES - rank + axis] = from_shape[order[axis]];
        stride[SM_MOST_AXES - rank + axis] = from_stride[order[axis]];
    }
#pragma omp parallel for num_threads(threads)
    for (int64_t line = 0; line < shape[0] * shape[1] * shape[2]; line++) {
        char *out = (char *)to + line * shape[3] * (int64_t)size;
        const char *in = (const char *)from + line / shape[2] / shape[1] * stride[0] +
                         line / shape[2] % shape[1] * stride[1] + line % shape[2] * stride[2];
        if (stride[3] == (int64_t)size) {
            memcpy(out, in, (size_t)shape[3] * size);
            continue;
        }
        for (int64_t i = 0; i < shape[3]; i++, in += stride[3], out += size)
            size == sizeof(float) ? memcpy(out, in, sizeof(float)) : memcpy(out, in, size);
    }
}

void sm_permute_axes(int rank, const int64_t *from_shape, const int *order, size_t size,
                     const void *from, void *to) {
    permute(1, rank, from_shape, order, size, from, to);
}

bool sm_array_permute(sm_context *context, sm_array *array, const int *order) {
    size_t size = array->precise ? sizeof(double) : sizeof(float),
           count = (size_t)sm_array_count(array);
    void *values = array->precise ? (void *)array->precise : (void *)array->values;
    int64_t shape[SM_MOST_AXES];
    memcpy(shape, array->shape, sizeof shape);
    sm_pool scratch = {0};
    sm_require_memory(context, (double)count * (double)size, "reordering the array");
    void *copy = sm_allocate(context, &scratch, count, size);
    if (!copy)
        return false;
    for (int axis = 0; axis < array->rank; axis++)
        array->shape[axis] = shape[order[axis]];
    const int threads = threads_for(context, (int64_t)count);
    void *kinds[] = {values, array->counts};
    for (int kind = 0; kind < SM_COUNT(kinds) && kinds[kind]; kind++) {
        gather_runs(threads, 1, (int64_t)(count * size), 0, kinds[kind], copy);
        permute(threads, array->rank, shape, order, size, copy, kinds[kind]);
    }
    sm_pool_free(&scratch);
    return true;
}

bool sm_array_reverse(sm_context *context, sm_array *array) {
    int last = array->rank - 1;
    return sm_array_permute(context, array, (int[]){last, last - 1, last - 2, last - 3});
}

bool sm_set_time_frames(sm_context *context, sm_array *array, const sm_time_frame *frames,
                        int64_t count) {
    sm_time_frame *own = count > 0 ? sm_new(context, &array->pool, count, sm_time_frame) : NULL;
    if (own)
        memcpy(own, frames, (size_t)count * sizeof *own);
    array->meaning.frames = own;
    array->meaning.frame_count = own ? count : 0;
    return sm_ok(context);
}

sm_array *sm_array_part(sm_context *context, const sm_array *array, sm_window window) {
    sm_array *part = sm_array_begin(context, array->name);
    if (!part)
        return NULL;
    sm_array own = *part;
    *part = *array;
    part->pool = own.pool;
    part->name = own.name;
    part->white = part->dark = NULL;
    part->counts = NULL;
    if (array->rank == 4 && array->meaning.frame_count == array->shape[0] && window.axis == 0 &&
        window.end > 0)
        sm_set_time_frames(context, part, array->meaning.frames + window.first,
                           window.end - window.first);
    else
        sm_set_time_frames(context, part, array->meaning.frames, array->meaning.frame_count);
    int64_t outer = 1, inner = sm_array_count(array), length = 1, taken = 1;
    if (window.end > 0) {
        for (int axis = 0; axis < window.axis; axis++)
            outer *= array->shape[axis];
        part->whole_length = length = array->shape[window.axis];
        part->part_first = window.first;
        part->shape[window.axis] = taken = window.end - window.first;
        inner /= outer * length;
    }
    const int64_t layer_bytes = inner * (int64_t)sizeof(float);
    if (sm_array_allocate(context, part, array->rank, part->shape, false))
        gather_runs(threads_for(context, sm_array_count(part)), outer, taken * layer_bytes,
                    length * layer_bytes, array->values + window.first * inner, part->values);
    return sm_array_finish(context, part);
}

sm_array *sm_array_copy(sm_context *context, const sm_array *array) {
    return sm_array_part(context, array, (sm_window){0});
}

void sm_drop_pandas_header(sm_context *context, sm_array *table) {
    if (!table->may_have_header)
        return;
    int64_t width = sysmat_array_size(table, 1);
    if (table->precise)
        table->precise += width;
    else
        table->values += width;
    table->shape[0]--;
    table->may_have_header = false;
    sm_note(context, "%s: its first line numbers the columns, and is taken as a header",
            table->name);
}

sysmat_array *sysmat_array_new(sysmat_context *context, int rank, const int64_t *shape) {
    sm_context_reset(context);
    return sm_array_new(context, rank, shape);
}

int sysmat_array_rank(const sysmat_array *array) {
    return array->rank;
}

int64_t sysmat_array_size(const sysmat_array *array, int axis) {
    return axis >= 0 && axis < array->rank ? array->shape[axis] : 1;
}

float *sysmat_array_values(sysmat_array *array) {
    return array->values;
}

void sysmat_array_free(sysmat_array *array) {
    if (!array)
        return;
    sysmat_array_free(array->white);
    sysmat_array_free(array->dark);
    sm_pool_free(&array->pool);
}

void sm_transpose(int64_t rows, int64_t columns, const float *from, int64_t from_pitch, float *to,
                  int64_t to_pitch) {
    enum { BLOCK = 32 };
    for (int64_t top = 0; top < rows; top += BLOCK) {
        for (int64_t left = 0; left < columns; left += 4) {
            int64_t row = top, end = SM_MIN(top + BLOCK, rows), width = SM_MIN(columns - left, 4);
            for (; width == 4 && row + 4 <= end; row += 4) {
                sm_four four[4];
                for (int i = 0; i < 4; i++)
                    four[i] = *(const sm_four *)(from + (row + i) * from_pitch + left);
                sm_transpose_fours(four);
                for (int i = 0; i < 4; i++)
                    *(sm_four *)(to + (left + i) * to_pitch + row) = four[i];
            }
            for (; row < end; row++)
                for (int64_t i = left; i < left + width; i++)
                    to[i * to_pitch + row] = from[row * from_pitch + i];
        }
    }
}
