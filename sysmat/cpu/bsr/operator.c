/* The operator for a matrix with no symmetry, held as block-sparse rows.
 *
 * Such a product waits for memory, so a pass reads each weight once: it projects a bundle of rows,
 * applies the rule, and backprojects them while they are still in cache. Threads share a subset's
 * groups, each of which backprojects into its own window. They then share the packed image, and add
 * the windows to it in the groups' order. A few groups for each thread go at a time, as a wave, so
 * that the windows take little memory. The bits depend on neither the threads nor the memory. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/bsr/weights.h"
#include "sysmat/cpu/cpu.h"

#include <omp.h>
#include <string.h>

typedef struct {
    sm_cpu cpu;
    sm_bsr_weights own;
    const sm_bsr_weights *weights; /* its own, or those of the operator that it shares them with */
    int threads;
    int pitch, lane_groups; /* data vectors are [lane_group][row][pitch] */
    int32_t wave_groups;
    float *packed, *packed_back; /* [slot][pitch]: the image, and the backprojection */
    float *windows;              /* the backprojections of a wave's groups */
    sm_buffer *streamed;         /* for each thread, its bundle's rows from the scratch file */
    float *copied;               /* for each thread, its group's window of the image */
    double *sums;                /* [group][SM_SUMS] */
} bsr;

/* A pass, for the slices of one lane group. */
typedef struct {
    const bsr *op;
    const sm_pass *pass;
    const sm_bsr_subset *subset;
    int lane_group, slices;
    size_t image_offset; /* of the first of them */
} lane_pass;

/* Some groups of a subset that follow one another. */
typedef struct {
    const sm_bsr_group *first, *end;
} wave;

static wave wave_from(const bsr *op, const sm_bsr_subset *subset, int32_t done) {
    const sm_bsr_group *first = op->weights->groups + subset->first_group + done;
    return (wave){first, first + SM_MIN(op->wave_groups, subset->groups - done)};
}

static float *window_of(const bsr *op, wave work, const sm_bsr_group *group) {
    return op->windows + (group->window_start - work.first->window_start) * SM_OCTET * op->pitch;
}

static bool uses_piece(const lane_pass *self, int piece) {
    const sm_bsr_weights *weights = self->op->weights;
    return self->subset->copies >> piece * weights->layout.copies / weights->pieces & 1;
}

static size_t first_slot(const lane_pass *self, int piece) {
    return (size_t)sm_bsr_piece_start(self->op->weights, piece) * SM_OCTET;
}

/* A stack's slices may share the cache's sets, so a line of each is moved at a time. */
enum { RUN_COLUMNS = 16 };

static void pack_piece(const lane_pass *self, int piece) {
    const int32_t *members = self->op->weights->layout.members;
    const float *image = (const float *)self->pass->image.memory + self->image_offset;
    for (size_t slot = first_slot(self, piece), end = first_slot(self, piece + 1); slot < end;
         slot++)
        self->op->packed[slot] = members[slot] >= 0 ? image[members[slot]] : 0;
}

/* Slots that have no column stay zero. */
static void pack_lanes(const lane_pass *self, size_t first) {
    const sm_bsr_layout *layout = &self->op->weights->layout;
    const float *image = (const float *)self->pass->image.memory + self->image_offset;
    size_t columns = (size_t)layout->columns, copy_slots = (size_t)layout->copy_octets * SM_OCTET;
    size_t count = SM_MIN(columns - first, RUN_COLUMNS);
    float run[RUN_COLUMNS][SM_BSR_LANES] = {{0}};
    for (size_t lane = 0; lane < (size_t)self->slices; lane++)
        for (size_t i = 0; i < count; i++)
            run[i][lane] = image[lane * columns + first + i];
    for (size_t copy = 0; copy < (size_t)layout->copies; copy++) {
        if (!(self->subset->copies >> copy & 1))
            continue;
        for (size_t i = 0; i < count; i++) {
            size_t slot = copy * copy_slots + (size_t)layout->slots[copy * columns + first + i];
            memcpy(self->op->packed + slot * SM_BSR_LANES, run[i], sizeof run[i]);
        }
    }
}

/* Of one image. */
static const float *window_of_image(const bsr *op, const sm_bsr_group *group) {
    if (sm_is_stretch(group))
        return op->packed + (size_t)group->window[0] * SM_OCTET;
    float *copied = op->copied + omp_get_thread_num() * op->weights->most_copied_octets * SM_OCTET;
    for (size_t place = 0; place < (size_t)group->window_octets; place++)
        memcpy(copied + place * SM_OCTET, op->packed + (size_t)group->window[place] * SM_OCTET,
               SM_OCTET * sizeof(float));
    return copied;
}

