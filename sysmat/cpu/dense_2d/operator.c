/* The operator for 2D scans on the CPU, whether their weights are stored or computed.
 *
 * A pass takes a subset's views in batches. Threads first share a batch's canonical views and its
 * shares of the tiles, to project; then its views, to apply the rule; and then the image's tiles,
 * to backproject. Every sum is taken in one order, so the result has the same bits for any number
 * of threads and any memory budget. Data vectors are [lane_group][view][bin][slice of the
 * lane_group]. */
#include "sysmat/base/fours.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/dense_2d/plan.h"
#include "sysmat/cpu/dense_2d/shadow.h"
#include "sysmat/cpu/dense_2d/source.h"

#include <limits.h>
#include <omp.h>
#include <string.h>

enum { PLACES = SM_EDGE * SM_EDGE };

typedef struct {
    sm_cpu cpu;
    sm_patch_plan plan;
    sm_patch_source own_source;
    const sm_patch_source *source; /* its own, or that of the operator whose weights it shares */
    const sm_patch_products *products;
    int threads;
    float *image, *back; /* one lane group of lanes, by tile */
    float *slots;
    float *values; /* [view of the batch][bin][slice] */
    double *sums;  /* [view of the batch][SM_SUMS] */
    char *scratch; /* a block for each thread */
} dense_2d;

static size_t view_floats(const dense_2d *self) {
    return (size_t)self->plan.scan->shape.bins * (size_t)self->plan.lane_group_slices;
}

static size_t data_offset(const dense_2d *self, int lane_group, int view) {
    return ((size_t)lane_group * (size_t)self->plan.scan->shape.views + (size_t)view) *
           view_floats(self);
}

static int slices_in(const sm_patch_plan *plan, int lane_group) {
    return SM_MIN(plan->lane_group_slices, plan->slices - lane_group * plan->lane_group_slices);
}

/* Moves four slices of four places that are `step` floats apart. Their pixels follow one another
 * from `pixels` on: to the left if `is_reversed`. */
SM_INLINE void move_four(bool packs, bool is_reversed, float *pixels, ptrdiff_t area, float *lanes,
                         ptrdiff_t step) {
    if (is_reversed) {
        pixels -= 3;
        lanes += 3 * step;
        step = -step;
    }
    sm_four values[4];
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++)
        values[i] = *(sm_four *)(packs ? pixels + i * area : lanes + i * step);
    sm_transpose_fours(values);
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++)
        *(sm_four *)(packs ? lanes + i * step : pixels + i * area) = values[i];
}

/* Moves one element's lanes of one slice, or of four, which lie side by side at each of a tile's
 * places. It follows the image's rows, which are the tile's columns if the element swaps axes. */
SM_INLINE void move_element(const dense_2d *self, bool packs, int tile, int element, int slices,
                            float *planes, float *lanes) {
    const sm_patch_plan *plan = &self->plan;
    const ptrdiff_t area = sm_plane(&plan->scan->shape), pitch = plan->pitch, order = plan->order;
    const bool swaps = plan->elements[element] & SM_SWAP;
    const ptrdiff_t along = swaps ? SM_EDGE : 1, across = swaps ? 1 : SM_EDGE;
    const int32_t *members = sm_members_at(plan, tile, 0) + element;
    for (ptrdiff_t done = 0; done < PLACES; done += 4) {
        ptrdiff_t first = done / SM_EDGE * across + done % SM_EDGE * along;
        int32_t pixels[4];
        for (int i = 0; i < 4; i++)
            pixels[i] = members[(first + i * along) * order];
        if (slices == 4 && (pixels[0] | pixels[1] | pixels[2] | pixels[3]) >= 0) {
            move_four(packs, pixels[1] < pixels[0], planes + pixels[0], area, lanes + first * pitch,
                      along * pitch);
            continue;
        }
        for (int i = 0; i < 4; i++) {
            if (pixels[i] < 0)
                continue;
            for (ptrdiff_t slice = 0; slice < slices; slice++) {
                float *lane = lanes + (first + i * along) * pitch + slice;
                if (packs)
                    *lane = planes[slice * area + pixels[i]];
                else
                    planes[slice * area + pixels[i]] = *lane;
            }
        }
    }
}

/* Lanes that stand for no pixel are never written, and so stay 0. Those of slices that the last
 * lane group lacks are cleared. Unpacking leaves the lanes 0 too. */
