/* The stored operator on the CPU.
 *
 * A pass takes a subset's row blocks in batches. Threads first share a batch's bands, to
 * project them and apply the rule, and then share the image's tiles, to backproject them with no
 * atomics and no image for each thread. Every sum is taken in one order, so the result has the same
 * bits for any number of threads and any memory budget. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/tiled_sparse/row_block_store.h"

#include <string.h>

/* A row block's part in a pass. */
typedef struct {
    const sm_row_block *row_block;
    sm_staging_buffer *staging; /* NULL if the row block is resident */
    size_t offset;              /* of its slots among the batch's */
    int32_t first_band;         /* among the subset's */
    bool ends_batch;
} visit;

typedef struct {
    sm_cpu cpu;
    sm_tiling tiling;
    sm_row_blocks plan;
    sm_row_block_store store;
    const sm_products *products;
    visit *visits;               /* as plan.of_subset */
    double *sums;                /* [band of one subset][SM_SUMS] */
    float *image, *back, *slots; /* two lane images, and one lane group of one batch */
} tiled_sparse;

typedef struct {
    const visit *first, *end;
} batch;

/* Some neighbouring bands of one visit. */
typedef struct {
    const sm_row_block *row_block;
    const sm_tiled *weights;
    float *slots; /* the row block's */
    double *sums; /* [band of the row block][SM_SUMS] */
    int32_t first, end;
} band_range;

static int32_t end_band(const visit *at) {
    return at->first_band + at->row_block->bands;
}

static const sm_tiled *weights_of(const visit *at) {
    return at->staging ? &at->staging->weights : &at->row_block->weights;
}

/* Marks the slots whose lanes lie outside the subset. Returns how many slots the pattern covers. */
static int mark_members(const tiled_sparse *self, const sm_row_block *row_block, int subset,
                        int lane_group, float *member) {
    const sm_fold *fold = &self->tiling.matrix->fold;
    int pitch = self->tiling.lanes.pitch, count = SM_RULE_PIECE / pitch * pitch;
    for (int i = 0; i < pitch; i++) {
        int layer = lane_group * self->tiling.lane_group_layers + i / fold->order;
        int lane = layer % fold->mirrors * fold->order + i % fold->order;
        member[i] = row_block->subset_of[lane] == subset ? 0 : NAN;
    }
    for (int done = pitch; done < count && (size_t)done < row_block->slots; done *= 2)
        memcpy(member + done, member, (size_t)SM_MIN(done, count - done) * sizeof(float));
    return count;
}

/* Among its row block's slots. */
static size_t band_slot(const tiled_sparse *self, const band_range *range, int32_t band) {
    return sm_band_starts(range->weights)[band].slot * (size_t)self->tiling.lanes.widening;
}

static void scale_by_steps(const tiled_sparse *self, const band_range *range) {
    const sm_matrix *matrix = self->tiling.matrix;
    const sm_row_block *row_block = range->row_block;
    if (!row_block->steps)
        return;
    const sm_band_start *starts = sm_band_starts(range->weights);
    float *slots = range->slots + band_slot(self, range, range->first);
    for (int32_t at = starts[range->first].row; at < starts[range->end].row; at++) {
        int count = self->tiling.lanes.pitch *
                    sm_fold_shifts(&matrix->fold, matrix->blocks[row_block->block].first_row +
                                                      row_block->rows[at]);
        for (int i = 0; i < count; i++)
            *slots++ *= row_block->steps[at];
    }
}

static void apply_rule(const tiled_sparse *self, const sm_pass *pass, int subset, int lane_group,
                       const band_range *range) {
    const sm_row_block *row_block = range->row_block;
    float member[SM_RULE_PIECE];
    size_t piece = (size_t)mark_members(self, row_block, subset, lane_group, member);
    size_t first_slot = row_block->first_slot + (size_t)lane_group * row_block->slots;
    scale_by_steps(self, range);
    for (int32_t band = range->first; band < range->end; band++) {
        size_t end = band_slot(self, range, band + 1);
        for (size_t slot = band_slot(self, range, band); slot < end; slot += piece)
            sm_cpu_rule_piece(&self->cpu, pass, first_slot + slot, SM_MIN(piece, end - slot),
                              range->slots + slot, member, range->sums + (ptrdiff_t)band * SM_SUMS);
    }
    scale_by_steps(self, range);
}

