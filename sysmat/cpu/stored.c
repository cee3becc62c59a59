/* The stored operator on the CPU.
 *
 * A pass takes a subset's panels in batches. Threads first share a batch's panels, to project them
 * and apply the rule, and then share the image's tiles, to backproject them with no
 * atomics and no image for each thread. Every sum is taken in one order, so the result has the same
 * bits for any number of threads and any memory budget. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/panel_store.h"

#include <string.h>

/* A panel's part in a pass. */
typedef struct {
    const sm_panel *panel;
    sm_bay *bay;   /* NULL if the panel is resident */
    size_t offset; /* of its slots among the batch's */
    bool ends_batch;
} visit;

typedef struct {
    sm_cpu cpu;
    sm_tiling tiling;
    sm_panels plan;
    sm_panel_store store;
    const sm_products *products;
    visit *visits;               /* as plan.of_subset */
    double *sums;                /* [visit of one subset][SM_SUMS] */
    float *image, *back, *slots; /* two lane images, and one sheet of one batch */
} stored;

typedef struct {
    const visit *first, *end;
} batch;

static const sm_tiled *weights_of(const visit *at) {
    return at->bay ? &at->bay->weights : &at->panel->weights;
}

/* Marks the slots whose lanes lie outside the subset. Returns how many slots the pattern covers. */
static int mark_members(const stored *self, const sm_panel *panel, int subset, int sheet,
                        float *member) {
    const sm_fold *fold = &self->tiling.matrix->fold;
    int pitch = self->tiling.lanes.pitch, count = SM_RULE_PIECE / pitch * pitch;
    for (int i = 0; i < pitch; i++) {
        int layer = sheet * self->tiling.sheet_layers + i / fold->order;
        int lane = layer % fold->mirrors * fold->order + i % fold->order;
        member[i] = panel->subset_of[lane] == subset ? 0 : NAN;
    }
    for (int done = pitch; done < count && (size_t)done < panel->slots; done *= 2)
        memcpy(member + done, member, (size_t)SM_MIN(done, count - done) * sizeof(float));
    return count;
}

static void scale_by_steps(const stored *self, const sm_panel *panel, float *slots) {
    const sm_matrix *matrix = self->tiling.matrix;
    for (int32_t at = 0; panel->steps && at < panel->row_count; at++) {
        int count =
            self->tiling.lanes.pitch *
            sm_fold_shifts(&matrix->fold, matrix->blocks[panel->block].first_row + panel->rows[at]);
        for (int i = 0; i < count; i++)
            *slots++ *= panel->steps[at];
    }
}

static void apply_rule(const stored *self, const sm_pass *pass, int subset, int sheet,
                       const visit *at, double *sums) {
    const sm_panel *panel = at->panel;
    float *slots = self->slots + at->offset, member[SM_RULE_PIECE];
    size_t piece = (size_t)mark_members(self, panel, subset, sheet, member);
    scale_by_steps(self, panel, slots);
    for (size_t done = 0; done < panel->slots; done += piece)
        sm_cpu_rule_piece(&self->cpu, pass, panel->first_slot + (size_t)sheet * panel->slots + done,
                          SM_MIN(piece, panel->slots - done), slots + done, member, sums);
    scale_by_steps(self, panel, slots);
}

/* Takes a few panels tile by tile, so that a tile comes into cache once for all of them. */
static void project_group(const stored *self, batch group, int sheet) {
    int32_t done[SM_GROUP_PANELS] = {0};
    for (int tile = -1, next; tile < self->tiling.tiles; tile = next) {
        next = self->tiling.tiles;
        for (const visit *at = group.first; at < group.end; at++) {
            const sm_tiled *weights = weights_of(at);
            int32_t *i = &done[at - group.first];
            if (*i < weights->count && weights->chunks[*i].tile == tile)
                self->products->forward(&self->tiling.lanes, &weights->chunks[(*i)++],
                                        sm_tile(&self->tiling, self->image, sheet, tile),
                                        self->slots + at->offset);
            if (*i < weights->count)
                next = SM_MIN(next, weights->chunks[*i].tile);
        }
    }
}

