/* The operator for time-of-flight sinograms. A weight's place along its line is the same in every
 * lane and shift, so one look-up of the timing kernel serves them all.
 *
 * A pass takes a subset's blocks in batches. Threads first share a batch's rows, in bundles, to
 * project them and apply the rule, and then share the image's tiles, to backproject. Every sum is
 * taken in one order, so the result has the same bits for any number of threads. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/time_of_flight/rows.h"

#include <string.h>

enum { BUNDLE_ROWS = 16 };

/* A block's part in a pass. */
typedef struct {
    const sm_tof_block *block;
    int64_t offset;       /* of its values among the batch's */
    int32_t first_bundle; /* among the subset's */
    int32_t rows, first_row;
    bool ends_batch;
} visit;

typedef struct {
    visit *visits;
    bool *is_met;   /* [tile] */
    int32_t *tiles; /* that are met, busiest first */
    int32_t visit_count, bundle_count, tile_count;
} subset_plan;

typedef struct {
    sm_cpu cpu;
    int threads, times, padded_times;
    sm_timing_table table;
    sm_tof_image image;
    sm_tof_rows held;
    subset_plan *subsets;
    float *values;   /* of one batch, as in a data vector */
    bool *is_wanted; /* [stored row]: whether it has values there */
    double *sums;    /* [bundle of one subset][SM_SUMS] */
} time_of_flight;

/* Goes along a row's weights from `first` up to `last`, in row segments that reach few groups of
 * time bins. */
static void multiply(const time_of_flight *self, const sm_tof_block *block, const sm_tof_row *row,
                     int32_t first, int32_t last, bool is_back, float *values) {
    for (int32_t start = first, end = 0; start < last; start = end) {
        sm_time_band all = self->table.bands[(int)block->steps[start]];
        int room = SM_TIME_GROUP * (int)sm_divide_up(all.end - all.first, SM_TIME_GROUP);
        for (end = start + 1; end < SM_MIN(last, start + SM_LONGEST_TOF_SEGMENT); end++) {
            int next = self->table.bands[(int)block->steps[end]].end;
            if (next - all.first > room)
                break;
            all.end = SM_MAX(all.end, next);
        }
        for (int bin = all.first; bin < all.end; bin += SM_TIME_GROUP)
            self->cpu.kernels->multiply_tof(
                &(sm_tof_row_segment){.count = end - start,
                                      .bins = all.end - bin,
                                      .length = row->length,
                                      .places = block->places + start,
                                      .next = block->places + SM_MIN(end, last - (end - start)),
                                      .next_row = (int64_t)self->times * row->length,
                                      .weights = block->weights + start,
                                      .steps = block->steps + start,
                                      .table = self->table.shares + bin,
                                      .pitch = self->padded_times},
                is_back, is_back ? self->image.back : self->image.image,
                values + (int64_t)bin * row->length);
    }
}

/* A bit for each lane of the row that is in the subset. */
static int lanes_in(const time_of_flight *self, const sm_tof_row *row, int subset) {
    int bits = 0;
    for (int lane = 0; lane < self->cpu.task.matrix->fold.lanes; lane++)
        bits |= (row->subset_of[lane] == subset) << lane;
    return bits;
}

/* Leaves what is to be backprojected in the batch's values. Returns whether the row is in the
 * subset at all. */
