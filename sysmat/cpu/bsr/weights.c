/* Turns compressed rows into block-sparse ones, a block at a time. */
#include "sysmat/cpu/bsr/weights.h"

#include <string.h>

enum { OCTET_BYTES = SM_OCTET * sizeof(float) + sizeof(uint32_t) };
/* What loading takes besides the weights: for a row, and for a weight of a block at hand. */
enum { ROW_BYTES = 96, BUILDING_BYTES = 32 };

typedef struct {
    const sm_task *task;
    const sm_bsr_kernels *kernels;
    sm_bsr_weights *weights;
    sm_read_bsr_rows read;
    uint64_t *pairs;      /* for each of this rank's rows: its list, and its number */
    int64_t *first_pairs; /* [block] */
} loading;

/* One thread's storage. Starts as {0}. */
typedef struct {
    sm_pool pool;
    sm_reader reader;
    int32_t *positions;              /* [octet of a copy]: in the row at hand */
    sm_buffer slots, octets, spread; /* of that row; `spread` is zero between rows */
    sm_buffer built;                 /* a block's rows */
    uint64_t *marks;                 /* for sort_octets */
} builder;

static sm_set_bits *tabulate_set_bits(sm_context *context, sm_pool *pool) {
    sm_set_bits *table = sm_new(context, pool, 1, sm_set_bits);
    for (int mask = 0; table && mask < 1 << SM_OCTET; mask++) {
        for (int bit = 0; bit < SM_OCTET; bit++) {
            table->ranks[mask][bit] = -1;
            if (!(mask >> bit & 1))
                continue;
            table->ranks[mask][bit] = table->counts[mask];
            table->positions[mask][table->counts[mask]++] = bit;
        }
        for (int byte = 0; byte < 4 * SM_OCTET; byte++) {
            int rank = table->ranks[mask][byte / 4];
            table->byte_ranks[mask][byte] = (uint8_t)(rank < 0 ? UINT8_MAX : 4 * rank + byte % 4);
        }
    }
    return table;
}

/* One row, as it was read. */
typedef struct {
    const int32_t *columns;
    const float *weights;
    int32_t length;
} compressed_row;

/* False if the row would be larger so. */
static bool store_dense_row(compressed_row from, sm_bsr_row *row) {
    if (from.length == 0)
        return false;
    int32_t first = from.columns[0] / SM_OCTET;
    int32_t octets = from.columns[from.length - 1] / SM_OCTET + 1 - first;
    if (((int64_t)octets + 1) * SM_OCTET > (int64_t)from.length + octets)
        return false;
    row->is_dense = true;
    row->octets = octets;
    row->length = octets * SM_OCTET;
    memset(row->weights, 0, sm_bsr_row_floats(row) * sizeof(float));
    for (int32_t i = 0; i < from.length; i++)
        row->weights[from.columns[i] - first * SM_OCTET] = from.weights[i];
    sm_bsr_entries(row)[0] = sm_bsr_entry((uint32_t)first, UINT8_MAX);
    return true;
}

/* Lists a row's octets, each at its last weight, and returns how many. A load that might meet a
 * recent store is slow, so no loop both reads and writes at places that it looks up. */
static int32_t list_octets(const int32_t *slot_of, compressed_row from, const builder *with) {
    enum { BITS = 64 };
    uint32_t *slots = with->slots.bytes, *octets = with->octets.bytes;
    int32_t *positions = with->positions, count = 0;
    for (int32_t i = 0; i < from.length; i++)
        slots[i] = (uint32_t)slot_of[from.columns[i]];
    for (int32_t i = 0; i < from.length; i++)
        positions[slots[i] / SM_OCTET] = i;
    for (int32_t first = 0; first < from.length; first += BITS) {
        uint64_t are_last = 0;
        for (int32_t i = SM_MIN(first + BITS, from.length) - 1; i >= first; i--)
            are_last = 2 * are_last + (positions[slots[i] / SM_OCTET] == i);
        for (; are_last; are_last &= are_last - 1)
            octets[count++] = slots[first + __builtin_ctzll(are_last)] / SM_OCTET;
    }
    return count;
}

/* A stack goes through rows in rounds, which needs their octets in order. `marks` has a bit for
 * each octet of a copy, and they are clear before and after. */
static void sort_octets(uint32_t *octets, int32_t count, uint64_t *marks) {
    for (int32_t i = 0; i < count; i++)
        marks[octets[i] / 64] |= (uint64_t)1 << octets[i] % 64;
    for (uint32_t word = 0, done = 0; done < (uint32_t)count; word++) {
        for (uint64_t bits = marks[word]; bits; bits &= bits - 1)
            octets[done++] = 64 * word + (uint32_t)__builtin_ctzll(bits);
        marks[word] = 0;
    }
}