SM_INLINE void move_image(const dense_2d *self, bool packs, int lane_group, float *image) {
    const sm_patch_plan *plan = &self->plan;
    const size_t floats = PLACES * (size_t)plan->pitch;
    const int slices = slices_in(plan, lane_group);
    const int64_t area = sm_plane(&plan->scan->shape);
    image += (int64_t)lane_group * plan->lane_group_slices * area;
#pragma omp for schedule(static)
    for (int tile = 0; tile < plan->tiles; tile++) {
        float *lanes = (packs ? self->image : self->back) + (size_t)tile * floats;
        if (packs && slices < plan->lane_group_slices)
            memset(lanes, 0, floats * sizeof(float));
        for (int element = 0; element < plan->order; element++) {
            float *own = lanes + (ptrdiff_t)element * plan->lane_group_slices;
            int slice = 0;
            for (; slice + 4 <= slices; slice += 4)
                move_element(self, packs, tile, element, 4, image + slice * area, own + slice);
            for (; slice < slices; slice++)
                move_element(self, packs, tile, element, 1, image + slice * area, own + slice);
        }
        if (!packs)
            memset(lanes, 0, floats * sizeof(float));
    }
}

/* Some of a canonical view's bins, counted from its first_bin. */
typedef struct {
    int first, end;
} bin_range;

static void clear_slots(const dense_2d *self, const sm_canonical_view *canonical_view,
                        bin_range bins, float *slots) {
    size_t pitch = (size_t)sm_slot_pitch(&self->plan);
    memset(slots + canonical_view->slot + (size_t)bins.first * pitch, 0,
           (size_t)(bins.end - bins.first) * pitch * sizeof(float));
}

/* Multiplies one tile with the canonical views from `first` up to `end`. */
static void multiply_tile(const dense_2d *self, bool is_back, int tile, int first, int end,
                          float *slots) {
    const sm_patch_plan *plan = &self->plan;
    void *scratch = self->scratch + (size_t)omp_get_thread_num() * plan->most_block_bytes;
    sm_patch_job job = {.pitch = plan->pitch,
                        .slots = slots,
                        .tile = (is_back ? self->back : self->image) +
                                (size_t)tile * PLACES * (size_t)plan->pitch};
    for (int group = plan->canonical_views[first].group;
         group <= plan->canonical_views[end - 1].group; group++) {
        job.form = sm_form_of(plan, group, tile);
        job.first_view = SM_MAX(first - plan->group_starts[group], 0);
        job.end_view = SM_MIN(end - plan->group_starts[group], job.form.views);
        if (job.form.bins &&
            (job.block = sm_patch_block(self->cpu.vector_ops.context, self->source, group, tile,
                                        job.first_view, job.end_view, scratch)))
            (is_back ? self->products->back : self->products->forward)(&job);
    }
}

/* Leaves the sum of a batch's shares in the first. */
static void add_shares(const dense_2d *self, const sm_patch_batch *batch) {
    enum { PIECE = 256 };
#pragma omp for schedule(static)
    for (size_t first = 0; first < batch->slots; first += PIECE) {
        float *sums = self->slots + first;
        for (size_t share = 1; share < (size_t)batch->shares; share++) {
#pragma omp simd
            for (size_t i = 0; i < SM_MIN(PIECE, batch->slots - first); i++)
                sums[i] += sums[share * batch->slots + i];
        }
    }
}

/* The canonical views are bundled by the count of threads, which changes no sum. */
static void project(const dense_2d *self, const sm_patch_batch *batch) {
    const sm_patch_plan *plan = &self->plan;
    int groups = batch->end_group - batch->first_group,
        canonical_views = batch->end_canonical_view - batch->first_canonical_view;
    int64_t threads =
        sm_divide_up((batch->shares > 1 ? 2 : 1) * (int64_t)self->threads, batch->shares);
    int bundles = (int)SM_MIN(
        threads * sm_divide_up(canonical_views, threads * SM_PATCH_BUNDLE_VIEWS), canonical_views);
#pragma omp for schedule(dynamic)
    for (int task = 0; task < bundles * batch->shares; task++) {
        int bundle = task % bundles, share = task / bundles, ends[2];
        for (int i = 0; i < 2; i++)
            ends[i] = groups >= 2 * bundles
                          ? plan->group_starts[batch->first_group +
                                               (int64_t)groups * (bundle + i) / bundles]
                          : batch->first_canonical_view +
                                (int)((int64_t)canonical_views * (bundle + i) / bundles);
        float *slots = self->slots + (size_t)share * batch->slots;
        for (int i = ends[0]; i < ends[1]; i++)
            clear_slots(self, &plan->canonical_views[i],
                        (bin_range){0, plan->canonical_views[i].bins}, slots);
        int end_tile = (int)((int64_t)plan->tiles * (share + 1) / batch->shares);
        for (int tile = (int)((int64_t)plan->tiles * share / batch->shares); tile < end_tile;
             tile++)
            multiply_tile(self, false, tile, ends[0], ends[1], slots);
    }
    if (batch->shares > 1)
        add_shares(self, batch);
}

