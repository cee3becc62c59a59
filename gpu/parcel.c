#include "gpu/parcel.h"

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

bool sm_plan_parcels(sm_context *context, sm_pool *pool, const sm_task *task, double most_entries,
                     int64_t most_rows, sm_parcels *plan) {
    const sm_matrix *matrix = task->matrix;
    sm_pool scratch = {0};
    sm_buffer pairs = {0};
    const bool *is_mine = sm_deal_blocks(context, &scratch, task);
    int32_t *marks = sm_new(context, &scratch, 2 * (int64_t)task->subsets, int32_t);
    uint64_t *keys = sm_new(context, &scratch, 2 * matrix->block_count, uint64_t);
    int32_t *blocks = sm_new(context, pool, matrix->block_count, int32_t), count = 0;
    *plan = (sm_parcels){.parcels = sm_new(context, pool, matrix->block_count, sm_parcel)};
    int64_t pair_count = 0;
    for (int32_t block = 0; sm_ok(context) && block < matrix->block_count; block++, pair_count = 0)
        if (is_mine[block])
            keys[count++] = mark_subsets(context, task, block, block, marks, &pairs, &pair_count)
                                << 32 |
                            (uint32_t)block;
    const uint64_t *sorted = count ? sm_sort_keys(keys, keys + count, count) : NULL;
    sm_parcel *parcel = NULL;
    for (int32_t i = 0; i < count; i++) {
        const sm_block *block = &matrix->blocks[blocks[i] = (int32_t)(uint32_t)sorted[i]];
        if (!parcel || sorted[i] >> 32 != sorted[i - 1] >> 32 ||
            (double)(parcel->entries + block->entries) > most_entries ||
            parcel->rows + block->rows > most_rows)
            *(parcel = &plan->parcels[plan->count++]) = (sm_parcel){.blocks = blocks + i};
        parcel->block_count++;
        parcel->rows += block->rows;
        parcel->entries += block->entries;
        for (int32_t row = 0; row < block->rows; row++)
            parcel->shifts =
                SM_MAX(parcel->shifts, sm_fold_shifts(&matrix->fold, block->first_row + row));
        mark_subsets(context, task, blocks[i], plan->count - 1, marks + task->subsets, &pairs,
                     &pair_count);
    }
    sm_gather_lists(context, pool, pairs.bytes, pair_count, task->subsets, &plan->of_subset);
    sm_buffer_free(&pairs);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static int64_t stored_columns(const sm_matrix *matrix) {
    return sm_plane(&matrix->shape) * sm_fold_planes(&matrix->fold, &matrix->shape);
}

static bool make_room(sm_context *context, sm_packer *packer, int32_t blocks) {
    if (packer->with_columns && !packer->column_ends)
        packer->column_ends =
            sm_new(context, &packer->pool, stored_columns(packer->matrix), int32_t);
    sm_reader *readers = blocks > packer->reader_count
                             ? sm_new(context, &packer->pool, 2 * (int64_t)blocks, sm_reader)
                             : NULL;
    if (readers) {
        for (int32_t i = 0; i < packer->reader_count; i++)
            readers[i] = packer->readers[i];
        packer->readers = readers;
        packer->reader_count = 2 * blocks;
    }
    return sm_ok(context);
}

bool sm_decode_parcel(sm_context *context, sm_packer *packer, sm_parcel *parcel) {
    if (!make_room(context, packer, parcel->block_count))
        return false;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int32_t i = 0; i < parcel->block_count; i++)
        (packer->with_columns ? sm_read_both : sm_read_rows)(
            context, packer->matrix, parcel->blocks[i], &packer->readers[i]);
    if (!sm_ok(context))
        return false;
    if (packer->with_columns)
        memset(packer->column_ends, 0, (size_t)stored_columns(packer->matrix) * sizeof(int32_t));
    parcel->entries = parcel->columns = 0;
    for (const sm_reader *reader = packer->readers; reader < packer->readers + parcel->block_count;
         reader++) {
        const sm_sparse *columns = &reader->columns;
        parcel->entries += reader->rows.entries;
        for (int32_t list = 0; packer->with_columns && list < columns->lists; list++) {
            int32_t length = columns->starts[list + 1] - columns->starts[list];
            parcel->columns += length > 0 && packer->column_ends[columns->ids[list]] == 0;
            packer->column_ends[columns->ids[list]] += length;
        }
    }
    return true;
}

static void pack_columns(sm_packer *packer, const sm_parcel *parcel, void *const *arrays) {
    int32_t *ids = arrays[SM_COLUMN_IDS], *starts = arrays[SM_COLUMN_STARTS],
            *indices = arrays[SM_COLUMN_INDICES];
    int32_t *next = packer->column_ends, first_row = 0;
    float *weights = arrays[SM_COLUMN_WEIGHTS];
    starts[0] = 0;
    for (int32_t column = 0, list = 0; list < parcel->columns; column++) {
        if (next[column] == 0)
            continue;
        ids[list] = column;
        starts[list + 1] = starts[list] + next[column];
        next[column] = starts[list++];
    }
    for (const sm_reader *reader = packer->readers; reader < packer->readers + parcel->block_count;
         reader++) {
        const sm_sparse *columns = &reader->columns;
        for (int32_t list = 0; list < columns->lists; list++) {
            for (int32_t i = columns->starts[list]; i < columns->starts[list + 1]; i++) {
                int32_t to = next[columns->ids[list]]++;
                indices[to] = first_row + columns->indices[i];
                weights[to] = columns->weights[i];
            }
        }
        first_row += reader->rows.lists;
    }
}

void sm_pack_parcel(sm_packer *packer, const sm_parcel *parcel, void *const *arrays) {
    int32_t *stored_rows = arrays[SM_STORED_ROWS], *starts = arrays[SM_ROW_STARTS];
    starts[0] = 0;
    for (int32_t i = 0; i < parcel->block_count; i++) {
        const sm_sparse *rows = &packer->readers[i].rows;
        int32_t base = starts[0];
        memcpy((int32_t *)arrays[SM_ROW_INDICES] + base, rows->indices,
               (size_t)rows->entries * sizeof(int32_t));
        memcpy((float *)arrays[SM_ROW_WEIGHTS] + base, rows->weights,
               (size_t)rows->entries * sizeof(float));
        for (int32_t row = 0; row < rows->lists; row++) {
            *stored_rows++ = packer->matrix->blocks[parcel->blocks[i]].first_row + row;
            *++starts = base + rows->starts[row + 1];
        }
    }
    if (packer->with_columns)
        pack_columns(packer, parcel, arrays);
}

void sm_packer_free(sm_packer *packer) {
    for (int32_t i = 0; i < packer->reader_count; i++)
        sm_reader_free(&packer->readers[i]);
    sm_pool_free(&packer->pool);
    *packer = (sm_packer){.matrix = packer->matrix, .with_columns = packer->with_columns};
}

size_t sm_parcel_bytes(const sm_packer *packer, const sm_parcel *parcel, int array) {
    const int64_t lengths[] = {parcel->rows,    parcel->rows + 1, parcel->entries,
                               parcel->entries, parcel->columns,  parcel->columns + 1,
                               parcel->entries, parcel->entries};
    size_t bytes = 0;
    for (int i = 0; i < (packer->with_columns ? SM_PARCEL_ARRAYS : SM_COLUMN_IDS); i++)
        bytes += array == i || array == SM_PARCEL_ARRAYS ? 4 * (size_t)lengths[i] : 0;
    return bytes;
}