/* Gives a bundle `rows` of its own, with the weights that stream. They start at `*offset` in the
 * group's piece, which moves on. */
static bool stream_bundle(const bsr *op, const sm_bsr_group *group, size_t *offset,
                          sm_bsr_row *rows, sm_bsr_bundle *bundle) {
    sm_context *context = op->cpu.vector_ops.context;
    size_t floats = 0;
    for (int i = 0; i < bundle->count; i++)
        if (!bundle->rows[i].weights)
            floats += sm_bsr_row_floats(&bundle->rows[i]);
    float *memory =
        sm_reserve(context, &op->streamed[omp_get_thread_num()], floats + SM_OCTET, float);
    if (!memory || !sm_fetch_piece(context, &op->weights->cache, group->spilled, *offset,
                                   floats * sizeof(float), memory))
        return false;
    *offset += floats * sizeof(float);
    for (int i = 0; i < bundle->count; i++) {
        rows[i] = bundle->rows[i];
        if (rows[i].weights)
            continue;
        rows[i].weights = memory;
        memory += sm_bsr_row_floats(&rows[i]);
    }
    bundle->rows = rows;
    bundle->following = 0;
    return true;
}

/* The dense rows of a stack that go in one bundle, and the fewest that gain by going together. */
enum { DENSE_BUNDLE_ROWS = 32, LEAST_DENSE_ROWS = 3 };

/* How many of the first `count` rows are dense, and meet the octets that the first does. */
static int count_alike(const sm_bsr_row *rows, int count) {
    int alike = 0;
    while (alike < count && rows[alike].is_dense && rows[alike].octets == rows->octets &&
           sm_bsr_entries(&rows[alike])[0] == sm_bsr_entries(rows)[0])
        alike++;
    return alike;
}

/* Takes a stack through a bundle, in runs of rows that have the same kernels. */
static void multiply_lanes(const sm_bsr_kernels *kernels, bool is_back, sm_bsr_bundle run,
                           float *pixels, float *values) {
    for (int left = run.count; left > 0; left -= run.count) {
        const sm_bsr_products *products = kernels->dense;
        run.count = count_alike(run.rows, left);
        if (run.count < LEAST_DENSE_ROWS) {
            products = &kernels->lanes;
            run.count = 1;
            while (run.count < left &&
                   count_alike(run.rows + run.count, left - run.count) < LEAST_DENSE_ROWS)
                run.count++;
        }
        if (is_back)
            products->back(&run, values, pixels);
        else
            products->forward(&run, pixels, values);
        run.rows += run.count;
        values += (ptrdiff_t)run.count * SM_BSR_LANES;
    }
}

SM_INLINE void run_group(size_t pitch, const lane_pass *self, wave work,
                         const sm_bsr_group *group) {
    const bsr *op = self->op;
    const sm_pass *pass = self->pass;
    const sm_bsr_kernels *kernels = op->cpu.kernels->bsr;
    int32_t bundle_rows = group->bundle_rows;
    if (pitch > 1)
        bundle_rows =
            op->weights->rows[group->first_row].is_dense ? DENSE_BUNDLE_ROWS : SM_MOST_BUNDLE_ROWS;
    const float *image = NULL;
    if (pass->image.memory)
        image = pitch == 1 ? window_of_image(op, group) : op->packed;
    float *back = NULL;
    if (pass->back.memory) {
        back = window_of(op, work, group);
        memset(back, 0, (size_t)group->window_octets * SM_OCTET * pitch * sizeof(float));
    }
    float values[SM_MOST_BUNDLE_ROWS * SM_BSR_LANES];
    double sums[SM_SUMS] = {0};
    sm_bsr_row streamed_rows[SM_MOST_BUNDLE_ROWS];
    size_t streamed_bytes = 0;
    for (int32_t done = 0; done < group->rows; done += bundle_rows) {
        int count = SM_MIN(bundle_rows, group->rows - done);
        size_t row = (size_t)group->first_row + (size_t)done;
        sm_bsr_bundle bundle = {.rows = op->weights->rows + row,
                                .set_bits = op->weights->set_bits,
                                .count = count,
                                .following = group->rows - done - count,
                                .window = group->window,
                                .is_one_way = !image || !back};
        if (sm_is_kept(group->spilled) &&
            !stream_bundle(op, group, &streamed_bytes, streamed_rows, &bundle))
            return;
        if (image && pitch == 1)
            kernels->single.forward(&bundle, image, values);
        else if (image)
            multiply_lanes(kernels, false, bundle, op->packed, values);
        else
            memset(values, 0, (size_t)count * pitch * sizeof(float));
        size_t offset = ((size_t)self->lane_group * (size_t)op->weights->row_count + row) * pitch;
        sm_cpu_apply_rule(&op->cpu, pass, offset, (size_t)count * pitch, values, sums);
        if (back && pitch == 1)
            kernels->single.back(&bundle, values, back);
        else if (back)
            multiply_lanes(kernels, true, bundle, back, values);
    }
    for (int i = 0; i < SM_SUMS; i++)
        op->sums[(group - op->weights->groups) * SM_SUMS + i] += sums[i];
}