/* Adds one use's slots to its view's values, or the other way round. */
SM_INLINE void exchange(const dense_2d *self, bool to_slots, int slices, int copies, int index,
                        bin_range bins, float *values) {
    const sm_patch_plan *plan = &self->plan;
    const sm_canonical_view_use *use = &plan->uses[index];
    const sm_canonical_view *canonical_view = &plan->canonical_views[use->canonical_view];
    int64_t low = (int64_t)canonical_view->first_bin + bins.first - use->offset,
            high = low + SM_MIN(bins.end, canonical_view->bins) - bins.first - 1;
    int64_t first = SM_MAX(use->sign > 0 ? low : -high, 0),
            last = SM_MIN(use->sign > 0 ? high : -low, plan->scan->shape.bins - 1);
    if (first > last)
        return;
    float *slot = self->slots + sm_slot_of(plan, canonical_view, use->offset + use->sign * first) +
                  (ptrdiff_t)(index % plan->order) * slices * copies;
    for (int64_t bin = first, step = (int64_t)use->sign * sm_slot_pitch(plan); bin <= last; bin++) {
        float *own = slot + (bin - first) * step, *value = values + bin * slices;
#pragma omp simd
        for (ptrdiff_t slice = 0; slice < slices; slice++) {
            float *copy = own + slice * copies;
            if (to_slots)
                copy[copies - 1] = copy[0] += value[slice];
            else
                value[slice] += copies > 1 ? copy[0] + copy[1] : copy[0];
        }
    }
}

SM_INLINE void exchange_any(const dense_2d *self, bool to_slots, int index, bin_range bins,
                            float *values) {
    int slices = self->plan.lane_group_slices;
    if (self->plan.copies > 1 && slices == 1)
        exchange(self, to_slots, 1, 2, index, bins, values);
    else if (self->plan.copies > 1)
        exchange(self, to_slots, slices, 2, index, bins, values);
    else if (slices == 1)
        exchange(self, to_slots, 1, 1, index, bins, values);
    else if (slices == 4)
        exchange(self, to_slots, 4, 1, index, bins, values);
    else if (slices == 8)
        exchange(self, to_slots, 8, 1, index, bins, values);
    else
        exchange(self, to_slots, slices, 1, index, bins, values);
}

static void run_batch(const dense_2d *self, const sm_pass *pass, int lane_group,
                      const sm_patch_batch *batch) {
    const sm_patch_plan *plan = &self->plan;
    size_t floats = view_floats(self);
    if (pass->image.memory)
        project(self, batch);
#pragma omp for schedule(static)
    for (int view = batch->first_view; view < batch->end_view; view++) {
        float *values = memset(self->values + (size_t)(view - batch->first_view) * floats, 0,
                               floats * sizeof(float));
        for (int i = 0; pass->image.memory && i < plan->order; i++)
            exchange_any(self, false, view * plan->order + i, (bin_range){0, INT_MAX}, values);
        sm_cpu_apply_rule(&self->cpu, pass, data_offset(self, lane_group, plan->views[view]),
                          floats, values,
                          self->sums + (size_t)(view - batch->first_view) * SM_SUMS);
    }
    if (!pass->back.memory)
        return;
    int canonical_views = batch->end_canonical_view - batch->first_canonical_view;
#pragma omp for schedule(static)
    for (int task = 0; task < canonical_views * batch->shares; task++) {
        const sm_canonical_view *own =
            &plan->canonical_views[batch->first_canonical_view + task / batch->shares];
        int64_t share = task % batch->shares;
        bin_range bins = {(int)(own->bins * share / batch->shares),
                          (int)(own->bins * (share + 1) / batch->shares)};
        clear_slots(self, own, bins, self->slots);
        for (int use = own->first_use; use >= 0; use = plan->uses[use].next)
            exchange_any(self, true, use, bins,
                         self->values + (size_t)(use / plan->order - batch->first_view) * floats);
    }
#pragma omp for schedule(dynamic, SM_MAX(plan->tiles / (8 * self->threads), 1))
    for (int tile = 0; tile < plan->tiles; tile++)
        multiply_tile(self, true, tile, batch->first_canonical_view, batch->end_canonical_view,
                      self->slots);
}