static bool project_row(const time_of_flight *self, const sm_pass *pass, int subset,
                        const visit *at, int32_t index, double *sums) {
    const sm_fold *fold = &self->cpu.task.matrix->fold;
    const sm_tof_row *row = &at->block->rows[index];
    const int64_t length = row->length;
    const int64_t used = (int64_t)sm_fold_shifts(fold, at->first_row + index) * fold->lanes;
    const int wanted = lanes_in(self, row, subset);
    if (!wanted)
        return false;
    float *values = self->values + at->offset + row->start, member[SM_RULE_PIECE];
    memset(values, 0, (size_t)(self->times * length) * sizeof(float));
    if (pass->image.memory)
        multiply(self, at->block, row, row->first, row->first + row->count, false, values);
    for (int64_t done = 0; done < length; done += SM_RULE_PIECE) {
        int64_t count = SM_MIN(length - done, SM_RULE_PIECE);
        for (int64_t i = 0; i < count; i++)
            member[i] = done + i < used && wanted >> (i & (fold->lanes - 1)) & 1 ? 0 : NAN;
        for (int64_t first = done; first < self->times * length; first += length)
            sm_cpu_rule_piece(&self->cpu, pass, (size_t)(at->block->start + row->start + first),
                              (size_t)count, values + first, member, sums);
    }
    return true;
}

/* All threads call this, and none waits at its end. Neighbouring bundles share pixels, so a thread
 * takes several where that leaves enough for the others. */
static void project_block(const time_of_flight *self, const sm_pass *pass, int subset,
                          const visit *at) {
    const int32_t bundles = (int32_t)sm_divide_up(at->rows, BUNDLE_ROWS);
#pragma omp for schedule(dynamic, SM_MAX(bundles / (8 * self->threads), 1)) nowait
    for (int32_t bundle = 0; bundle < bundles; bundle++) {
        double sums[SM_SUMS] = {0};
        const int32_t first = bundle * BUNDLE_ROWS, end = SM_MIN(first + BUNDLE_ROWS, at->rows);
        for (int32_t row = first; row < end; row++)
            self->is_wanted[at->first_row + row] = project_row(self, pass, subset, at, row, sums);
        if (pass->sums)
            memcpy(self->sums + (int64_t)(at->first_bundle + bundle) * SM_SUMS, sums, sizeof sums);
    }
}

static void backproject_tile(const time_of_flight *self, const visit *at, int tile) {
    enum { AHEAD = 4 };
    const sm_tof_block *block = at->block;
    const int32_t end = block->tile_starts[tile + 1];
    for (int32_t i = block->tile_starts[tile]; i < end; i++) {
        const sm_tof_piece *piece = &block->pieces[i], *coming = piece + SM_MIN(AHEAD, end - 1 - i);
        const sm_tof_row *row = &block->rows[piece->row];
        __builtin_prefetch(&block->rows[coming->row]);
        __builtin_prefetch(&block->places[coming->first]);
        __builtin_prefetch(&block->places[coming->first + coming->count - 1]);
        __builtin_prefetch(&block->weights[coming->first]);
        __builtin_prefetch(&block->steps[coming->first]);
        if (self->is_wanted[at->first_row + piece->row])
            multiply(self, block, row, piece->first, piece->first + piece->count, true,
                     self->values + at->offset + row->start);
    }
}

/* All threads call this. */
static void run_pass(const time_of_flight *self, const sm_pass *pass, int subset) {
    const subset_plan *plan = &self->subsets[subset];
    if (pass->image.memory)
        sm_spread_tof_image(&self->image, plan->is_met, pass->image.memory);
    for (int32_t first = 0, end = 0; first < plan->visit_count; first = end) {
        do
            project_block(self, pass, subset, &plan->visits[end++]);
        while (end < plan->visit_count && !plan->visits[end - 1].ends_batch);
#pragma omp barrier
        if (!pass->back.memory)
            continue;
#pragma omp for schedule(dynamic)
        for (int32_t i = 0; i < plan->tile_count; i++) {
            if (first == 0)
                sm_clear_tof_tile(&self->image, plan->tiles[i]);
            for (int32_t at = first; at < end; at++)
                backproject_tile(self, &plan->visits[at], plan->tiles[i]);
        }
    }
    if (pass->back.memory)
        sm_gather_tof_image(&self->image, plan->is_met, pass->back.memory);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    time_of_flight *self = (time_of_flight *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        run_pass(self, pass, subset);
        sm_restore_denormals(mode);
    }
    if (pass->sums)
        sm_collect_sums(self->sums, self->subsets[subset].bundle_count, pass->sums);
}