/* A window's part in a piece is too short for the processor to foresee. */
static void prefetch_part(const bsr *op, wave work, const sm_bsr_group *group, int piece) {
    enum { LINE = 16, MOST_LINES = 64 };
    size_t floats = (size_t)SM_OCTET * (size_t)op->pitch;
    int32_t first = group->piece_places[piece], count = group->piece_places[piece + 1] - first;
    const float *part = window_of(op, work, group) + (size_t)first * floats;
    __builtin_prefetch(group->window + first);
    for (size_t at = 0; at < SM_MIN((size_t)count * floats, (size_t)LINE * MOST_LINES); at += LINE)
        __builtin_prefetch(part + at);
}

SM_INLINE void add_windows(size_t pitch, const lane_pass *self, wave work, int piece) {
    const bsr *op = self->op;
    size_t floats = SM_OCTET * pitch, first = first_slot(self, piece);
    if (work.first == op->weights->groups + self->subset->first_group)
        memset(op->packed_back + first * pitch, 0,
               (first_slot(self, piece + 1) - first) * pitch * sizeof(float));
    for (const sm_bsr_group *group = work.first; group < work.end; group++) {
        if (group + 1 < work.end)
            prefetch_part(op, work, group + 1, piece);
        const float *window = window_of(op, work, group);
        int32_t end = group->piece_places[piece + 1];
        for (int32_t place = group->piece_places[piece]; place < end; place++) {
            const float *from = window + (size_t)place * floats;
            float *to = op->packed_back + (size_t)group->window[place] * floats;
#pragma omp simd
            for (size_t at = 0; at < floats; at++)
                to[at] += from[at];
        }
    }
}

/* Adds up the copies of a run of columns. */
SM_INLINE void unpack(size_t pitch, const lane_pass *self, size_t first) {
    const sm_bsr_layout *layout = &self->op->weights->layout;
    size_t columns = (size_t)layout->columns, copy_slots = (size_t)layout->copy_octets * SM_OCTET;
    size_t count = SM_MIN(columns - first, RUN_COLUMNS);
    float sums[RUN_COLUMNS * SM_BSR_LANES];
    memset(sums, 0, RUN_COLUMNS * pitch * sizeof(float));
    for (size_t copy = 0; copy < (size_t)layout->copies; copy++) {
        if (!(self->subset->copies >> copy & 1))
            continue;
        for (size_t i = 0; i < count; i++) {
            size_t slot = copy * copy_slots + (size_t)layout->slots[copy * columns + first + i];
#pragma omp simd
            for (size_t lane = 0; lane < pitch; lane++)
                sums[i * pitch + lane] += self->op->packed_back[slot * pitch + lane];
        }
    }
    float *back = (float *)self->pass->back.memory + self->image_offset;
    size_t slices = pitch == 1 ? 1 : (size_t)self->slices;
    for (size_t lane = 0; lane < slices; lane++)
        for (size_t i = 0; i < count; i++)
            back[lane * columns + first + i] = sums[i * pitch + lane];
}

