/* The operator for a separable cone on the CPU, and for a laminography as a cone from afar. Nothing
 * is stored.
 *
 * A pass takes a subset's views in batches, and each batch in three steps that the threads share:
 * 1. each region of the image is projected on shadows of its own (see regions.h);
 * 2. each strip of a view's bins adds up the shadows that fall on it, and applies the rule;
 * 3. each tile of the image is backprojected.
 * A tile is turned so that z runs fastest while it is in cache. Every sum is taken in one order,
 * whatever the threads. Data vectors are [view][bin][row], with the rows in the order of rising z.
 */
#include "sysmat/base/array.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/footprint/regions.h"
#include "sysmat/geometry/trajectory.h"
#include "sysmat/model/footprint.h"

#include <omp.h>
#include <string.h>

/* Threads that would have fewer tasks each than this get smaller ones. */
enum { TASKS_PER_THREAD = 6 };
enum { STRIP_BINS = 8 };

typedef struct {
    sm_cpu cpu;
    const sm_scan *scan;
    sm_lists views;
    sm_regions regions;
    int threads, batch_views;
    int strips;    /* of a view */
    int back_rows; /* of the image, in a tile that is backprojected */
    size_t line_floats, tile_floats, own_floats;
    float *shadows;   /* [view of the batch][regions.lines][line] */
    float *detectors; /* [view of the batch][bin][line] */
    float *own;       /* [thread]: a tile, and scratch */
    double *sums;     /* [view of the batch][strip][SM_SUMS] */
} footprint;

/* Some views of a subset. A view's slot is its place among them. */
typedef struct {
    const int32_t *views;
    int count;
    bool is_first;
} view_batch;

static float *own_tile(const footprint *self) {
    return self->own + (size_t)omp_get_thread_num() * self->own_floats;
}

/* For the tile that begins at this column and row of the image, and has up to so many rows. */
static sm_column_job job_at(const footprint *self, int column, int row, int rows) {
    const int *size = self->scan->shape.image;
    return (sm_column_job){
        .setup = &self->scan->setup,
        .corner = {column, row},
        .size = {SM_MIN(SM_COLUMN_EDGE, size[0] - column), SM_MIN(rows, size[1] - row)},
        .tile = own_tile(self),
        .scratch = own_tile(self) + self->tile_floats};
}

static float *detector_line(const footprint *self, int slot, int bin) {
    size_t line = (size_t)slot * (size_t)self->scan->shape.bins + (size_t)bin;
    return self->detectors + line * self->line_floats;
}

static float *shadow_lines(const footprint *self, int slot, sm_region_shadow shadow) {
    size_t line = (size_t)slot * (size_t)self->regions.lines + (size_t)shadow.first_line;
    return self->shadows + line * self->line_floats;
}

static void turn_tile(bool loads, const sm_shape *shape, const sm_column_job *job, float *image) {
    enum { SLICES = 4 };
    int64_t stride = (int64_t)sm_line_floats(shape->image[2]), plane = sm_plane(shape);
    for (int row = 0; row < job->size[1]; row++) {
        float *line = image + (int64_t)(job->corner[1] + row) * shape->image[0] + job->corner[0];
        float *own = job->tile + (int64_t)row * SM_COLUMN_EDGE * stride + SM_COLUMN_MARGIN;
        for (int z = 0; z < shape->image[2]; z += SLICES) {
            int count = SM_MIN(SLICES, shape->image[2] - z);
            float *plain = line + z * plane;
            for (int i = 0; i < count && row + 1 < job->size[1]; i++)
                __builtin_prefetch(plain + i * plane + shape->image[0], 0, 2);
            if (loads)
                sm_transpose(count, job->size[0], plain, plane, own + z, stride);
            else
                sm_transpose(job->size[0], count, own + z, stride, plain, plane);
        }
    }
}

