/* Turns compressed rows into block-sparse ones, a block at a time: count, then fill. */
#include "sysmat/cpu/bsr/weights.h"

#include <string.h>

enum { OCTET_BYTES = SM_OCTET * sizeof(float) + sizeof(uint32_t) };
/* What loading takes besides the weights: for a row, and for a weight of a block at hand. */
enum { ROW_BYTES = 96, BUILDING_BYTES = 32 };

typedef struct {
    const sm_task *task;
    sm_bsr_weights *weights;
    sm_read_bsr_rows read;
    uint64_t *pairs;      /* for each of this rank's rows: its list, and its number */
    int64_t *first_pairs; /* [block] */
} loading;

/* One thread's storage. Starts as {0}. */
typedef struct {
    sm_pool pool;
    sm_reader reader;
    int32_t *positions;             /* [octet of a copy]: in the row at hand */
    sm_buffer octets, destinations; /* of a block's rows, and of its weights within their rows */
    sm_buffer built;                /* a block on its way to the scratch file */
} builder;

/* Lists a row's octets, and returns how many. In one loop, each weight would wait for the last
 * one's entry in `positions`. */
static int32_t list_octets(const int32_t *slots, const int32_t *columns, int32_t length,
                           int32_t *positions, uint32_t *octets, uint32_t *destinations) {
    int32_t count = 0;
    for (int32_t i = 0; i < length; i++) {
        uint32_t slot = destinations[i] = (uint32_t)slots[columns[i]];
        positions[slot / SM_OCTET] = i;
    }
    /* An octet is listed at its last weight. */
    for (int32_t i = 0; i < length; i++) {
        uint32_t octet = octets[count] = destinations[i] / SM_OCTET;
        count += positions[octet] == i;
    }
    for (int32_t i = 0; i < count; i++)
        positions[octets[i]] = i;
    for (int32_t i = 0; i < length; i++) {
        uint32_t slot = destinations[i];
        destinations[i] = (uint32_t)positions[slot / SM_OCTET] * SM_OCTET + slot % SM_OCTET;
    }
    return count;
}

/* Returns the floats that the block's rows need. */
static size_t measure_block(const loading *self, int64_t index, const builder *with) {
    const sm_matrix *matrix = self->task->matrix;
    const sm_bsr_layout *layout = &self->weights->layout;
    const sm_sparse *from = &with->reader.rows;
    uint32_t *octets = with->octets.bytes, *destinations = with->destinations.bytes;
    size_t floats = 0;
    for (int32_t at = 0; at < matrix->blocks[index].rows; at++) {
        int32_t number = matrix->blocks[index].first_row + at;
        int32_t start = from->starts[at], length = from->starts[at + 1] - start;
        const int32_t *columns = from->indices + start;
        int copy = sm_locate_bsr_row(layout, columns, length, &self->read.points[number]);
        sm_bsr_row *row = &self->read.rows[number];
        row->matrix_row = (int32_t)sm_fold_target(&matrix->fold, number, 0, 0);
        row->octets = list_octets(layout->slots + copy * layout->columns, columns, length,
                                  with->positions, octets, destinations + start);
        for (int32_t i = 0; i < row->octets; i++)
            *octets++ += (uint32_t)(copy * layout->copy_octets);
        int64_t list = (int64_t)sm_lane_subset(self->task, number, 0) * layout->copies + copy;
        self->pairs[self->first_pairs[index] + at] = (uint64_t)list << 32 | (uint32_t)number;
        floats += sm_bsr_row_floats(row);
    }
    return floats;
}

static void fill_block(const loading *self, const sm_block *block, const builder *with,
                       float *memory) {
    const sm_sparse *from = &with->reader.rows;
    const uint32_t *octets = with->octets.bytes, *destinations = with->destinations.bytes;
    for (int32_t at = 0; at < block->rows; at++) {
        sm_bsr_row *row = &self->read.rows[block->first_row + at];
        row->weights = memory;
        for (int32_t i = from->starts[at]; i < from->starts[at + 1]; i++)
            memory[destinations[i]] = from->weights[i];
        memcpy(sm_bsr_places(row), octets, (size_t)row->octets * sizeof *octets);
        octets += row->octets;
        memory += sm_bsr_row_floats(row);
    }
}

static bool spill_block(sm_context *context, loading *self, const sm_block *block, builder *with,
                        size_t floats) {
    if (!sm_can_spill(&self->read.waiting))
        return false;
    float *memory = sm_reserve(context, &with->built, floats, float);
    if (!memory)
        return false;
    memset(memory, 0, floats * sizeof(float));
    fill_block(self, block, with, memory);
    sm_piece piece = sm_spill_piece(&self->read.waiting, memory, floats * sizeof(float));
    for (int32_t number = block->first_row; number < block->first_row + block->rows; number++) {
        sm_bsr_row *row = &self->read.rows[number];
        self->read.offsets[number] = piece.offset + (size_t)(row->weights - memory) * sizeof(float);
        row->weights = NULL;
    }
    __atomic_fetch_add(&self->weights->streamed_blocks, 1, __ATOMIC_RELAXED);
    return sm_is_kept(piece);
}