/* Copies one time bin of a row from `from` into `own`, or from `own` into `to`. */
static void move_row(const time_of_flight *self, int64_t block, int32_t index, int time, float *own,
                     const float *from, float *to) {
    const sm_matrix *matrix = self->cpu.task.matrix;
    const sm_fold *fold = &matrix->fold;
    const sm_tof_row *row = &self->held.blocks[block].rows[index];
    const int32_t stored = matrix->blocks[block].first_row + index;
    const int64_t lanes = fold->lanes, shifts = sm_fold_shifts(fold, stored);
    own += self->held.blocks[block].start + row->start;
    for (int lane = 0; lane < lanes; lane++) {
        int64_t target = sm_fold_target(fold, stored, lane, 0);
        if (target < 0)
            continue;
        int64_t step = shifts > 1 ? sm_fold_target(fold, stored, lane, 1) - target : 0;
        int64_t own_time = row->reversed >> lane & 1 ? self->times - 1 - time : time;
        float *at = own + own_time * row->length + lane;
        target += time * sm_rows(&matrix->shape);
        for (int64_t shift = 0; from && shift < shifts; shift++)
            at[shift * lanes] = from[target + shift * step];
        for (int64_t shift = 0; to && shift < shifts; shift++)
            to[target + shift * step] = at[shift * lanes];
    }
}

/* Neighbouring stored rows share the cache lines of both sides. Places in `own` that stand for no
 * bin get `filler`. */
static void move_data(const time_of_flight *self, float *own, const float *from, float *to,
                      float filler) {
    enum { TOGETHER = 128 };
    const sm_matrix *matrix = self->cpu.task.matrix;
#pragma omp parallel num_threads(self->threads)
    for (int64_t index = 0; index < matrix->block_count; index++) {
        const sm_tof_block *block = &self->held.blocks[index];
        const int32_t rows = block->rows ? matrix->blocks[index].rows : 0;
#pragma omp for schedule(dynamic) nowait
        for (int32_t first = 0; first < rows; first += TOGETHER) {
            const int32_t end = SM_MIN(first + TOGETHER, rows);
            const int64_t end_float = end < rows ? block->rows[end].start : block->floats;
            for (int64_t i = block->rows[first].start; from && i < end_float; i++)
                own[block->start + i] = filler;
            for (int time = 0; time < self->times; time++)
                for (int32_t row = first; row < end; row++)
                    move_row(self, index, row, time, own, from, to);
        }
    }
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    if (sm_ok(base->vector_ops->context))
        move_data((time_of_flight *)base, to.memory, from, NULL, filler);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    if (sm_ok(base->vector_ops->context))
        move_data((time_of_flight *)base, from.memory, NULL, to, 0);
}

/* ---- Opening ---- */

static bool is_in_subset(const sm_tof_block *block, int subset) {
    return block->rows && block->is_in_subset[subset];
}

/* Returns the most values that a batch has. */
static int64_t plan_visits(sm_context *context, time_of_flight *self, int subset) {
    const sm_matrix *matrix = self->cpu.task.matrix;
    subset_plan *plan = &self->subsets[subset];
    int64_t count = 0, floats = 0, most = 0;
    for (int64_t index = 0; index < matrix->block_count; index++)
        count += is_in_subset(&self->held.blocks[index], subset);
    plan->visits = sm_new(context, &self->cpu.pool, count, visit);
    for (int64_t index = 0; plan->visits && index < matrix->block_count; index++) {
        if (!is_in_subset(&self->held.blocks[index], subset))
            continue;
        visit *at = &plan->visits[plan->visit_count++];
        *at = (visit){.block = &self->held.blocks[index],
                      .offset = floats,
                      .first_bundle = plan->bundle_count,
                      .rows = matrix->blocks[index].rows,
                      .first_row = matrix->blocks[index].first_row};
        plan->bundle_count += (int32_t)sm_divide_up(at->rows, BUNDLE_ROWS);
        floats += at->block->floats;
        most = SM_MAX(most, floats);
        at->ends_batch = 4.0 * (double)floats >= (double)SM_BATCH_BYTES * self->threads;
        if (at->ends_batch)
            floats = 0;
    }
    return most;
}

