#include "gpu/device_batch.h"

#include "sysmat/base/random.h"

#include <string.h>

/* Appends a pair (subset, stamp) for each subset of a block that `marks` does not have at `stamp` +
 * 1 yet, and returns a hash of those subsets. */
static uint64_t mark_subsets(sm_context *context, const sm_task *task, int32_t block, int32_t stamp,
                             int32_t *marks, sm_buffer *pairs, int64_t *count) {
    const sm_block *rows = &task->matrix->blocks[block];
    int lanes = task->matrix->fold.lanes;
    uint64_t hash = 0;
    for (int64_t i = 0; i < (task->subsets > 1 ? (int64_t)rows->rows * lanes : 1); i++) {
        int32_t subset = sm_lane_subset(task, rows->first_row + i / lanes, (int)(i % lanes));
        if (subset < 0 || marks[subset] == stamp + 1 ||
            !sm_reserve(context, pairs, *count + 1, uint64_t))
            continue;
        marks[subset] = stamp + 1;
        hash += sm_scramble((uint64_t)subset);
        ((uint64_t *)pairs->bytes)[(*count)++] = (uint64_t)subset << 32 | (uint32_t)stamp;
    }
    return hash >> 32;
}

bool sm_plan_device_batches(sm_context *context, sm_pool *pool, const sm_task *task,
                            double most_entries, int64_t most_rows, sm_device_batches *plan) {
    const sm_matrix *matrix = task->matrix;
    sm_pool scratch = {0};
    sm_buffer pairs = {0};
    const bool *is_mine = sm_deal_blocks(context, &scratch, task);
    int32_t *marks = sm_new(context, &scratch, 2 * (int64_t)task->subsets, int32_t);
    uint64_t *keys = sm_new(context, &scratch, 2 * matrix->block_count, uint64_t);
    int32_t *blocks = sm_new(context, pool, matrix->block_count, int32_t), count = 0;
    *plan = (sm_device_batches){.device_batches =
                                    sm_new(context, pool, matrix->block_count, sm_device_batch)};
    int64_t pair_count = 0;
    for (int32_t block = 0; sm_ok(context) && block < matrix->block_count; block++, pair_count = 0)
        if (is_mine[block])
            keys[count++] = mark_subsets(context, task, block, block, marks, &pairs, &pair_count)
                                << 32 |
                            (uint32_t)block;
    const uint64_t *sorted = count ? sm_sort_keys(keys, keys + count, count) : NULL;
    sm_device_batch *device_batch = NULL;
    for (int32_t i = 0; i < count; i++) {
        const sm_block *block = &matrix->blocks[blocks[i] = (int32_t)(uint32_t)sorted[i]];
        if (!device_batch || sorted[i] >> 32 != sorted[i - 1] >> 32 ||
            (double)(device_batch->entries + block->entries) > most_entries ||
            device_batch->rows + block->rows > most_rows)
            *(device_batch = &plan->device_batches[plan->count++]) =
                (sm_device_batch){.blocks = blocks + i};
        device_batch->block_count++;
        device_batch->rows += block->rows;
        device_batch->entries += block->entries;
        for (int32_t row = 0; row < block->rows; row++)
            device_batch->shifts =
                SM_MAX(device_batch->shifts, sm_fold_shifts(&matrix->fold, block->first_row + row));
        mark_subsets(context, task, blocks[i], plan->count - 1, marks + task->subsets, &pairs,
                     &pair_count);
    }
    sm_gather_lists(context, pool, pairs.bytes, pair_count, task->subsets, &plan->of_subset);
    sm_buffer_free(&pairs);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

bool sm_pack_device_batch(sm_context *context, const sm_matrix *matrix, const sm_packing *packing,
                          sm_device_batch *device_batch, sm_buffer *out) {
    sm_pool scratch = {0};
    sm_reader *readers = sm_new(context, &scratch, device_batch->block_count, sm_reader);
    int32_t count = readers ? device_batch->block_count : 0;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int32_t i = 0; i < count; i++) {
        (packing->with_columns ? sm_read_both : sm_read_rows)(context, matrix,
                                                              device_batch->blocks[i], &readers[i]);
        for (int k = 0; k < SM_COUNT(readers->scratch); k++)
            sm_buffer_free(&readers[i].scratch[k]);
    }
    device_batch->entries = 0;
    for (int32_t i = 0; i < count; i++)
        device_batch->entries += readers[i].rows.entries;
    if (sm_ok(context))
        packing->pack(context, packing->user, device_batch, readers, out);
    for (int32_t i = 0; i < count; i++)
        sm_reader_free(&readers[i]);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

size_t sm_lay_out_arrays(sm_context *context, int count, const int64_t *lengths, int *starts,
                         sm_buffer *out, int32_t **arrays) {
    int64_t end = 4; /* so that no array starts at 0 */
    for (int i = 0; i < count; end += sm_divide_up(lengths[i++], 4) * 4)
        starts[i] = (int)end;
    if (end > INT32_MAX)
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "a part of this matrix is too large for a GPU; use --backend cpu");
    int32_t *memory = sm_reserve(context, out, end, int32_t);
    if (!memory)
        return 0;
    memset(memory, 0, 4 * (size_t)end);
    for (int i = 0; i < count; i++)
        arrays[i] = memory + starts[i];
    return 4 * (size_t)end;
}