static bool store_sparse_row(sm_context *context, const loading *self, int copy,
                             compressed_row from, builder *with, sm_bsr_row *row) {
    const sm_bsr_layout *layout = &self->weights->layout;
    const uint32_t *slots = sm_reserve(context, &with->slots, from.length, uint32_t);
    uint32_t *octets = sm_reserve(context, &with->octets, from.length, uint32_t);
    if (!slots || !octets)
        return false;
    const int32_t count = list_octets(layout->slots + copy * layout->columns, from, with);
    /* A grid's are nearly in order. A short row would not repay a walk over the marks. */
    if (layout->kind == SM_FOUND_ORDER && layout->copy_octets / 64 <= 16 * (int64_t)count)
        sort_octets(octets, count, with->marks);
    size_t zeroed = with->spread.capacity;
    float *spread = sm_reserve(context, &with->spread, (int64_t)count * SM_OCTET, float);
    if (!spread)
        return false;
    memset((char *)spread + zeroed, 0, with->spread.capacity - zeroed);
    int32_t *positions = with->positions;
    const uint32_t first_octet = (uint32_t)(copy * layout->copy_octets);
    for (int32_t i = 0; i < count; i++) {
        positions[octets[i]] = i * SM_OCTET;
        octets[i] += first_octet;
    }
    for (int32_t i = 0; i < from.length; i++)
        spread[(uint32_t)positions[slots[i] / SM_OCTET] + slots[i] % SM_OCTET] = from.weights[i];
    row->octets = count;
    self->kernels->store_row(self->weights->set_bits, spread, octets, row);
    return true;
}

/* Returns the floats that the block takes in `built`, or 0 after an error. */
static size_t build_block(sm_context *context, const loading *self, int64_t index, builder *with) {
    const sm_matrix *matrix = self->task->matrix;
    const sm_bsr_layout *layout = &self->weights->layout;
    const sm_sparse *rows = &with->reader.rows;
    float *memory = sm_reserve(context, &with->built, 2 * (int64_t)rows->entries + SM_OCTET, float);
    if (!memory)
        return 0;
    size_t floats = 0;
    for (int32_t at = 0; at < matrix->blocks[index].rows; at++) {
        int32_t number = matrix->blocks[index].first_row + at, start = rows->starts[at];
        compressed_row from = {rows->indices + start, rows->weights + start,
                               rows->starts[at + 1] - start};
        int copy = sm_locate_bsr_row(layout, from.columns, from.length, &self->read.points[number]);
        sm_bsr_row *row = &self->read.rows[number];
        row->matrix_row = (int32_t)sm_fold_target(&matrix->fold, number, 0, 0);
        row->weights = memory + floats;
        bool is_dense = layout->kind == SM_CONSECUTIVE_COLUMNS && store_dense_row(from, row);
        if (!is_dense && !store_sparse_row(context, self, copy, from, with, row))
            return 0;
        int64_t list = (int64_t)sm_lane_subset(self->task, number, 0) * layout->copies + copy;
        self->pairs[self->first_pairs[index] + at] = (uint64_t)list << 32 | (uint32_t)number;
        floats += sm_bsr_row_floats(row);
    }
    memset(memory + floats, 0, SM_OCTET * sizeof(float));
    return floats + SM_OCTET;
}

/* Moves a built block into memory, or else to where it waits. */
static bool keep_block(sm_context *context, loading *self, const sm_block *block,
                       const float *built, size_t bytes) {
    float *held = sm_hold_piece(context, &self->weights->cache, bytes);
    sm_piece piece = {.memory = (const char *)held};
    if (held) {
        memcpy(held, built, bytes);
    } else {
        piece = sm_spill_piece(&self->read.waiting, built, bytes);
        __atomic_fetch_add(&self->weights->streamed_blocks, 1, __ATOMIC_RELAXED);
    }
    for (int32_t number = block->first_row; number < block->first_row + block->rows; number++) {
        sm_bsr_row *row = &self->read.rows[number];
        size_t start = (size_t)(row->weights - built);
        row->weights = held ? held + start : NULL;
        if (!held)
            self->read.offsets[number] = piece.offset + start * sizeof(float);
    }
    return sm_is_kept(piece);
}

/* False if it fits nowhere. */
static bool load_block(sm_context *context, loading *self, int64_t index, builder *with) {
    const sm_matrix *matrix = self->task->matrix;
    if (!with->positions)
        with->positions = sm_new(context, &with->pool, self->weights->layout.copy_octets, int32_t);
    if (!with->marks)
        with->marks =
            sm_new(context, &with->pool, self->weights->layout.copy_octets / 64 + 1, uint64_t);
    if (!with->positions || !with->marks || !sm_read_rows(context, matrix, index, &with->reader))
        return false;
    __atomic_fetch_add(&self->weights->entries, with->reader.rows.entries, __ATOMIC_RELAXED);
    size_t floats = build_block(context, self, index, with);
    return floats > 0 && keep_block(context, self, &matrix->blocks[index], with->built.bytes,
                                    floats * sizeof(float));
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
        sm_buffer_free(&with.slots);
        sm_buffer_free(&with.spread);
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
                 const sm_bsr_kernels *kernels, double budget, sm_bsr_weights *weights) {
    const sm_matrix *matrix = task->matrix;
    double expected =
        sizeof(float) * (1 + 1 / choice->fill) * (double)sm_stored_entries(matrix) / task->ranks;
    double room = room_for_rows(context, task, &choice->layout, budget, expected);
    weights->cache = sm_new_weight_cache(room, expected);
    weights->layout = choice->layout;
    sm_tabulate_bsr_layout(context, &weights->pool, &weights->layout);
    weights->set_bits = tabulate_set_bits(context, &weights->pool);

    sm_pool scratch = {0};
    loading self = {.task = task, .kernels = kernels, .weights = weights};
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
