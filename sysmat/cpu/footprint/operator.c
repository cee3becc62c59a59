/* The operator for a separable cone on the CPU. Nothing is stored.
 *
 * A pass takes a subset's views in batches. Threads first share the views, to project them and
 * apply the rule, and then the image's tiles, to backproject. A tile is turned so that z runs
 * fastest while it is in cache. Every sum is taken in one order, whatever the threads.
 * Data vectors are [view][bin][row], with the rows in the order of rising z. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/model/footprint.h"

#include <omp.h>
#include <string.h>

typedef struct {
    sm_cpu cpu;
    const sm_scan *scan;
    sm_lists views;
    int threads, batch_views, across, tiles;
    size_t view_floats, tile_floats, own_floats;
    float *detectors; /* [view of the batch], as sm_column_job has one */
    float *own;       /* [thread]: a tile, and scratch */
    double *sums;     /* [view of the batch][SM_SUMS] */
} footprint;

static sm_column_job job_for(const footprint *self, int tile) {
    const int *size = self->scan->shape.image;
    sm_column_job job = {
        &self->scan->setup,
        .corner = {tile % self->across * SM_COLUMN_EDGE, tile / self->across * SM_COLUMN_EDGE},
        .tile = self->own + (size_t)omp_get_thread_num() * self->own_floats};
    for (int axis = 0; axis < 2; axis++)
        job.size[axis] = SM_MIN(SM_COLUMN_EDGE, size[axis] - job.corner[axis]);
    job.scratch = job.tile + self->tile_floats;
    return job;
}

SM_INLINE void turn_tile(bool loads, const sm_shape *shape, const sm_column_job *job,
                         float *image) {
    size_t stride = sm_line_floats(shape->image[2]);
    for (int row = 0; row < job->size[1]; row++) {
        float *line = image + (int64_t)(job->corner[1] + row) * shape->image[0] + job->corner[0];
        float *own = job->tile + (size_t)row * SM_COLUMN_EDGE * stride + SM_COLUMN_MARGIN;
        for (int z = 0; z < shape->image[2]; z++, own++) {
            float *plain = line + z * sm_plane(shape);
            __builtin_prefetch(line + SM_MIN(z + 4, shape->image[2] - 1) * sm_plane(shape));
            for (int i = 0; i < job->size[0]; i++)
                *(loads ? own + (size_t)i * stride : plain + i) =
                    *(loads ? plain + i : own + (size_t)i * stride);
        }
    }
}

static void multiply_tile(const footprint *self, bool is_back, sm_column_job *job,
                          const int32_t *views, int first, int end) {
    for (int i = first; i < end; i++) {
        job->view = &self->scan->tables.views[views[i]];
        job->detector = self->detectors + (size_t)i * self->view_floats;
        self->cpu.kernels->multiply_columns(job, is_back);
    }
}

static int row_of(const footprint *self, int view, int rising) {
    return self->scan->tables.views[view].row_step[2] > 0 ? rising
                                                          : self->scan->shape.rows - 1 - rising;
}

static void apply_rule(const footprint *self, const sm_pass *pass, int view, int slot) {
    const sm_setup setup = self->scan->setup;
    const sm_view frame = self->scan->tables.views[view];
    size_t rows = (size_t)setup.counts.rows;
    float *slants = job_for(self, 0).scratch;
    int first = row_of(self, view, 0), step = frame.row_step[2] > 0 ? 1 : -1;
    for (int bin = 0; bin < setup.counts.bins; bin++) {
        float *line = self->detectors + (size_t)slot * self->view_floats +
                      (size_t)bin * sm_line_floats((int)rows) + SM_COLUMN_MARGIN;
        double reach = sm_level_reach(&setup, &frame, bin);
#pragma omp simd
        for (int i = 0; i < (int)rows; i++)
            line[i] *= slants[i] = (float)sm_slant(&setup, &frame, reach, first + step * i);
        sm_cpu_apply_rule(&self->cpu, pass,
                          ((size_t)view * (size_t)setup.counts.bins + (size_t)bin) * rows, rows,
                          line, self->sums + (size_t)slot * SM_SUMS);
#pragma omp simd
        for (size_t i = 0; i < rows; i++)
            line[i] *= slants[i];
    }
    memset(slants, 0, rows * sizeof(float));
}