/* All threads of a parallel region call this together. */
SM_INLINE void run_lanes(size_t pitch, const lane_pass *self) {
    const sm_bsr_layout *layout = &self->op->weights->layout;
    int pieces = self->op->weights->pieces;
    if (self->pass->image.memory && pitch == 1) {
#pragma omp for schedule(dynamic)
        for (int i = 0; i < pieces; i++)
            if (uses_piece(self, i))
                pack_piece(self, i);
    } else if (self->pass->image.memory) {
#pragma omp for schedule(static)
        for (int64_t column = 0; column < layout->columns; column += RUN_COLUMNS)
            pack_lanes(self, (size_t)column);
    }
    if (!self->pass->back.memory) {
        const sm_bsr_group *first = self->op->weights->groups + self->subset->first_group;
        wave all = {first, first + self->subset->groups};
#pragma omp for schedule(dynamic)
        for (const sm_bsr_group *group = all.first; group < all.end; group++)
            run_group(pitch, self, all, group);
        return;
    }
    for (int32_t done = 0; done < self->subset->groups; done += self->op->wave_groups) {
        wave work = wave_from(self->op, self->subset, done);
#pragma omp for schedule(dynamic)
        for (const sm_bsr_group *group = work.first; group < work.end; group++)
            run_group(pitch, self, work, group);
#pragma omp for schedule(dynamic)
        for (int i = 0; i < pieces; i++)
            if (uses_piece(self, i))
                add_windows(pitch, self, work, i);
    }
#pragma omp for schedule(static)
    for (int64_t column = 0; column < layout->columns; column += RUN_COLUMNS)
        unpack(pitch, self, (size_t)column);
}

static void apply(sm_operator *base, int index, const sm_pass *pass) {
    const bsr *self = (const bsr *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
    const sm_bsr_subset *subset = &self->weights->subsets[index];
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        for (int lane_group = 0; lane_group < self->lane_groups; lane_group++) {
            int first = lane_group * self->pitch;
            const lane_pass lanes = {.op = self,
                                     .pass = pass,
                                     .subset = subset,
                                     .lane_group = lane_group,
                                     .slices = SM_MIN(self->pitch, self->cpu.task.slices - first),
                                     .image_offset =
                                         (size_t)(first * self->weights->layout.columns)};
            if (self->pitch == 1)
                run_lanes(1, &lanes);
            else
                run_lanes(SM_BSR_LANES, &lanes);
        }
        sm_restore_denormals(mode);
    }
    if (pass->sums)
        sm_collect_sums(self->sums + (size_t)subset->first_group * SM_SUMS, subset->groups,
                        pass->sums);
}

/* Copies between a data vector and [slice][row]. */
static void move_data(const bsr *self, bool fills, float *vector, float *plain, float filler) {
    if (!sm_ok(self->cpu.vector_ops.context))
        return;
    const sm_bsr_weights *weights = self->weights;
    int64_t slice_length = sm_rows(&self->cpu.task.matrix->shape);
#pragma omp parallel for collapse(2) num_threads(self->threads)
    for (int64_t lane_group = 0; lane_group < self->lane_groups; lane_group++) {
        for (int64_t row = 0; row < weights->row_count; row++) {
            float *lanes = vector + (lane_group * weights->row_count + row) * self->pitch;
            for (int lane = 0; lane < self->pitch; lane++) {
                int64_t slice = lane_group * self->pitch + lane;
                int64_t at = slice * slice_length + weights->rows[row].matrix_row;
                bool is_used = slice < self->cpu.task.slices;
                if (fills)
                    lanes[lane] = is_used ? plain[at] : filler;
                else if (is_used)
                    plain[at] = lanes[lane];
            }
        }
    }
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    move_data((const bsr *)base, true, to.memory, (float *)from, filler);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    move_data((const bsr *)base, false, from.memory, to, 0);
}

static void close_bsr(sm_operator *base) {
    bsr *self = (bsr *)base;
    for (int thread = 0; self->streamed && thread < self->threads; thread++)
        sm_buffer_free(&self->streamed[thread]);
    sm_close_bsr(&self->own);
    sm_cpu_free(&self->cpu);
}

static sm_operator *share_weights(sm_context *context, const sm_cpu *owner, const sm_task *task);

static bool suits_slices(const sm_cpu *owner, int slices) {
    (void)owner;
    (void)slices;
    return true;
}

static bsr *new_operator(sm_context *context, const sm_task *task) {
    bsr *self = (bsr *)sm_cpu_new(context, task, sizeof(bsr));
    if (!self)
        return NULL;
    self->cpu.base.apply = apply;
    self->cpu.base.put_data = put_data;
    self->cpu.base.get_data = get_data;
    self->cpu.base.close = close_bsr;
    self->cpu.share_weights = share_weights;
    self->cpu.suits_slices = suits_slices;
    self->threads = sm_threads(context);
    self->wave_groups = SM_BSR_WAVE_GROUPS * self->threads;
    self->pitch = task->slices >= SM_BSR_LEAST_LANES ? SM_BSR_LANES : 1;
    self->lane_groups = (int)sm_divide_up(task->slices, self->pitch);
    /* For the budget. A rank's own rows may turn out to be fewer. */
    self->cpu.base.data_length =
        (size_t)self->lane_groups * (size_t)self->pitch * (size_t)task->matrix->fold.rows;
    return self;
}