static void project_region(const footprint *self, float *image, const view_batch *batch, int region,
                           int first_slot, int end_slot) {
    for (int slot = first_slot; slot < end_slot; slot++) {
        sm_region_shadow shadow = sm_shadow_of_region(&self->regions, batch->views[slot], region);
        memset(shadow_lines(self, slot, shadow), 0,
               (size_t)(shadow.end_bin - shadow.first_bin) * self->line_floats * sizeof(float));
    }
    sm_region pixels = sm_region_at(&self->regions, region);
    for (int row = pixels.first[1]; row < pixels.end[1]; row += SM_COLUMN_EDGE) {
        for (int column = pixels.first[0]; column < pixels.end[0]; column += SM_COLUMN_EDGE) {
            sm_column_job job =
                job_at(self, column, row, SM_MIN(SM_COLUMN_EDGE, pixels.end[1] - row));
            turn_tile(true, &self->scan->shape, &job, image);
            for (int slot = first_slot; slot < end_slot; slot++) {
                int view = batch->views[slot];
                sm_region_shadow shadow = sm_shadow_of_region(&self->regions, view, region);
                job.view = &self->scan->tables.views[view];
                job.first_bin = shadow.first_bin;
                job.detector = shadow_lines(self, slot, shadow);
                self->cpu.kernels->multiply_columns(&job, false);
            }
        }
    }
}

static void add_shadows(const footprint *self, int view, int slot, int first_bin, int end_bin) {
    for (int region = 0; region < self->regions.count; region++) {
        sm_region_shadow shadow = sm_shadow_of_region(&self->regions, view, region);
        int first = SM_MAX(first_bin, shadow.first_bin), end = SM_MIN(end_bin, shadow.end_bin);
        for (int bin = first; bin < end; bin++) {
            const float *from = shadow_lines(self, slot, shadow) +
                                (size_t)(bin - shadow.first_bin) * self->line_floats;
            float *to = detector_line(self, slot, bin);
#pragma omp simd
            for (int i = SM_COLUMN_MARGIN; i < SM_COLUMN_MARGIN + self->scan->shape.rows; i++)
                to[i] += from[i];
        }
    }
}

static int row_of(const footprint *self, int view, int rising) {
    return self->scan->tables.views[view].row_step[2] > 0 ? rising
                                                          : self->scan->shape.rows - 1 - rising;
}

static void apply_rule(const footprint *self, const sm_pass *pass, int view, int slot, int strip) {
    const sm_setup setup = self->scan->setup;
    const sm_view pose = self->scan->tables.views[view];
    size_t rows = (size_t)setup.counts.rows;
    int first_bin = strip * STRIP_BINS, end_bin = SM_MIN(first_bin + STRIP_BINS, setup.counts.bins);
    memset(detector_line(self, slot, first_bin), 0,
           (size_t)(end_bin - first_bin) * self->line_floats * sizeof(float));
    if (pass->image.memory)
        add_shadows(self, view, slot, first_bin, end_bin);

    float *slants = own_tile(self) + self->tile_floats;
    double sums[SM_SUMS] = {0};
    int first = row_of(self, view, 0), step = pose.row_step[2] > 0 ? 1 : -1;
    for (int bin = first_bin; bin < end_bin; bin++) {
        float *line = detector_line(self, slot, bin) + SM_COLUMN_MARGIN;
        double reach = sm_level_reach(&setup, &pose, bin);
#pragma omp simd
        for (int i = 0; i < (int)rows; i++)
            line[i] *= slants[i] = (float)sm_slant(&setup, &pose, reach, first + step * i);
        sm_cpu_apply_rule(&self->cpu, pass,
                          ((size_t)view * (size_t)setup.counts.bins + (size_t)bin) * rows, rows,
                          line, sums);
#pragma omp simd
        for (size_t i = 0; i < rows; i++)
            line[i] *= slants[i];
    }
    memset(slants, 0, rows * sizeof(float));
    memcpy(self->sums + (size_t)(slot * self->strips + strip) * SM_SUMS, sums, sizeof sums);
}