/* The row segments of a chunk that belong to some bands. */
static sm_chunk part_of_chunk(const tiled_sparse *self, const band_range *range, int32_t index) {
    const sm_band_cut *cuts = sm_band_cuts(range->weights, range->row_block->bands, index);
    sm_band_cut first = cuts[range->first];
    sm_chunk chunk = range->weights->chunks[index];
    chunk.row_segments += first.row_segment;
    chunk.quads = (const char *)chunk.quads +
                  first.quad * sm_quad_bytes(self->tiling.has_runs, self->tiling.lanes.is_narrow);
    chunk.count = (int32_t)(cuts[range->end].row_segment - first.row_segment);
    return chunk;
}

/* The kernels prefetch within a chunk, and this does for the start of one. */
SM_INLINE void prefetch_start(const sm_chunk *chunk) {
    enum { LINE = 64, SEGMENT_LINES = 4, QUAD_LINES = 16 };
    for (ptrdiff_t line = 0; line < SEGMENT_LINES; line++)
        __builtin_prefetch((const char *)chunk->row_segments + LINE * line);
    for (ptrdiff_t line = 0; line < QUAD_LINES; line++)
        __builtin_prefetch((const char *)chunk->quads + LINE * line);
}

static void project_part(const tiled_sparse *self, const sm_chunk *part, int lane_group,
                         float *slots) {
    if (part->count > 0)
        self->products->forward(&self->tiling.lanes, part,
                                sm_tile(&self->tiling, self->image, lane_group, part->tile), slots);
}

/* Takes a few ranges tile by tile, so that a tile comes into cache once for all of them. Each part
 * of a chunk waits until the next is known, and on its way from memory. */
static void project_group(const tiled_sparse *self, const band_range *ranges, int count,
                          int lane_group) {
    int32_t done[SM_GROUP_ROW_BLOCKS] = {0};
    sm_chunk waiting = {0};
    float *its_slots = NULL;
    for (int tile = -1, next; tile < self->tiling.tiles; tile = next) {
        next = self->tiling.tiles;
        for (int i = 0; i < count; i++) {
            const sm_tiled *weights = ranges[i].weights;
            sm_chunk part = {0};
            if (done[i] < weights->count && weights->chunks[done[i]].tile == tile)
                part = part_of_chunk(self, &ranges[i], done[i]++);
            if (done[i] < weights->count)
                next = SM_MIN(next, weights->chunks[done[i]].tile);
            if (part.count == 0)
                continue;
            prefetch_start(&part);
            project_part(self, &waiting, lane_group, its_slots);
            waiting = part;
            its_slots = ranges[i].slots;
        }
    }
    project_part(self, &waiting, lane_group, its_slots);
}

/* Each would otherwise be waited for, between two chunks. GCC drops a call that only
 * prefetches, so this is inlined. */
SM_INLINE void prefetch_tables(const band_range *range) {
    for (int32_t chunk = 0; chunk < range->weights->count; chunk++) {
        const sm_band_cut *cuts = sm_band_cuts(range->weights, range->row_block->bands, chunk);
        __builtin_prefetch(&range->weights->chunks[chunk]);
        __builtin_prefetch(&cuts[range->first]);
        __builtin_prefetch(&cuts[range->end]);
    }
}

static const visit *visit_with_band(batch work, int32_t band) {
    while (work.end - work.first > 1) {
        const visit *middle = work.first + (work.end - work.first) / 2;
        if (middle->first_band <= band)
            work.first = middle;
        else
            work.end = middle;
    }
    return work.first;
}