/* False if it fits nowhere. */
static bool load_block(sm_context *context, loading *self, int64_t index, builder *with) {
    const sm_matrix *matrix = self->task->matrix;
    if (!with->positions)
        with->positions = sm_new(context, &with->pool, self->weights->layout.copy_octets, int32_t);
    if (!with->positions || !sm_read_rows(context, matrix, index, &with->reader))
        return false;
    int64_t entries = with->reader.rows.entries;
    if (!sm_reserve(context, &with->octets, entries, uint32_t) ||
        !sm_reserve(context, &with->destinations, entries, uint32_t))
        return false;
    size_t floats = SM_MAX(measure_block(self, index, with), 1);
    float *memory = sm_hold_piece(context, &self->weights->cache, floats * sizeof(float));
    __atomic_fetch_add(&self->weights->entries, entries, __ATOMIC_RELAXED);
    if (!memory)
        return spill_block(context, self, &matrix->blocks[index], with, floats);
    fill_block(self, &matrix->blocks[index], with, memory);
    return true;
}

static bool load_blocks(sm_context *context, loading *self, const bool *is_mine) {
    int64_t blocks = self->task->matrix->block_count;
    atomic_bool has_failed = false;
#pragma omp parallel num_threads(sm_threads(context))
    {
        builder with = {0};
#pragma omp for schedule(dynamic)
        for (int64_t index = 0; index < blocks; index++) {
            if (has_failed || !is_mine[index])
                continue;
            if (!sm_progress(context, "loading", (double)index / (double)blocks) ||
                !load_block(context, self, index, &with))
                has_failed = true;
        }
        sm_reader_free(&with.reader);
        sm_buffer_free(&with.octets);
        sm_buffer_free(&with.destinations);
        sm_buffer_free(&with.built);
        sm_pool_free(&with.pool);
    }
    return sm_progress(context, "loading", 1) && !has_failed;
}

/* What is left of the budget for resident rows. */
static double room_for_rows(sm_context *context, const sm_task *task, const sm_bsr_layout *layout,
                            double budget, double expected) {
    const sm_matrix *matrix = task->matrix;
    double threads = sm_threads(context), block = 0;
    for (int64_t index = 0; index < matrix->block_count; index++)
        block = fmax(block, (double)matrix->blocks[index].entries);
    double copy_bytes = (double)layout->copy_octets * OCTET_BYTES;
    double windows = fmin(SM_BSR_WAVE_GROUPS * threads * copy_bytes, expected / 4);
    double room = budget - windows - ROW_BYTES * (double)matrix->fold.rows;
    if (expected > room)
        room -= threads * BUILDING_BYTES * block;
    return fmax(room, 0);
}

bool sm_load_bsr(sm_context *context, const sm_task *task, const sm_bsr_choice *choice,
                 double budget, sm_bsr_weights *weights) {
    const sm_matrix *matrix = task->matrix;
    double expected = OCTET_BYTES * (double)sm_stored_entries(matrix) / choice->fill / task->ranks;
    double room = room_for_rows(context, task, &choice->layout, budget, expected);
    weights->cache = sm_new_weight_cache(room, expected);
    weights->layout = choice->layout;
    sm_tabulate_bsr_layout(context, &weights->pool, &weights->layout);

    sm_pool scratch = {0};
    loading self = {.task = task, .weights = weights};
    const bool *is_mine = sm_deal_blocks(context, &scratch, task);
    self.read.rows = sm_new(context, &scratch, matrix->fold.rows, sm_bsr_row);
    self.read.points = sm_new(context, &scratch, matrix->fold.rows, sm_point);
    self.read.waiting = sm_new_weight_cache(room, expected);
    self.read.offsets = sm_new(context, &scratch, matrix->fold.rows, size_t);
    self.pairs = sm_new(context, &scratch, matrix->fold.rows, uint64_t);
    self.first_pairs = sm_new(context, &scratch, matrix->block_count, int64_t);
    bool is_loaded = false;
    if (is_mine && self.read.rows && self.read.points && self.read.offsets && self.pairs &&
        self.first_pairs) {
        for (int64_t index = 0; index < matrix->block_count; index++) {
            if (!is_mine[index])
                continue;
            self.first_pairs[index] = weights->row_count;
            weights->row_count += matrix->blocks[index].rows;
            weights->blocks++;
        }
        is_loaded = load_blocks(context, &self, is_mine) &&
                    sm_gather_lists(context, &scratch, self.pairs, weights->row_count,
                                    task->subsets * weights->layout.copies, &self.read.by_copy) &&
                    sm_group_bsr_rows(context, &self.read, task->subsets, weights);
    }
    weights->layout.found = (sm_column_order){0};
    sm_close_weight_cache(&self.read.waiting);
    sm_pool_free(&scratch);
    return is_loaded;
}

void sm_close_bsr(sm_bsr_weights *weights) {
    sm_close_weight_cache(&weights->cache);
    sm_pool_free(&weights->pool);
}