static void backproject_tile(const footprint *self, float *back, const view_batch *batch,
                             int column, int row) {
    const sm_shape *shape = &self->scan->shape;
    sm_column_job job = job_at(self, column, row, self->back_rows);
    if (batch->is_first)
        memset(job.tile, 0,
               self->tile_floats / SM_COLUMN_EDGE * (size_t)job.size[1] * sizeof(float));
    else
        turn_tile(true, shape, &job, back);
    for (int slot = 0; slot < batch->count; slot++) {
        job.view = &self->scan->tables.views[batch->views[slot]];
        job.detector = detector_line(self, slot, 0);
        self->cpu.kernels->multiply_columns(&job, true);
    }
    turn_tile(false, shape, &job, back);
}

/* Every thread of a parallel region calls this. */
static void run_batch(const footprint *self, const sm_pass *pass, const view_batch *batch) {
    if (pass->image.memory) {
        /* Each bundle of views turns the image once more, so they are as few as will do. */
        int regions = self->regions.count;
        int bundles = (int)SM_MIN(sm_divide_up(TASKS_PER_THREAD * (int64_t)self->threads, regions),
                                  batch->count);
#pragma omp for schedule(dynamic)
        for (int task = 0; task < regions * bundles; task++) {
            int bundle = task % bundles;
            project_region(self, pass->image.memory, batch, task / bundles,
                           batch->count * bundle / bundles, batch->count * (bundle + 1) / bundles);
        }
    }
#pragma omp for schedule(dynamic)
    for (int task = 0; task < batch->count * self->strips; task++) {
        int slot = task / self->strips;
        apply_rule(self, pass, batch->views[slot], slot, task % self->strips);
    }
    if (pass->back.memory) {
        const int *size = self->scan->shape.image;
        int across = (int)sm_divide_up(size[0], SM_COLUMN_EDGE);
        int tiles = across * (int)sm_divide_up(size[1], self->back_rows);
#pragma omp for schedule(dynamic) nowait
        for (int tile = 0; tile < tiles; tile++)
            backproject_tile(self, pass->back.memory, batch, tile % across * SM_COLUMN_EDGE,
                             tile / across * self->back_rows);
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    const footprint *self = (const footprint *)base;
    const int64_t *starts = self->views.starts + subset;
    int64_t count = starts[1] - starts[0],
            batches = SM_MAX(sm_divide_up(count, self->batch_views), 1);
    for (int64_t i = 0; i < batches && sm_ok(base->vector_ops->context); i++) {
        int64_t first = count * i / batches, end = count * (i + 1) / batches;
        view_batch views = {.views = self->views.members + starts[0] + first,
                            .count = (int)(end - first),
                            .is_first = i == 0};
#pragma omp parallel num_threads(self->threads)
        {
            unsigned long mode = sm_flush_denormals();
            run_batch(self, pass, &views);
            sm_restore_denormals(mode);
        }
        if (pass->sums)
            sm_collect_sums(self->sums, views.count * self->strips, pass->sums);
    }
}

static void move_data(const footprint *self, bool puts, float *own, float *plain) {
    const sm_shape *shape = &self->scan->shape;
    int64_t count = !sm_ok(self->cpu.vector_ops.context) ? 0
                    : puts                               ? shape->views
                           : self->views.starts[self->cpu.task.subsets];
#pragma omp parallel for num_threads(self->threads)
    for (int64_t i = 0; i < count; i++) {
        int view = puts ? (int)i : self->views.members[i];
        int64_t start = (int64_t)view * shape->rows * shape->bins;
        for (int64_t first = 0; first < shape->bins; first += 16)
            for (int row = 0; row < shape->rows; row++)
                for (int64_t bin = first, line = (int64_t)row_of(self, view, row) * shape->bins;
                     bin < SM_MIN(first + 16, shape->bins); bin++) {
                    float *a = own + start + bin * shape->rows + row,
                          *b = plain + start + line + bin;
                    *(puts ? a : b) = *(puts ? b : a);
                }
    }
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    (void)filler;
    move_data((const footprint *)base, true, to.memory, (float *)from);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    move_data((const footprint *)base, false, from.memory, to);
}

/* A voxel's sum does not depend on its tile, so tiles may shrink for the threads. */
static int choose_back_rows(const sm_shape *shape, int threads) {
    int64_t across = sm_divide_up(shape->image[0], SM_COLUMN_EDGE);
    int rows = SM_COLUMN_EDGE;
    while (rows > 2 &&
           across * sm_divide_up(shape->image[1], rows) < (int64_t)threads * 2 * TASKS_PER_THREAD)
        rows /= 2;
    return rows;
}

static void make_room(sm_context *context, footprint *self) {
    sm_pool *pool = &self->cpu.pool;
    const sm_shape *shape = &self->scan->shape;
    int subsets = self->cpu.task.subsets;
    int64_t views = SM_MIN(sm_divide_up(shape->views, subsets), SM_COLUMN_BATCH_VIEWS);
    if (!sm_cut_into_regions(context, pool, self->scan, (int)views, &self->regions))
        return;
    size_t column_floats = sm_line_floats(shape->image[2]);
    self->line_floats = sm_line_floats(shape->rows);
    self->tile_floats = (size_t)SM_COLUMN_EDGE * SM_COLUMN_EDGE * column_floats;
    self->own_floats =
        self->tile_floats + SM_COLUMNS_TOGETHER * (self->line_floats + column_floats);
    double view_bytes = 4.0 * (double)self->line_floats * (self->regions.lines + shape->bins);
    double budget = fmax(SM_COLUMN_BATCH_BYTES, (double)sm_columns(shape));
    self->batch_views = (int)fmax(fmin(budget / view_bytes, (double)views), 1);
    sm_require_memory(
        context, self->batch_views * view_bytes + 4.0 * (double)self->own_floats * self->threads,
        "a batch of views, and a tile for each of --threads");
    size_t slots = (size_t)self->batch_views;
    self->shadows =
        sm_new(context, pool, slots * (size_t)self->regions.lines * self->line_floats, float);
    self->detectors = sm_new(context, pool, slots * (size_t)shape->bins * self->line_floats, float);
    self->own = sm_new(context, pool, self->own_floats * (size_t)self->threads, float);
    self->sums = sm_new(context, pool, slots * (size_t)self->strips * SM_SUMS, double);
}

/* NULL after an error. */
static const sm_scan *as_cone(sm_context *context, sm_pool *pool, const sm_scan *scan) {
    if (scan->setup.counts.geometry == SM_CONE)
        return scan;
    sm_scan *cone = sm_new(context, pool, 1, sm_scan);
    sm_view *views = sm_new(context, pool, scan->shape.views, sm_view);
    if (!cone || !views)
        return NULL;
    for (int view = 0; view < scan->shape.views; view++)
        views[view] = sm_view_from_afar(scan, view);
    *cone = (sm_scan){.shape = scan->shape, .setup = scan->setup, .tables.views = views};
    cone->setup.counts.geometry = SM_CONE;
    return cone;
}

sm_operator *sm_cpu_open_footprint(sm_context *context, const sm_task *task) {
    footprint *self = (footprint *)sm_cpu_new(context, task, sizeof(footprint));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    const sm_shape *shape = &task->matrix->shape;
    base->apply = apply;
    base->put_data = put_data;
    base->get_data = get_data;
    base->close = sm_cpu_close;
    base->data_length = (size_t)sm_rows(shape);
    self->cpu.facts.is_on_the_fly = true;
    sm_mark_used(&task->backend.on_the_fly.from);
    if (!(self->scan = as_cone(context, &self->cpu.pool, task->matrix->scan)))
        return sm_cpu_finish(&self->cpu);
    self->threads = sm_threads(context);
    self->strips = (int)sm_divide_up(shape->bins, STRIP_BINS);
    self->back_rows = choose_back_rows(shape, self->threads);
    make_room(context, self);
    sm_list_views(context, &self->cpu.pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
