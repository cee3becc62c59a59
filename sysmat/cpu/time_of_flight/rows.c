#include "sysmat/cpu/time_of_flight/rows.h"

#include "sysmat/cpu/time_of_flight/segment.h"
#include "sysmat/model/timing.h"

#include <string.h>

typedef struct {
    const sm_task *task;
    const sm_timing_table *table;
    const sm_tof_image *image;
    const bool *is_own; /* [block] */
    sm_tof_rows *out;
    sm_setup setup; /* with the planes of the stored rows */
} loader;

static sm_tof_line line_of(const loader *self, int32_t stored, int lane) {
    const sm_matrix *matrix = self->task->matrix;
    sm_bin at =
        sm_bin_of(&matrix->shape, SM_MAX(sm_fold_target(&matrix->fold, stored, lane, 0), 0));
    return sm_tof_line_of(&self->setup, &matrix->scan->tables, at.view, at.row, at.bin,
                          self->table->steps, self->table->step);
}

static int reversed_lanes(const loader *self, int32_t stored, const double *direction) {
    const sm_fold *fold = &self->task->matrix->fold;
    int bits = 0;
    for (int lane = 1; lane < fold->lanes; lane++) {
        int element = fold->elements[lane % fold->order];
        double moved[] = {element & SM_SWAP ? -direction[1] : direction[0],
                          element & SM_SWAP ? -direction[0] : direction[1],
                          lane < fold->order ? direction[2] : -direction[2]};
        moved[0] *= element & SM_FLIP_COLUMN ? -1 : 1;
        moved[1] *= element & SM_FLIP_ROW ? -1 : 1;
        sm_tof_line own = line_of(self, stored, lane);
        bits |= (sm_dot(moved, own.direction) < 0) << lane;
    }
    return bits;
}

/* Adds a row to its block, and puts the tile of each of its weights in place of its column.
 * `keys` has room for twice its weights, and `steps` for them once. */
static void hold_row(const loader *self, int64_t index, int32_t row, sm_sparse *from,
                     uint64_t *keys, float *steps) {
    const sm_matrix *matrix = self->task->matrix;
    const sm_fold *fold = &matrix->fold;
    sm_tof_block *block = &self->out->blocks[index];
    const int32_t stored = matrix->blocks[index].first_row + row, first = from->starts[row];
    const int32_t count = from->starts[row + 1] - first, area = (int32_t)sm_plane(&matrix->shape);
    const int64_t used = (int64_t)sm_fold_shifts(fold, stored) * fold->lanes;
    sm_tof_line line = line_of(self, stored, 0);
    sm_tof_row *to = &block->rows[row];
    *to = (sm_tof_row){.first = first,
                       .count = count,
                       .start = block->floats,
                       .length = SM_TOF_LANES * (int32_t)sm_divide_up(used, SM_TOF_LANES),
                       .reversed = reversed_lanes(self, stored, line.direction)};
    block->floats += (int64_t)matrix->shape.times * to->length;
    for (int lane = 0; lane < fold->lanes; lane++) {
        to->subset_of[lane] = sm_lane_subset(self->task, stored, lane);
        if (to->subset_of[lane] >= 0)
            block->is_in_subset[to->subset_of[lane]] = true;
    }
    for (int32_t i = 0; i < count; i++) {
        steps[i] = sm_step_of(&line, from->indices[first + i]);
        keys[i] = (uint64_t)steps[i] << 32 | (uint64_t)i;
    }
    uint64_t *order = sm_sort_keys(keys, keys + count, count);
    for (int32_t i = 0; i < count; i++) {
        int32_t own = (int32_t)(order[i] & INT32_MAX), column = from->indices[first + own];
        block->places[first + i] =
            column % area * self->image->pitch + self->image->plane_places[column / area];
        block->weights[first + i] = from->weights[first + own];
        block->steps[first + i] = steps[own];
        order[i] = (uint64_t)self->image->tile_of[column % area];
    }
    for (int32_t i = 0; i < count; i++)
        from->indices[first + i] = (int32_t)order[i];
}

