#include "sysmat/matrix/generate.h"

#include "sysmat/base/random.h"
#include "sysmat/matrix/fold_scan.h"

#include <string.h>

enum { SAMPLES = 400 };

/* Traces a stored row into the reader's scratch storage. */
static sm_weights trace_stored_row(sm_context *context, const sm_matrix *matrix, int32_t row,
                                   sm_reader *reader) {
    sm_setup padded = matrix->scan->setup;
    padded.counts.size[2] = sm_fold_planes(&matrix->fold, &matrix->shape);
    sm_ray ray = {.bin =
                      sm_bin_of(&matrix->shape, (int32_t)sm_fold_target(&matrix->fold, row, 0, 0))};
    sm_weights found = sm_trace(context, matrix->tracer, matrix->scan, &padded, padded.counts.model,
                                &ray, &reader->scratch[0]);
    /* The beams of one row meet the same voxels. */
    if (!reader->takes_any_order || sm_beam_count(&padded, &matrix->scan->tables, ray.bin.row) > 1)
        found.count =
            sm_tidy_list(context, found.columns, found.values, found.count, &reader->scratch[1]);
    return found;
}

static bool compute_block(const sm_matrix *matrix, sm_context *context, int64_t index,
                          bool by_columns, sm_reader *reader) {
    (void)by_columns;
    const sm_block *block = &matrix->blocks[index];
    sm_sparse *rows = &reader->rows;
    int64_t used = 0;
    for (int32_t row = 0; row < block->rows; row++) {
        sm_weights found = trace_stored_row(context, matrix, block->first_row + row, reader);
        if (!sm_sparse_resize(context, rows, block->rows, used + found.count))
            return false;
        memcpy(rows->indices + used, found.columns, (size_t)found.count * sizeof(int32_t));
        memcpy(rows->weights + used, found.values, (size_t)found.count * sizeof(float));
        used += found.count;
        rows->starts[row + 1] = (int32_t)used;
    }
    return true;
}

static double typical_row(sm_context *context, const sm_matrix *matrix) {
    sm_reader reader = {0};
    int32_t rows = matrix->fold.rows, count = SM_MIN(rows, SAMPLES);
    double total = 0;
    for (int32_t i = 0; i < count && sm_ok(context); i++) {
        int32_t row = count == rows ? i : (int32_t)(sm_scramble((uint64_t)i) % (uint64_t)rows);
        total += (double)trace_stored_row(context, matrix, row, &reader).count;
    }
    sm_reader_free(&reader);
    return total / count;
}

bool sm_generate(sm_context *context, sm_matrix *matrix, sm_tracer *tracer) {
    matrix->read = compute_block;
    matrix->tracer = tracer;
    return sm_fold_scan(context, &matrix->pool, matrix->scan, matrix->may_fold, &matrix->fold) &&
           sm_cut_blocks(context, matrix, NULL, typical_row(context, matrix));
}

double sm_typical_ray(sm_context *context, const sm_scan *scan, sm_tracer *tracer) {
    sm_buffer storage = {0};
    double total = 0;
    for (uint64_t i = 0; i < SAMPLES && sm_ok(context); i++) {
        sm_ray ray = {
            sm_bin_of(&scan->shape, (int64_t)(sm_scramble(i) % (uint64_t)sm_rows(&scan->shape)))};
        total += sm_columns(&scan->shape) > INT32_MAX
                     ? 4.0 * scan->shape.image[0]
                     : (double)sm_trace(context, tracer, scan, &scan->setup,
                                        scan->setup.counts.model, &ray, &storage)
                           .count;
    }
    sm_buffer_free(&storage);
    return total / SAMPLES;
}