static void run_lane_group(const dense_2d *self, int subset, const sm_pass *pass, int lane_group) {
    const sm_patch_plan *plan = &self->plan;
    if (pass->image.memory)
        move_image(self, true, lane_group, pass->image.memory);
    for (int i = plan->subset_starts[subset]; i < plan->subset_starts[subset + 1]; i++) {
        run_batch(self, pass, lane_group, &plan->batches[i]);
        if (pass->sums) {
#pragma omp single
            sm_collect_sums(self->sums, plan->batches[i].end_view - plan->batches[i].first_view,
                            pass->sums);
        }
    }
    if (pass->back.memory)
        move_image(self, false, lane_group, pass->back.memory);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    const dense_2d *self = (const dense_2d *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        for (int lane_group = 0; lane_group < self->plan.lane_groups; lane_group++)
            run_lane_group(self, subset, pass, lane_group);
        sm_restore_denormals(mode);
    }
}

static void move_data(const dense_2d *self, bool puts, float *own, float *plain, float filler) {
    const sm_patch_plan *plan = &self->plan;
    const sm_shape *shape = &plan->scan->shape;
    int64_t count = sm_ok(self->cpu.vector_ops.context)
                        ? (int64_t)plan->lane_groups * (puts ? shape->views : plan->view_count)
                        : 0;
#pragma omp parallel for num_threads(self->threads)
    for (int64_t i = 0; i < count; i++) {
        int lane_group = (int)(i % plan->lane_groups),
            view = puts ? (int)(i / plan->lane_groups) : plan->views[i / plan->lane_groups];
        for (int slice = 0; slice < (puts ? plan->lane_group_slices : slices_in(plan, lane_group));
             slice++) {
            float *lane = own + data_offset(self, lane_group, view) + slice;
            int64_t line =
                (int64_t)(lane_group * plan->lane_group_slices + slice) * sm_rows(shape) +
                (int64_t)view * shape->bins;
            bool is_there = slice < slices_in(plan, lane_group);
            for (int bin = 0; bin < shape->bins; bin++, lane += plan->lane_group_slices)
                *(puts ? lane : plain + line + bin) = !puts      ? *lane
                                                      : is_there ? plain[line + bin]
                                                                 : filler;
        }
    }
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    move_data((const dense_2d *)base, true, to.memory, (float *)from, filler);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    move_data((const dense_2d *)base, false, from.memory, to, 0);
}

static void close_operator(sm_operator *base) {
    dense_2d *self = (dense_2d *)base;
    sm_close_patch_source(&self->own_source);
    sm_cpu_free(&self->cpu);
}

/* A bit for each symmetry that the operator may use. */
static int usable_elements(const sm_task *task, const sm_matrix *stored) {
    int elements = stored || !task->matrix->may_fold ? 1 : (1 << SM_SYMMETRIES) - 1;
    for (int i = 0; stored && i < stored->fold.order; i++)
        elements |= 1 << stored->fold.elements[i];
    return elements;
}

/* A stored matrix keeps its row blocks where patches would have 8 lanes at most, or be mostly
 * zeros. */
static bool beats_row_blocks(const sm_patch_plan *plan, const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    double lanes = (double)sm_stored_entries(matrix) * matrix->fold.order / task->ranks;
    return plan->pitch > 8 && plan->bytes / 4 * plan->order < 3 * lanes + 1e6;
}

static dense_2d *new_operator(sm_context *context, const sm_task *task) {
    dense_2d *self = (dense_2d *)sm_cpu_new(context, task, sizeof(dense_2d));
    if (!self)
        return NULL;
    self->cpu.base.apply = apply;
    self->cpu.base.put_data = put_data;
    self->cpu.base.get_data = get_data;
    self->cpu.base.close = close_operator;
    self->cpu.has_patches = true;
    self->threads = sm_threads(context);
    return self;
}