/* Counts each tile's pieces into next[tile]; or with `pieces`, puts them where that says. The
 * indices of `rows` are tiles. */
static void cut_pieces(const sm_sparse *rows, int32_t *next, sm_tof_piece *pieces) {
    for (int32_t row = 0; row < rows->lists; row++) {
        for (int32_t first = rows->starts[row], end; first < rows->starts[row + 1]; first = end) {
            int32_t tile = rows->indices[first];
            end = first + 1;
            while (end < rows->starts[row + 1] && rows->indices[end] == tile)
                end++;
            if (pieces)
                pieces[next[tile]] = (sm_tof_piece){row, first, end - first};
            next[tile]++;
        }
    }
}

static void *hold(sm_context *context, const loader *self, int64_t count, size_t size) {
    return sm_hold_piece(context, &self->out->memory, (size_t)count * size);
}

static void hold_block(sm_context *context, void *user, int64_t index, sm_reader *reader) {
    const loader *self = user;
    sm_sparse *from = &reader->rows;
    sm_tof_block *block = &self->out->blocks[index];
    if (!self->is_own[index])
        return;
    int32_t longest = 0;
    for (int32_t row = 0; row < from->lists; row++)
        longest = SM_MAX(longest, from->starts[row + 1] - from->starts[row]);
    const int tiles = self->image->tiles;
    block->rows = hold(context, self, from->lists, sizeof(sm_tof_row));
    block->places = hold(context, self, from->entries, sizeof(int64_t));
    block->weights = hold(context, self, from->entries, sizeof(float));
    block->steps = hold(context, self, from->entries, sizeof(float));
    block->tile_starts = hold(context, self, tiles + 2, sizeof(int32_t));
    block->is_in_subset = hold(context, self, self->task->subsets, sizeof(bool));
    uint64_t *keys = sm_reserve(context, &reader->scratch[0], 2 * (int64_t)longest, uint64_t);
    float *steps = sm_reserve(context, &reader->scratch[1], longest, float);
    if (!sm_ok(context))
        return;
    for (int32_t row = 0; row < from->lists; row++)
        hold_row(self, index, row, from, keys, steps);
    cut_pieces(from, block->tile_starts + 2, NULL);
    for (int tile = 0; tile < tiles; tile++)
        block->tile_starts[tile + 2] += block->tile_starts[tile + 1];
    block->pieces = hold(context, self, block->tile_starts[tiles + 1], sizeof(sm_tof_piece));
    if (block->pieces)
        cut_pieces(from, block->tile_starts + 1, block->pieces);
}

bool sm_hold_tof_rows(sm_context *context, sm_pool *pool, const sm_task *task,
                      const sm_timing_table *table, const sm_tof_image *image, sm_tof_rows *self) {
    const sm_matrix *matrix = task->matrix;
    double bytes =
        18.0 * (double)sm_stored_entries(matrix) + (double)sizeof(sm_tof_row) * matrix->fold.rows;
    sm_require_memory(context, bytes, "the weights of time-of-flight sinograms");
    *self = (sm_tof_rows){.blocks = sm_new(context, pool, matrix->block_count, sm_tof_block),
                          .memory = sm_new_weight_cache(INFINITY, bytes)};
    loader loading = {.task = task,
                      .table = table,
                      .image = image,
                      .is_own = sm_deal_blocks(context, pool, task),
                      .out = self,
                      .setup = matrix->scan->setup};
    loading.setup.counts.size[2] = sm_fold_planes(&matrix->fold, &matrix->shape);
    if (!sm_ok(context) || !sm_visit_blocks(context, matrix, "loading", hold_block, &loading))
        return false;
    for (int64_t index = 0; index < matrix->block_count; index++) {
        self->blocks[index].start = self->floats;
        self->floats += self->blocks[index].floats;
    }
    return true;
}