static void backproject_tile(const stored *self, batch work, int sheet, int tile) {
    const sm_chunk *chunk = NULL;
    for (const visit *at = work.first; at <= work.end; at++) {
        const sm_chunk *next = at < work.end ? sm_find_chunk(weights_of(at), tile) : NULL;
        for (int line = 0; next && line < 8; line++) {
            __builtin_prefetch((const char *)next->quads + (ptrdiff_t)64 * line);
            __builtin_prefetch((const char *)next->stretches + (ptrdiff_t)64 * line);
        }
        if (chunk)
            self->products->back(&self->tiling.lanes, chunk, self->slots + at[-1].offset,
                                 sm_tile(&self->tiling, self->back, sheet, tile));
        chunk = next;
    }
}

static void run_batch(stored *self, int subset, const sm_pass *pass, batch work, double *sums) {
    int64_t count = work.end - work.first,
            share = (int64_t)SM_GROUPS_PER_THREAD * self->store.threads;
    int64_t groups = SM_MAX(SM_MIN(count, share), sm_divide_up(count, SM_GROUP_PANELS));
    for (int sheet = 0; sheet < self->tiling.sheets; sheet++) {
#pragma omp for schedule(dynamic)
        for (int64_t i = 0; i < groups; i++) {
            batch group = {work.first + count * i / groups, work.first + count * (i + 1) / groups};
            for (const visit *at = group.first; at < group.end; at++)
                memset(self->slots + at->offset, 0, at->panel->slots * sizeof(float));
            if (pass->image.memory)
                project_group(self, group, sheet);
            for (const visit *at = group.first; at < group.end; at++)
                apply_rule(self, pass, subset, sheet, at, sums + (at - work.first) * SM_SUMS);
        }
        if (!pass->back.memory)
            continue;
#pragma omp for schedule(dynamic)
        for (int tile = 0; tile < self->tiling.tiles; tile++)
            backproject_tile(self, work, sheet, tile);
    }
}

static batch batch_from(const visit *first, const visit *last) {
    const visit *end = first;
    while (end < last && !(end++)->ends_batch)
        continue;
    return (batch){first, end};
}

/* Threads that find nothing left to decode go on to the arithmetic. */
static void decode_batch(stored *self, batch work) {
#pragma omp for schedule(dynamic) nowait
    for (const visit *at = work.first; at < work.end; at++)
        if (at->bay)
            sm_stream_panel(self->cpu.space.context, &self->store, at->panel, at->bay);
}

static void run_pass(stored *self, int subset, const sm_pass *pass, batch all) {
    bool streams = self->store.batch_streams > 0;
    batch work = batch_from(all.first, all.end);
    if (streams)
        decode_batch(self, work);
    if (pass->image.memory)
        sm_pack(&self->tiling, pass->image.memory, self->image);
#pragma omp barrier
    while (work.first < all.end) {
        batch next = batch_from(work.end, all.end);
        if (streams)
            decode_batch(self, next);
        run_batch(self, subset, pass, work, self->sums + (work.first - all.first) * SM_SUMS);
        work = next;
    }
    if (pass->back.memory)
        sm_unpack(&self->tiling, self->back, pass->back.memory);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    stored *self = (stored *)base;
    if (!sm_ok(base->space->context))
        return;
    const int64_t *starts = self->plan.of_subset.starts;
    batch all = {self->visits + starts[subset], self->visits + starts[subset + 1]};
#pragma omp parallel num_threads(self->store.threads)
    {
        unsigned long mode = sm_flush_denormals();
        run_pass(self, subset, pass, all);
        sm_restore_denormals(mode);
    }
    if (pass->sums)
        sm_collect_sums(self->sums, (int)(all.end - all.first), pass->sums);
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    stored *self = (stored *)base;
    int32_t count = sm_ok(base->space->context) ? self->plan.count : 0;
#pragma omp parallel for schedule(dynamic) num_threads(self->store.threads)
    for (int32_t at = 0; at < count; at++)
        sm_fill_slots(&self->tiling, &self->plan.panels[at], from, filler, to.memory);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    stored *self = (stored *)base;
    int32_t count = sm_ok(base->space->context) ? self->plan.count : 0;
#pragma omp parallel for schedule(dynamic) num_threads(self->store.threads)
    for (int32_t at = 0; at < count; at++)
        sm_drain_slots(&self->tiling, &self->plan.panels[at], from.memory, to);
}