static size_t lane_floats(const sm_patch_plan *plan) {
    return (size_t)plan->tiles * PLACES * (size_t)plan->pitch;
}

/* Once the plan and the source are in place. */
static sm_operator *finish(dense_2d *self) {
    sm_context *context = self->cpu.vector_ops.context;
    sm_pool *pool = &self->cpu.pool;
    const sm_patch_plan *plan = &self->plan;
    self->products =
        self->cpu.kernels->patch_products[sm_width_for(self->cpu.kernels, sm_slot_pitch(plan))];
    self->image = sm_new(context, pool, lane_floats(plan), float);
    self->back = sm_new(context, pool, lane_floats(plan), float);
    self->slots = sm_new(context, pool, plan->most_slots, float);
    self->values = sm_new(context, pool, (size_t)plan->most_batch_views * view_floats(self), float);
    self->sums = sm_new(context, pool, (size_t)plan->most_batch_views * SM_SUMS, double);
    self->scratch = sm_new(context, pool, (size_t)self->threads * plan->most_block_bytes, char);
    return sm_cpu_finish(&self->cpu);
}

/* The lanes and their batches both follow from the slices. */
static bool suits_slices(const sm_cpu *owner, int slices) {
    return slices == owner->task.slices;
}

/* It takes the slices in lane groups of the owner's size. */
static sm_operator *share_weights(sm_context *context, const sm_cpu *cpu, const sm_task *task) {
    const dense_2d *owner = (const dense_2d *)cpu;
    dense_2d *self = new_operator(context, task);
    if (!self)
        return NULL;
    self->source = owner->source;
    self->plan = owner->plan;
    self->plan.slices = task->slices;
    self->plan.lane_groups = (int)sm_divide_up(task->slices, self->plan.lane_group_slices);
    self->cpu.base.data_length = data_offset(self, self->plan.lane_groups, 0);
    self->cpu.facts = cpu->facts;
    return finish(self);
}

bool sm_dense_2d_holds_nothing(sm_context *context, const sm_task *task) {
    const sm_kernels *kernels = sm_choose_kernels(context, task->backend.isa);
    sm_pool scratch = {0};
    sm_patch_plan plan;
    bool answer = kernels && !sm_scan_diverges(task->matrix->scan) &&
                  sm_plan_patches(context, &scratch, task, usable_elements(task, NULL), NULL,
                                  sm_widest(kernels), &plan) &&
                  sm_are_patches_cheap(&plan);
    sm_pool_free(&scratch);
    return answer;
}

sm_operator *sm_cpu_open_dense_2d(sm_context *context, const sm_task *task) {
    dense_2d *self = new_operator(context, task);
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    sm_pool *pool = &self->cpu.pool;
    const sm_patch_plan *plan = &self->plan;
    self->own_source = (sm_patch_source){plan, self->cpu.kernels};
    self->source = &self->own_source;
    self->cpu.share_weights = share_weights;
    self->cpu.suits_slices = suits_slices;
    bool is_on_the_fly = sm_is_on_the_fly(task);
    const sm_matrix *stored = is_on_the_fly || task->matrix->tracer ? NULL : task->matrix;
    bool suits = sm_plan_patches(context, pool, task, usable_elements(task, stored), stored,
                                 sm_widest(self->cpu.kernels), &self->plan) &&
                 (!stored || beats_row_blocks(plan, task));
    base->data_length = suits ? data_offset(self, plan->lane_groups, 0) : 0;
    size_t lanes = lane_floats(plan);
    double budget = is_on_the_fly ? 0 : sm_cpu_budget(&self->cpu, 2 * lanes + plan->most_slots);
    if (!suits || !sm_require_memory(context, 8.0 * (double)lanes, "the image") ||
        !sm_open_patch_source(context, pool, &self->own_source, stored, budget)) {
        close_operator(base);
        return NULL;
    }
    sm_operator_facts *facts = &self->cpu.facts;
    int held = self->source->held_groups;
    facts->is_on_the_fly = !stored && held == 0;
    facts->blocks = facts->is_on_the_fly ? 0 : plan->group_count;
    *(stored ? &facts->streamed_blocks : &facts->computed_blocks) = facts->blocks - held;
    facts->resident_bytes =
        held ? (double)self->source->offsets[(size_t)held * (size_t)plan->tiles] : 0;
    return finish(self);
}