static void run_batch(const footprint *self, const sm_pass *pass, const int32_t *views, int count,
                      bool is_first) {
    const sm_shape *shape = &self->scan->shape;
    int bundles = SM_MIN(self->threads, count);
#pragma omp for schedule(dynamic)
    for (int bundle = 0; bundle < bundles; bundle++) {
        int first = count * bundle / bundles, end = count * (bundle + 1) / bundles;
        memset(self->detectors + (size_t)first * self->view_floats, 0,
               (size_t)(end - first) * self->view_floats * sizeof(float));
        for (int tile = 0; pass->image.memory && tile < self->tiles; tile++) {
            sm_column_job job = job_for(self, tile);
            turn_tile(true, shape, &job, pass->image.memory);
            multiply_tile(self, false, &job, views, first, end);
        }
        for (int i = first; i < end; i++)
            apply_rule(self, pass, views[i], i);
    }
    if (!pass->back.memory)
        return;
#pragma omp for schedule(dynamic, 2)
    for (int tile = 0; tile < self->tiles; tile++) {
        sm_column_job job = job_for(self, tile);
        if (is_first)
            memset(job.tile, 0, self->own_floats * sizeof(float));
        else
            turn_tile(true, shape, &job, pass->back.memory);
        multiply_tile(self, true, &job, views, 0, count);
        turn_tile(false, shape, &job, pass->back.memory);
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    const footprint *self = (const footprint *)base;
    const int64_t *starts = self->views.starts + subset;
    int64_t count = starts[1] - starts[0],
            batches = SM_MAX(sm_divide_up(count, self->batch_views), 1);
    for (int64_t batch = 0; batch < batches && sm_ok(base->vector_ops->context); batch++) {
        int64_t first = count * batch / batches, end = count * (batch + 1) / batches;
#pragma omp parallel num_threads(self->threads)
        {
            unsigned long mode = sm_flush_denormals();
            run_batch(self, pass, self->views.members + starts[0] + first, (int)(end - first),
                      batch == 0);
            sm_restore_denormals(mode);
        }
        if (pass->sums)
            sm_collect_sums(self->sums, (int)(end - first), pass->sums);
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

static void close_operator(sm_operator *base) {
    sm_cpu_free((sm_cpu *)base);
}

sm_operator *sm_cpu_open_footprint(sm_context *context, const sm_task *task) {
    footprint *self = (footprint *)sm_cpu_new(context, task, sizeof(footprint));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    sm_pool *pool = &self->cpu.pool;
    const sm_shape *shape = &task->matrix->shape;
    base->apply = apply;
    base->put_data = put_data;
    base->get_data = get_data;
    base->close = close_operator;
    base->data_length = (size_t)sm_rows(shape);
    self->cpu.facts.is_on_the_fly = true;
    sm_mark_used(&task->backend.on_the_fly.from);
    self->scan = task->matrix->scan;
    self->threads = sm_threads(context);
    self->across = (int)sm_divide_up(shape->image[0], SM_COLUMN_EDGE);
    self->tiles = self->across * (int)sm_divide_up(shape->image[1], SM_COLUMN_EDGE);
    self->view_floats = (size_t)shape->bins * sm_line_floats(shape->rows);
    self->tile_floats = (size_t)SM_COLUMN_EDGE * SM_COLUMN_EDGE * sm_line_floats(shape->image[2]);
    self->own_floats = self->tile_floats + SM_COLUMNS_TOGETHER * (sm_line_floats(shape->rows) +
                                                                  sm_line_floats(shape->image[2]));
    size_t each = SM_MAX(
        SM_MIN(SM_COLUMN_BATCH_BYTES / sizeof(float) / self->view_floats, SM_COLUMN_BUNDLE_VIEWS),
        1);
    self->batch_views = (int)SM_MIN(each * (size_t)self->threads, (size_t)shape->views);
    size_t floats = (size_t)self->batch_views * self->view_floats;
    sm_require_memory(context, 4.0 * ((double)floats + (double)self->own_floats * self->threads),
                      "a batch of views for each of --threads");
    self->detectors = sm_new(context, pool, floats, float);
    self->own = sm_new(context, pool, self->own_floats * (size_t)self->threads, float);
    self->sums = sm_new(context, pool, (size_t)self->batch_views * SM_SUMS, double);
    sm_list_views(context, pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