/* Projects a batch's bands from `first` up to `end`, and applies the rule. */
static void project_bands(const tiled_sparse *self, int subset, const sm_pass *pass, batch work,
                          int lane_group, int32_t first, int32_t end) {
    const visit *at = visit_with_band(work, first);
    while (first < end) {
        band_range ranges[SM_GROUP_ROW_BLOCKS];
        int count = 0;
        for (; first < end && count < SM_GROUP_ROW_BLOCKS; first = end_band(at++)) {
            band_range range = {.row_block = at->row_block,
                                .weights = weights_of(at),
                                .slots = self->slots + at->offset,
                                .sums = self->sums + (ptrdiff_t)at->first_band * SM_SUMS,
                                .first = first - at->first_band,
                                .end = SM_MIN(end, end_band(at)) - at->first_band};
            if (!range.weights->chunks)
                continue; /* It could not be read, and an error is set. */
            prefetch_tables(&range);
            size_t slot = band_slot(self, &range, range.first);
            memset(range.slots + slot, 0,
                   (band_slot(self, &range, range.end) - slot) * sizeof(float));
            ranges[count++] = range;
        }
        if (pass->image.memory)
            project_group(self, ranges, count, lane_group);
        for (int i = 0; i < count; i++)
            apply_rule(self, pass, subset, lane_group, &ranges[i]);
    }
}

static void backproject_tile(const tiled_sparse *self, batch work, int lane_group, int tile) {
    const sm_chunk *chunk = NULL;
    for (const visit *at = work.first; at <= work.end; at++) {
        const sm_chunk *next = at < work.end ? sm_find_chunk(weights_of(at), tile) : NULL;
        if (next)
            prefetch_start(next);
        if (chunk)
            self->products->back(&self->tiling.lanes, chunk, self->slots + at[-1].offset,
                                 sm_tile(&self->tiling, self->back, lane_group, tile));
        chunk = next;
    }
}

/* All threads call this. The bands are grouped by the count of threads, which changes no sum. */
static void project_batch(const tiled_sparse *self, int subset, const sm_pass *pass, batch work,
                          int lane_group) {
    int32_t first = work.first->first_band;
    int64_t bands = end_band(work.end - 1) - first;
    int64_t groups = SM_MIN(bands, (int64_t)SM_GROUPS_PER_THREAD * self->store.threads);
    groups = SM_MAX(groups, sm_divide_up(work.end - work.first, SM_GROUP_ROW_BLOCKS));
#pragma omp for schedule(dynamic)
    for (int64_t i = 0; i < groups; i++)
        project_bands(self, subset, pass, work, lane_group, first + (int32_t)(bands * i / groups),
                      first + (int32_t)(bands * (i + 1) / groups));
}

/* All threads call this, and none waits at its end. With `to_unpack`, each tile is finished here,
 * and goes into that image while it is still in cache. */
static void backproject_batch(const tiled_sparse *self, batch work, int lane_group,
                              float *to_unpack) {
    const sm_tiling *tiling = &self->tiling;
#pragma omp for schedule(dynamic) nowait
    for (int i = 0; i < tiling->tiles; i++) {
        int tile = sm_tile_in_turn(tiling, i);
        backproject_tile(self, work, lane_group, tile);
        if (to_unpack)
            sm_unpack_tile(tiling, tile, self->back, to_unpack);
    }
}

static batch batch_from(const visit *first, const visit *last) {
    const visit *end = first;
    while (end < last && !(end++)->ends_batch)
        continue;
    return (batch){first, end};
}

/* Threads that find nothing left to decode go on to the arithmetic. */
static void decode_batch(tiled_sparse *self, batch work) {
#pragma omp for schedule(dynamic) nowait
    for (const visit *at = work.first; at < work.end; at++)
        if (at->staging)
            sm_stream_row_block(self->cpu.vector_ops.context, &self->store, at->row_block,
                                at->staging);
}