/* `keys` has room for twice the tiles. */
static void plan_tiles(sm_context *context, time_of_flight *self, subset_plan *plan,
                       uint64_t *keys) {
    const int tiles = self->image.tiles;
    plan->is_met = sm_new(context, &self->cpu.pool, tiles, bool);
    plan->tiles = sm_new(context, &self->cpu.pool, tiles, int32_t);
    if (!plan->is_met || !plan->tiles)
        return;
    for (int tile = 0; tile < tiles; tile++) {
        int64_t pieces = 0;
        for (const visit *at = plan->visits; at < plan->visits + plan->visit_count; at++)
            pieces += at->block->tile_starts[tile + 1] - at->block->tile_starts[tile];
        plan->is_met[tile] = pieces > 0;
        if (pieces > 0)
            keys[plan->tile_count++] = (uint64_t)SM_MIN(pieces, INT32_MAX) << 32 | (uint32_t)tile;
    }
    const uint64_t *sorted = sm_sort_keys(keys, keys + tiles, plan->tile_count);
    for (int32_t i = 0; i < plan->tile_count; i++)
        plan->tiles[i] = (int32_t)(uint32_t)sorted[plan->tile_count - 1 - i];
}

static void plan_subsets(sm_context *context, time_of_flight *self) {
    const sm_task *task = &self->cpu.task;
    sm_pool *pool = &self->cpu.pool, scratch = {0};
    self->subsets = sm_new(context, pool, task->subsets, subset_plan);
    uint64_t *keys = sm_new(context, &scratch, 2 * (int64_t)self->image.tiles, uint64_t);
    int64_t values = 0, bundles = 0;
    for (int subset = 0; keys && subset < task->subsets; subset++) {
        int64_t needed = plan_visits(context, self, subset);
        plan_tiles(context, self, &self->subsets[subset], keys);
        values = SM_MAX(values, needed);
        bundles = SM_MAX(bundles, self->subsets[subset].bundle_count);
    }
    sm_pool_free(&scratch);
    self->values = sm_new(context, pool, values, float);
    self->is_wanted = sm_new(context, pool, task->matrix->fold.rows, bool);
    self->sums = sm_new(context, pool, bundles * SM_SUMS, double);
}

static void close_operator(sm_operator *base) {
    time_of_flight *self = (time_of_flight *)base;
    sm_close_weight_cache(&self->held.memory);
    sm_cpu_free(&self->cpu);
}

sm_operator *sm_cpu_open_time_of_flight(sm_context *context, const sm_task *task) {
    time_of_flight *self = (time_of_flight *)sm_cpu_new(context, task, sizeof(time_of_flight));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    sm_pool *pool = &self->cpu.pool;
    base->apply = apply;
    base->put_data = put_data;
    base->get_data = get_data;
    base->close = close_operator;
    task = &self->cpu.task;
    self->threads = sm_threads(context);
    self->times = task->matrix->shape.times;
    self->padded_times = self->times + SM_TIME_GROUP - 1;
    if (sm_cpu_compute_blocks(&self->cpu) &&
        sm_make_timing_table(context, pool, task->matrix, self->padded_times, &self->table) &&
        sm_open_tof_image(context, pool, task->matrix, &self->image) &&
        sm_hold_tof_rows(context, pool, task, &self->table, &self->image, &self->held))
        plan_subsets(context, self);
    base->data_length = (size_t)self->held.floats;
    self->cpu.facts.resident_bytes = self->held.memory.held_bytes;
    return sm_cpu_finish(&self->cpu);
}
