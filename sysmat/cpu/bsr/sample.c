#include "sysmat/cpu/bsr/sample.h"

#include "sysmat/base/random.h"

#include <string.h>

/* Each row is taken with the chance `share`. */
static bool is_taken(int64_t row, uint64_t seed, double share) {
    sm_random random = sm_random_stream(seed, (uint64_t)row);
    return sm_random_uniform(&random) < share;
}

static void take_rows(sm_context *context, sm_pool *pool, const sm_sparse *rows, uint64_t seed,
                      double share, sm_sampled_block *out) {
    int32_t count = 0, entries = 0;
    for (int32_t row = 0; row < rows->lists; row++) {
        if (is_taken(row, seed, share)) {
            count++;
            entries += rows->starts[row + 1] - rows->starts[row];
        }
    }
    out->starts = sm_new(context, pool, (int64_t)count + 1 + entries, int32_t);
    if (!out->starts)
        return;
    out->columns = out->starts + count + 1;
    for (int32_t row = 0; row < rows->lists; row++) {
        int32_t length = rows->starts[row + 1] - rows->starts[row];
        if (length == 0 || !is_taken(row, seed, share))
            continue;
        memcpy(out->columns + out->entries, rows->indices + rows->starts[row],
               (size_t)length * sizeof(int32_t));
        out->entries += length;
        out->starts[++out->rows] = out->entries;
    }
}

/* One at random from each of `count` stretches, since even steps could meet only like views. */
static int64_t block_at(const sm_matrix *matrix, int64_t index, int64_t count) {
    int64_t first = matrix->block_count * index / count;
    int64_t end = matrix->block_count * (index + 1) / count;
    return first + (int64_t)(sm_scramble((uint64_t)index) % (uint64_t)(end - first));
}

bool sm_take_row_sample(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                        int64_t most_blocks, double entries, sm_row_sample *sample) {
    int64_t count = SM_MIN(matrix->block_count, most_blocks);
    *sample = (sm_row_sample){sm_new(context, pool, count, sm_sampled_block), count};
    if (!sample->blocks)
        return false;
    double available = 1;
    for (int64_t i = 0; i < count; i++)
        available += (double)matrix->blocks[block_at(matrix, i, count)].entries;
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_reader reader = {0};
#pragma omp for schedule(dynamic)
        for (int64_t i = 0; i < count; i++) {
            int64_t block = block_at(matrix, i, count);
            /* Samples of two sizes are independent, so one can test what the other has shown. */
            uint64_t seed = sm_scramble((uint64_t)entries) + (uint64_t)block;
            if (sm_read_rows(context, matrix, block, &reader))
                take_rows(context, pool, &reader.rows, seed, entries / available,
                          &sample->blocks[i]);
        }
        sm_reader_free(&reader);
    }
    return sm_ok(context);
}
