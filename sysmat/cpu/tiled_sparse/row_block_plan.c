/* Which rows make up each row block, and which bins its slots stand for. */
#include "sysmat/cpu/tiled_sparse/row_block.h"

#include "sysmat/base/tuning.h"

#include <string.h>

/* Idle lanes agree with any subset. Joining a row block settles the lanes that it had left open. */
static bool try_to_join(sm_row_block *row_block, const int32_t *subset_of, int lanes) {
    for (int lane = 0; lane < lanes; lane++)
        if (subset_of[lane] >= 0 && row_block->subset_of[lane] >= 0 &&
            subset_of[lane] != row_block->subset_of[lane])
            return false;
    for (int lane = 0; lane < lanes; lane++)
        row_block->subset_of[lane] = SM_MAX(row_block->subset_of[lane], subset_of[lane]);
    return true;
}

/* A block's row blocks. */
typedef struct {
    sm_buffer row_blocks;
    int32_t count;
} split;

/* `rows` has room for the block's rows. */
static void split_block(sm_context *context, const sm_task *task, const sm_tiling *tiling,
                        int64_t index, int32_t *rows, split *out, sm_buffer *scratch) {
    enum { MOST_TRIED = 256 };
    const sm_fold *fold = &task->matrix->fold;
    const sm_block *block = &task->matrix->blocks[index];
    int32_t *row_block_of = sm_reserve(context, scratch, block->rows, int32_t), count = 0;
    sm_row_block *row_blocks = NULL;
    for (int32_t row = 0; row < block->rows; row++) {
        row_blocks = sm_reserve(context, &out->row_blocks, count + 1, sm_row_block);
        if (!row_blocks)
            return;
        int32_t subset_of[SM_MOST_FOLD_LANES] = {0};
        for (int lane = 0; lane < fold->lanes; lane++)
            subset_of[lane] = sm_lane_subset(task, block->first_row + row, lane);
        int32_t at = count - 1, last = SM_MAX(0, count - MOST_TRIED);
        while (at >= last && !try_to_join(&row_blocks[at], subset_of, fold->lanes))
            at--;
        if (at < last) {
            at = count++;
            row_blocks[at] = (sm_row_block){.block = index, .bands = 1};
            memcpy(row_blocks[at].subset_of, subset_of, sizeof subset_of);
        }
        row_block_of[row] = at;
        row_blocks[at].row_count++;
        row_blocks[at].slots +=
            (size_t)sm_fold_shifts(fold, block->first_row + row) * (size_t)tiling->lanes.pitch;
    }
    for (int32_t at = 0; at < count; at++) {
        row_blocks[at].bytes =
            (7.0 * (double)block->entries / block->rows + 32) * row_blocks[at].row_count;
        row_blocks[at].rows = rows;
        rows += row_blocks[at].row_count;
        row_blocks[at].row_count = 0;
    }
    for (int32_t row = 0; row < block->rows; row++) {
        sm_row_block *row_block = &row_blocks[row_block_of[row]];
        row_block->rows[row_block->row_count++] = row;
    }
    out->count = count;
}

/* Fills in the row blocks of this rank's blocks, and their count. */
static void split_blocks(sm_context *context, sm_pool *pool, const sm_task *task,
                         const sm_tiling *tiling, int32_t *rows, sm_row_blocks *plan) {
    const sm_matrix *matrix = task->matrix;
    sm_pool scratch = {0};
    const bool *is_mine = sm_deal_blocks(context, &scratch, task);
    split *splits = sm_new(context, &scratch, matrix->block_count, split);
    int64_t blocks = splits ? matrix->block_count : 0, count = 0;
#pragma omp parallel num_threads(sm_threads(context)) reduction(+ : count)
    {
        sm_buffer own = {0};
#pragma omp for schedule(dynamic) nowait
        for (int64_t block = 0; block < blocks; block++) {
            if (is_mine[block])
                split_block(context, task, tiling, block, rows + matrix->blocks[block].first_row,
                            &splits[block], &own);
            count += splits[block].count;
        }
        sm_buffer_free(&own);
    }
    plan->row_blocks = sm_new(context, pool, count, sm_row_block);
    for (int64_t block = 0; block < blocks; block++) {
        const sm_row_block *found = splits[block].row_blocks.bytes;
        for (int32_t at = 0; plan->row_blocks && at < splits[block].count; at++)
            plan->row_blocks[plan->count++] = found[at];
        sm_buffer_free(&splits[block].row_blocks);
    }
    sm_pool_free(&scratch);
}

static void lay_slots(sm_context *context, const sm_tiling *tiling, sm_row_blocks *plan) {
    for (int32_t at = 0; at < plan->count; at++) {
        sm_row_block *row_block = &plan->row_blocks[at];
        if (row_block->slots > INT32_MAX)
            sm_bad_input(context, "%s: a block stands for too many rows", tiling->matrix->name);
        row_block->first_slot = plan->slots;
        plan->slots += row_block->slots * (size_t)tiling->lane_groups;
    }
}

/* A row block's multiply-adds, estimated. */
static double work_of(const sm_matrix *matrix, const sm_row_block *row_block) {
    const sm_block *block = &matrix->blocks[row_block->block];
    return ((double)block->entries / block->rows + 1) * (double)row_block->slots;
}

/* Deals a subset's bands to its row blocks by their work. One in several subsets keeps the most
 * that it gets. */
