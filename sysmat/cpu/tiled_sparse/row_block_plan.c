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

/* Appends a block's row blocks to `list`. `rows` has room for the block's rows. */
static void split_block(sm_context *context, const sm_task *task, int64_t index, int32_t *rows,
                        sm_buffer *list, int32_t *count, sm_buffer *scratch) {
    enum { MOST_TRIED = 256 };
    const sm_block *block = &task->matrix->blocks[index];
    int32_t first = *count, lanes = task->matrix->fold.lanes;
    int32_t *row_block_of = sm_reserve(context, scratch, block->rows, int32_t);
    sm_row_block *row_blocks = NULL;
    for (int32_t row = 0; row < block->rows; row++) {
        row_blocks = sm_reserve(context, list, *count + 1, sm_row_block);
        if (!row_blocks)
            return;
        int32_t subset_of[SM_MOST_FOLD_LANES] = {0};
        for (int lane = 0; lane < lanes; lane++)
            subset_of[lane] = sm_lane_subset(task, block->first_row + row, lane);
        int32_t at = *count - 1, last = SM_MAX(first, *count - MOST_TRIED);
        while (at >= last && !try_to_join(&row_blocks[at], subset_of, lanes))
            at--;
        if (at < last) {
            at = (*count)++;
            row_blocks[at] = (sm_row_block){.block = index};
            memcpy(row_blocks[at].subset_of, subset_of, sizeof subset_of);
        }
        row_block_of[row] = at;
        row_blocks[at].row_count++;
    }
    for (int32_t at = first; at < *count; at++) {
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
}

static void lay_slots(sm_context *context, const sm_tiling *tiling, sm_row_blocks *plan) {
    const sm_matrix *matrix = tiling->matrix;
    for (sm_row_block *row_block = plan->row_blocks; row_block < plan->row_blocks + plan->count;
         row_block++) {
        int64_t shifts = 0;
        for (int32_t i = 0; i < row_block->row_count; i++)
            shifts += sm_fold_shifts(&matrix->fold, matrix->blocks[row_block->block].first_row +
                                                        row_block->rows[i]);
        if (shifts * tiling->lanes.pitch > INT32_MAX)
            sm_bad_input(context, "%s: a block stands for too many rows", matrix->name);
        row_block->first_slot = plan->slots;
        row_block->slots = (size_t)(shifts * tiling->lanes.pitch);
        plan->slots += row_block->slots * (size_t)tiling->lane_groups;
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
    sm_buffer list = {0}, scratch = {0};
    int32_t count = 0;
    int32_t *rows = sm_new(context, pool, matrix->fold.rows, int32_t);
    const bool *is_mine = sm_deal_blocks(context, pool, task);
    for (int64_t block = 0; sm_ok(context) && block < matrix->block_count; block++)
        if (is_mine[block])
            split_block(context, task, block, rows + matrix->blocks[block].first_row, &list, &count,
                        &scratch);
    *plan = (sm_row_blocks){.row_blocks = sm_new(context, pool, count, sm_row_block)};
    if (plan->row_blocks && list.bytes) {
        plan->count = count;
        memcpy(plan->row_blocks, list.bytes, (size_t)count * sizeof(sm_row_block));
        lay_slots(context, tiling, plan);
        float *steps =
            tiling->lanes.is_narrow ? sm_new(context, pool, matrix->fold.rows, float) : NULL;
        for (int32_t at = 0; steps && at < count; at++) {
            plan->row_blocks[at].steps = steps + (plan->row_blocks[at].rows - rows);
            plan->row_blocks[at].bytes *= 0.72;
        }
    }
    sm_buffer_free(&list);
    sm_buffer_free(&scratch);
    list_by_subset(context, pool, task, plan);
    return sm_ok(context);
}

SM_INLINE void move_slots(bool fills, const sm_tiling *tiling, const sm_row_block *row_block,
                          float *data, float filler, float *slots) {
    const sm_matrix *matrix = tiling->matrix;
    const sm_fold *fold = &matrix->fold;
    int pitch = tiling->lanes.pitch;
    for (int lane_group = 0; lane_group < tiling->lane_groups; lane_group++) {
        float *slot = slots + row_block->first_slot + (size_t)lane_group * row_block->slots;
        int lane_of[SM_MOST_LANES];
        float *slice_of[SM_MOST_LANES];
        for (int i = 0; i < pitch; i++) {
            int layer = lane_group * tiling->lane_group_layers + i / fold->order;
            bool is_used = i / fold->order < tiling->lane_group_layers && layer < tiling->layers;
            lane_of[i] = layer % fold->mirrors * fold->order + i % fold->order;
            slice_of[i] = is_used ? data + layer / fold->mirrors * sm_rows(&matrix->shape) : NULL;
        }
        for (int32_t at = 0; at < row_block->row_count; at++) {
            int32_t row = matrix->blocks[row_block->block].first_row + row_block->rows[at];
            for (int shift = 0; shift < sm_fold_shifts(fold, row); shift++) {
                for (int i = 0; i < pitch; i++, slot++) {
                    int64_t target =
                        slice_of[i] ? sm_fold_target(fold, row, lane_of[i], shift) : -1;
                    if (fills)
                        *slot = target >= 0 ? slice_of[i][target] : filler;
                    else if (target >= 0)
                        slice_of[i][target] = *slot;
                }
            }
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