static void run_pass(tiled_sparse *self, int subset, const sm_pass *pass, batch all) {
    const sm_tiling *tiling = &self->tiling;
    bool streams = self->store.batch_streams > 0;
    batch work = batch_from(all.first, all.end);
    if (streams)
        decode_batch(self, work);
    if (pass->image.memory)
        sm_pack(tiling, pass->image.memory, self->image);
    if (streams || pass->image.memory) {
#pragma omp barrier
    }
    while (work.first < all.end) {
        batch next = batch_from(work.end, all.end);
        if (streams)
            decode_batch(self, next);
        for (int lane_group = 0; lane_group < tiling->lane_groups; lane_group++) {
            project_batch(self, subset, pass, work, lane_group);
            if (!pass->back.memory)
                continue;
            bool is_last = work.end == all.end && lane_group == tiling->lane_groups - 1;
            if (is_last && tiling->tiles == tiling->plane_tiles) {
                backproject_batch(self, work, lane_group, pass->back.memory);
                return;
            }
            backproject_batch(self, work, lane_group, NULL);
#pragma omp barrier
        }
        work = next;
    }
    if (pass->back.memory)
        sm_unpack(tiling, self->back, pass->back.memory);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    tiled_sparse *self = (tiled_sparse *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
    const int64_t *starts = self->plan.of_subset.starts;
    batch all = {self->visits + starts[subset], self->visits + starts[subset + 1]};
#pragma omp parallel num_threads(self->store.threads)
    {
        unsigned long mode = sm_flush_denormals();
        run_pass(self, subset, pass, all);
        sm_restore_denormals(mode);
    }
    if (pass->sums && all.first < all.end)
        sm_collect_sums(self->sums, end_band(all.end - 1), pass->sums);
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    tiled_sparse *self = (tiled_sparse *)base;
    int32_t count = sm_ok(base->vector_ops->context) ? self->plan.count : 0;
#pragma omp parallel for schedule(dynamic) num_threads(self->store.threads)
    for (int32_t at = 0; at < count; at++)
        sm_fill_slots(&self->tiling, &self->plan.row_blocks[at], from, filler, to.memory);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    tiled_sparse *self = (tiled_sparse *)base;
    int32_t count = sm_ok(base->vector_ops->context) ? self->plan.count : 0;
#pragma omp parallel for schedule(dynamic) num_threads(self->store.threads)
    for (int32_t at = 0; at < count; at++)
        sm_drain_slots(&self->tiling, &self->plan.row_blocks[at], from.memory, to);
}

/* Cuts one subset's visits into batches, and returns the most slots that a batch needs. */
static size_t cut_batches(tiled_sparse *self, int subset) {
    const sm_lists *lists = &self->plan.of_subset;
    const sm_row_block_store *store = &self->store;
    size_t most = 0, slots = 0;
    double bytes = 0;
    int32_t bands = 0;
    int row_blocks = 0, streamed = 0, side = 0;
    for (int64_t i = lists->starts[subset]; i < lists->starts[subset + 1]; i++) {
        const sm_row_block *row_block = &self->plan.row_blocks[lists->members[i]];
        visit *at = &self->visits[i];
        *at = (visit){.row_block = row_block, .offset = slots, .first_band = bands};
        bands += row_block->bands;
        if (!row_block->weights.chunks)
            at->staging = &store->staging_buffers[side * store->batch_streams + streamed++];
        slots += (row_block->slots + 15) / 16 * 16;
        bytes += 4.0 * (double)row_block->slots;
        most = SM_MAX(most, slots);
        at->ends_batch = (++row_blocks % store->threads == 0 &&
                          bytes >= (double)SM_BATCH_BYTES * store->threads) ||
                         (at->staging && streamed == store->batch_streams);
        if (at->ends_batch) {
            slots = 0;
            bytes = row_blocks = streamed = 0;
            side = !side;
        }
    }
    return most;
}

static void count_blocks(tiled_sparse *self) {
    sm_operator_facts *facts = &self->cpu.facts;
    int64_t last = -1, last_streamed = -1;
    for (const sm_row_block *row_block = self->plan.row_blocks;
         row_block < self->plan.row_blocks + self->plan.count; row_block++) {
        facts->blocks += row_block->block != last;
        last = row_block->block;
        if (!row_block->weights.chunks && row_block->block != last_streamed) {
            facts->streamed_blocks++;
            last_streamed = row_block->block;
        }
    }
    facts->resident_bytes = self->store.cache.held_bytes;
}

static void close_stored(sm_operator *base) {
    tiled_sparse *self = (tiled_sparse *)base;
    sm_row_block_store_close(&self->store);
    sm_cpu_free(&self->cpu);
}

static tiled_sparse *new_operator(sm_context *context, const sm_task *task) {
    tiled_sparse *self = (tiled_sparse *)sm_cpu_new(context, task, sizeof(tiled_sparse));
    if (!self)
        return NULL;
    self->cpu.base.apply = apply;
    self->cpu.base.put_data = put_data;
    self->cpu.base.get_data = get_data;
    self->cpu.base.close = close_stored;
    return self;
}

/* Once the weights are in place. */
static sm_operator *finish(tiled_sparse *self) {
    sm_context *context = self->cpu.vector_ops.context;
    sm_pool *pool = &self->cpu.pool;
    const sm_task *task = &self->cpu.task;
    self->products =
        self->tiling.has_runs
            ? self->cpu.kernels->runs
            : self->cpu.kernels
                  ->products[sm_width_for(self->cpu.kernels, self->tiling.lanes.pitch)];
    size_t lane_floats = sm_tiling_floats(&self->tiling), slots = 0;
    self->visits = sm_new(context, pool, self->plan.of_subset.starts[task->subsets], visit);
    for (int subset = 0; self->visits && subset < task->subsets; subset++) {
        size_t needed = cut_batches(self, subset);
        slots = SM_MAX(slots, needed);
    }
    int64_t bands = 0;
    for (int32_t at = 0; at < self->plan.count; at++)
        bands += self->plan.row_blocks[at].bands;
    self->sums = sm_new(context, pool, bands * SM_SUMS, double);
    self->slots = sm_new(context, pool, slots, float);
    self->image = sm_new(context, pool, lane_floats, float);
    self->back = sm_new(context, pool, lane_floats, float);
    self->cpu.facts.is_on_the_fly = sm_is_on_the_fly(task);
    if (!self->cpu.facts.is_on_the_fly)
        count_blocks(self);
    return sm_cpu_finish(&self->cpu);
}

static bool suits_slices(const sm_cpu *cpu, int slices) {
    const sm_tiling *tiling = &((const tiled_sparse *)cpu)->tiling;
    return tiling->lanes.pitch == sm_tiling_pitch(tiling->matrix, slices);
}

/* Only if all are in memory, as streaming changes the store. */
static sm_operator *share_weights(sm_context *context, const sm_cpu *cpu, const sm_task *task) {
    const tiled_sparse *owner = (const tiled_sparse *)cpu;
    if (cpu->facts.is_on_the_fly || cpu->facts.streamed_blocks > 0)
        return NULL;
    tiled_sparse *self = new_operator(context, task);
    if (!self)
        return NULL;
    sm_pool *pool = &self->cpu.pool;
    if (!sm_tiling_share(context, pool, &self->tiling, task->matrix, task->slices,
                         &owner->tiling) ||
        !sm_plan_row_blocks(context, pool, &self->cpu.task, &self->tiling, &self->plan)) {
        close_stored(&self->cpu.base);
        return NULL;
    }
    for (int32_t at = 0; at < self->plan.count; at++) {
        const sm_row_block *loaded = &owner->plan.row_blocks[at];
        self->plan.row_blocks[at].weights = loaded->weights;
        self->plan.row_blocks[at].bands = loaded->bands;
        self->plan.row_blocks[at].steps = loaded->steps;
    }
    self->cpu.base.data_length = self->plan.slots;
    self->store.threads = sm_threads(context);
    sm_operator *op = finish(self);
    if (op)
        op->facts->resident_bytes = cpu->facts.resident_bytes;
    return op;
}

sm_operator *sm_cpu_open_tiled_sparse(sm_context *context, const sm_task *task) {
    tiled_sparse *self = new_operator(context, task);
    if (!self)
        return NULL;
    sm_pool *pool = &self->cpu.pool;
    task = &self->cpu.task;
    if (!sm_cpu_compute_blocks(&self->cpu) ||
        !sm_tiling_init(context, pool, &self->tiling, task->matrix, task->slices) ||
        !sm_plan_row_blocks(context, pool, task, &self->tiling, &self->plan))
        return sm_cpu_finish(&self->cpu);
    self->cpu.base.data_length = self->plan.slots;
    self->cpu.share_weights = share_weights;
    self->cpu.suits_slices = suits_slices;
    double budget = sm_cpu_budget(&self->cpu, 2 * sm_tiling_floats(&self->tiling));
    sm_row_block_store_open(context, &self->store, &self->tiling, &self->plan, budget,
                            !sm_is_on_the_fly(task));
    return finish(self);
}