static void deal_bands(const sm_matrix *matrix, sm_row_blocks *plan, int subset) {
    const sm_lists *lists = &plan->of_subset;
    double total = 0, done = 0;
    for (int64_t i = lists->starts[subset]; i < lists->starts[subset + 1]; i++)
        total += work_of(matrix, &plan->row_blocks[lists->members[i]]);
    double bands = fmin(SM_SUBSET_BANDS, floor(total / SM_BAND_LEAST_WORK));
    int32_t dealt = 0;
    for (int64_t i = lists->starts[subset]; i < lists->starts[subset + 1]; i++) {
        sm_row_block *row_block = &plan->row_blocks[lists->members[i]];
        done += work_of(matrix, row_block);
        int32_t share = (int32_t)round(bands * done / total) - dealt;
        dealt += share;
        row_block->bands = SM_MAX(row_block->bands, SM_MIN(share, row_block->row_count));
    }
}

static void list_by_subset(sm_context *context, sm_pool *pool, const sm_task *task,
                           sm_row_blocks *plan) {
    sm_pool scratch = {0};
    int lanes = task->matrix->fold.lanes;
    uint64_t *pairs = sm_new(context, &scratch, (int64_t)plan->count * lanes, uint64_t);
    int64_t count = 0;
    for (int32_t at = 0; pairs && at < plan->count; at++) {
        const int32_t *subset_of = plan->row_blocks[at].subset_of;
        for (int lane = 0; lane < lanes; lane++) {
            bool is_new = subset_of[lane] >= 0;
            for (int earlier = 0; earlier < lane; earlier++)
                is_new &= subset_of[earlier] != subset_of[lane];
            if (is_new)
                pairs[count++] = (uint64_t)subset_of[lane] << 32 | (uint32_t)at;
        }
    }
    if (pairs)
        sm_gather_lists(context, pool, pairs, count, task->subsets, &plan->of_subset);
    sm_pool_free(&scratch);
}

bool sm_plan_row_blocks(sm_context *context, sm_pool *pool, const sm_task *task,
                        const sm_tiling *tiling, sm_row_blocks *plan) {
    const sm_matrix *matrix = task->matrix;
    *plan = (sm_row_blocks){0};
    int32_t *rows = sm_new(context, pool, matrix->fold.rows, int32_t);
    split_blocks(context, pool, task, tiling, rows, plan);
    lay_slots(context, tiling, plan);
    float *steps = tiling->lanes.is_narrow ? sm_new(context, pool, matrix->fold.rows, float) : NULL;
    for (int32_t at = 0; steps && at < plan->count; at++) {
        plan->row_blocks[at].steps = steps + (plan->row_blocks[at].rows - rows);
        plan->row_blocks[at].bytes *= 0.72;
    }
    list_by_subset(context, pool, task, plan);
    for (int subset = 0; sm_ok(context) && subset < task->subsets; subset++)
        deal_bands(matrix, plan, subset);
    return sm_ok(context);
}

/* Copies one lane of a row, in all of its shifts. `slice` is NULL for a lane that holds none. */
SM_INLINE void move_lane(bool fills, const sm_tiling *tiling, int32_t row, int lane, float *slice,
                         float filler, float *slots) {
    const sm_fold *fold = &tiling->matrix->fold;
    int64_t shifts = sm_fold_shifts(fold, row), pitch = tiling->lanes.pitch;
    int64_t target = slice ? sm_fold_target(fold, row, lane, 0) : -1;
    if (target < 0) {
        for (int64_t shift = 0; fills && shift < shifts; shift++)
            slots[shift * pitch] = filler;
        return;
    }
    int64_t step = shifts > 1 ? sm_fold_target(fold, row, lane, 1) - target : 0;
    for (int64_t shift = 0; shift < shifts; shift++) {
        if (fills)
            slots[shift * pitch] = slice[target + shift * step];
        else
            slice[target + shift * step] = slots[shift * pitch];
    }
}

/* Takes some rows at a time, lane by lane. Their slots stay in cache, and so do the lines of the
 * data that one lane of neighbouring bins reaches. */
SM_INLINE void move_slots(bool fills, const sm_tiling *tiling, const sm_row_block *row_block,
                          float *data, float filler, float *slots) {
    enum { TOGETHER = 256 };
    const sm_matrix *matrix = tiling->matrix;
    const sm_fold *fold = &matrix->fold;
    int pitch = tiling->lanes.pitch;
    int32_t first_row = matrix->blocks[row_block->block].first_row;
    slots += row_block->first_slot;
    for (int lane_group = 0; lane_group < tiling->lane_groups; lane_group++) {
        for (int32_t first = 0; first < row_block->row_count; first += TOGETHER) {
            size_t done = 0;
            for (int i = 0; i < pitch; i++) {
                int layer = lane_group * tiling->lane_group_layers + i / fold->order;
                bool is_used =
                    i / fold->order < tiling->lane_group_layers && layer < tiling->layers;
                int lane = layer % fold->mirrors * fold->order + i % fold->order;
                float *slice =
                    is_used ? data + layer / fold->mirrors * sm_rows(&matrix->shape) : NULL;
                done = 0;
                for (int32_t at = first; at < SM_MIN(first + TOGETHER, row_block->row_count);
                     at++) {
                    int32_t row = first_row + row_block->rows[at];
                    move_lane(fills, tiling, row, lane, slice, filler, slots + done + i);
                    done += (size_t)sm_fold_shifts(fold, row) * (size_t)pitch;
                }
            }
            slots += done;
        }
    }
}

void sm_fill_slots(const sm_tiling *tiling, const sm_row_block *row_block, const float *data,
                   float filler, float *slots) {
    move_slots(true, tiling, row_block, (float *)data, filler, slots);
}

void sm_drain_slots(const sm_tiling *tiling, const sm_row_block *row_block, const float *slots,
                    float *data) {
    move_slots(false, tiling, row_block, data, 0, (float *)slots);
}