static int64_t most_wave_octets(const bsr *self) {
    int64_t most = 0;
    for (int index = 0; index < self->cpu.task.subsets; index++) {
        const sm_bsr_subset *subset = &self->weights->subsets[index];
        for (int32_t done = 0; done < subset->groups; done += self->wave_groups) {
            wave work = wave_from(self, subset, done);
            const sm_bsr_group *last = work.end - 1;
            most =
                SM_MAX(most, last->window_start + last->window_octets - work.first->window_start);
        }
    }
    return most;
}

static sm_operator *finish(bsr *self, const sm_bsr_weights *weights) {
    sm_context *context = self->cpu.vector_ops.context;
    sm_pool *pool = &self->cpu.pool;
    const sm_bsr_layout *layout = &weights->layout;
    int64_t floats = (int64_t)SM_OCTET * self->pitch;
    self->weights = weights;
    self->cpu.base.data_length =
        (size_t)self->lane_groups * (size_t)self->pitch * (size_t)weights->row_count;
    self->packed = sm_new(context, pool, floats * layout->copies * layout->copy_octets, float);
    self->packed_back = sm_new(context, pool, floats * layout->copies * layout->copy_octets, float);
    self->windows = sm_new(context, pool, floats * most_wave_octets(self), float);
    self->streamed = sm_new(context, pool, self->threads, sm_buffer);
    if (self->pitch == 1)
        self->copied =
            sm_new(context, pool, floats * weights->most_copied_octets * self->threads, float);
    self->sums = sm_new(context, pool, (int64_t)weights->group_count * SM_SUMS, double);
    self->cpu.facts.blocks = weights->blocks;
    self->cpu.facts.streamed_blocks = weights->streamed_blocks;
    self->cpu.facts.resident_bytes = weights->cache.held_bytes;
    return sm_cpu_finish(&self->cpu);
}

static sm_operator *share_weights(sm_context *context, const sm_cpu *owner, const sm_task *task) {
    const sm_bsr_weights *weights = ((const bsr *)owner)->weights;
    bsr *self = new_operator(context, task);
    return self ? finish(self, weights) : NULL;
}

static const double DENSE_SHARE = 0.9;

bool sm_bsr_may_suit(const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    /* Unless the rows are dense, row segments are faster for a stack: their tiles stay in cache. */
    double full = (double)matrix->fold.rows * (double)sm_columns(&matrix->shape);
    if (task->slices >= SM_BSR_LEAST_LANES &&
        (double)sm_stored_entries(matrix) < DENSE_SHARE * full)
        return false;
    /* Weights of 16 bits stay narrow in row segments, and far blocks cannot be sampled. */
    return matrix->fold.lanes == 1 && matrix->fold.shift_planes == 0 && matrix->fold.padding == 0 &&
           matrix->precision == 32 && matrix->far_blocks == 0 && !sm_is_on_the_fly(task);
}

static bool load(sm_context *context, bsr *self, const sm_bsr_choice *choice) {
    /* The two packed images, and their two tables. */
    size_t slots = (size_t)choice->layout.copies * (size_t)choice->layout.copy_octets * SM_OCTET;
    double budget = sm_cpu_budget(&self->cpu, 4 * slots);
    const sm_bsr_weights *weights = &self->own;
    if (!sm_load_bsr(context, &self->cpu.task, choice, self->cpu.kernels->bsr, budget, &self->own))
        return false;
    /* No sample could tell how far the rows of a group overlap. */
    return 2 * weights->window_octets <= weights->octets &&
           4 * (weights->octets + weights->window_octets) <= 3 * weights->entries;
}

sm_operator *sm_cpu_open_bsr(sm_context *context, const sm_task *task) {
    sm_pool scratch = {0};
    sm_bsr_choice choice;
    bool pays = sm_bsr_may_suit(task) && sm_choose_bsr_layout(context, &scratch, task, &choice);

    bsr *self = pays ? new_operator(context, task) : NULL;
    bool is_loaded = self && load(context, self, &choice);
    sm_pool_free(&scratch);
    if (!is_loaded) {
        sm_operator_close((sm_operator *)self);
        return NULL;
    }
    const sm_bsr_weights *weights = &self->own;
    sm_note(context, "block-sparse rows hold %.1f weights for each %s, in %d groups",
            (double)weights->entries / (double)SM_MAX(weights->octets, 1),
            sm_bsr_layout_name(&weights->layout), weights->group_count);
    return finish(self, weights);
}