/* Cuts one subset's visits into batches, and returns the most slots that a batch needs. */
static size_t cut_batches(stored *self, int subset) {
    const sm_lists *lists = &self->plan.of_subset;
    const sm_panel_store *store = &self->store;
    size_t most = 0, slots = 0;
    double bytes = 0;
    int panels = 0, streamed = 0, side = 0;
    for (int64_t i = lists->starts[subset]; i < lists->starts[subset + 1]; i++) {
        const sm_panel *panel = &self->plan.panels[lists->members[i]];
        visit *at = &self->visits[i];
        *at = (visit){.panel = panel, .offset = slots};
        if (!panel->weights.chunks)
            at->bay = &store->bays[side * store->batch_streams + streamed++];
        slots += (panel->slots + 15) / 16 * 16;
        bytes += 4.0 * (double)panel->slots;
        most = SM_MAX(most, slots);
        at->ends_batch =
            (++panels % store->threads == 0 && bytes >= (double)SM_BATCH_BYTES * store->threads) ||
            (at->bay && streamed == store->batch_streams);
        if (at->ends_batch) {
            slots = 0;
            bytes = panels = streamed = 0;
            side = !side;
        }
    }
    return most;
}

static void count_blocks(stored *self) {
    sm_operator_facts *facts = &self->cpu.facts;
    int64_t last = -1, last_streamed = -1;
    for (const sm_panel *panel = self->plan.panels; panel < self->plan.panels + self->plan.count;
         panel++) {
        facts->blocks += panel->block != last;
        last = panel->block;
        if (!panel->weights.chunks && panel->block != last_streamed) {
            facts->streamed_blocks++;
            last_streamed = panel->block;
        }
    }
    facts->resident_bytes = self->store.used;
}

static void close_stored(sm_operator *base) {
    stored *self = (stored *)base;
    sm_panel_store_close(&self->store);
    sm_cpu_free(&self->cpu);
}

sm_operator *sm_cpu_open_stored(sm_context *context, const sm_task *task) {
    stored *self = (stored *)sm_cpu_new(context, task, sizeof(stored));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    sm_pool *pool = &self->cpu.pool;
    base->apply = apply;
    base->put_data = put_data;
    base->get_data = get_data;
    base->close = close_stored;
    task = &self->cpu.task;
    if (!sm_cpu_compute_blocks(&self->cpu) ||
        !sm_tiling_init(context, pool, &self->tiling, task->matrix, task->slices) ||
        !sm_plan_panels(context, pool, task, &self->tiling, &self->plan))
        return sm_cpu_finish(&self->cpu);
    base->data_length = self->plan.slots;
    self->products =
        self->tiling.has_runs
            ? self->cpu.kernels->runs
            : self->cpu.kernels
                  ->products[sm_width_for(self->cpu.kernels, self->tiling.lanes.pitch)];
    size_t lane_floats = sm_tiling_floats(&self->tiling), slots = 0;
    sm_panel_store_open(context, &self->store, &self->tiling, &self->plan,
                        sm_cpu_budget(&self->cpu, 2 * lane_floats), !sm_is_on_the_fly(task));
    self->visits = sm_new(context, pool, self->plan.of_subset.starts[task->subsets], visit);
    for (int subset = 0; self->visits && subset < task->subsets; subset++) {
        size_t needed = cut_batches(self, subset);
        slots = SM_MAX(slots, needed);
    }
    self->sums = sm_new(context, pool, (int64_t)self->plan.count * SM_SUMS, double);
    self->slots = sm_new(context, pool, slots, float);
    self->image = sm_new(context, pool, lane_floats, float);
    self->back = sm_new(context, pool, lane_floats, float);
    self->cpu.facts.is_on_the_fly = sm_is_on_the_fly(task);
    if (!self->cpu.facts.is_on_the_fly)
        count_blocks(self);
    return sm_cpu_finish(&self->cpu);
}
