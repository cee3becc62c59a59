/* The operator that goes ray by ray. A ray's weights are computed once for both products and all
 * slices. It uses no symmetry, so that it checks the other operators'. Threads trace and
 * project a batch of rays, and then backproject it as held_rays.h explains. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/reference/held_rays.h"

#include "sysmat/model/models.h"
#include "sysmat/operator/timing_table.h"
#include <omp.h>
#include <string.h>

/* A task is so many consecutive rays, and a batch has so many tasks for each thread. */
enum { TASK_RAYS = 16, TASKS_PER_THREAD = 16 };

typedef struct {
    sm_held_rays rays;
    double sums[SM_SUMS];
    char apart[64];
} task_result;

typedef struct {
    sm_buffer storage;
    float *values;                                 /* [slice] */
    sm_buffer places, timed_weights, summed_times; /* of a ray with time bins */
    task_result *result;                           /* of the task at hand */
    char apart[64];
} worker;

typedef struct {
    sm_cpu cpu;
    sm_setup setup;
    int back_model, threads;
    sm_timing_table timing; /* of time-of-flight sinograms */
    sm_lists views;
    worker *workers;
    int batch_tasks;
    task_result *results; /* [task of a batch] */
    sm_bands bands;
    float *back;
    float *events;
} reference;

static float project(const sm_weights *weights, const float *image) {
    float sums[4] = {0};
    int64_t i = 0;
    for (; i + 4 <= weights->count; i += 4)
        for (int k = 0; k < 4; k++)
            sums[k] += weights->values[i + k] * image[weights->columns[i + k]];
    for (; i < weights->count; i++)
        sums[0] += weights->values[i] * image[weights->columns[i]];
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

/* How far each voxel of a ray lies from the middle of its bin's line, towards the first end. */
static void place_along_line(const sm_scan *scan, sm_bin at, const sm_weights *weights,
                             double *places) {
    const sm_shape *shape = &scan->shape;
    sm_beam beams[2];
    int last = sm_beam_count(&scan->setup, &scan->tables, at.row) - 1;
    sm_bin_beam(&scan->setup, &scan->tables, at.view, at.row, at.bin, 0, &beams[0]);
    sm_bin_beam(&scan->setup, &scan->tables, at.view, at.row, at.bin, last, &beams[1]);
    double middle[3], direction[3];
    for (int axis = 0; axis < 3; axis++) {
        double first = (beams[0].end[0][axis] + beams[1].end[0][axis]) / 2;
        double second = (beams[0].end[1][axis] + beams[1].end[1][axis]) / 2;
        middle[axis] = (first + second) / 2;
        direction[axis] = first - second;
    }
    double length = sm_length(direction);
    for (int64_t i = 0; i < weights->count; i++) {
        int64_t rest = weights->columns[i];
        places[i] = 0;
        for (int axis = 0; axis < 3; axis++) {
            double cell = sm_cell_centre((int)(rest % shape->image[axis]), shape->image[axis]);
            double point = shape->offset[axis] + (axis == 1 ? -cell : cell) * shape->pixel[axis];
            places[i] += (point - middle[axis]) * direction[axis] / length;
            rest /= shape->image[axis];
        }
    }
}

/* The timing table is the model's definition of a time bin's share of a voxel. */
static double time_share(const sm_timing_table *table, int times, int time, double place) {
    double step = sm_clamp(table->steps / 2.0 + place / table->step, 0, table->steps);
    const float *below = table->shares + (int64_t)step * times + time;
    return below[0] + (step - floor(step)) * (below[times] - below[0]);
}

/* A bin of a time-of-flight sinogram is a ray of its own for each time. */
static void do_timed_ray(const reference *self, const sm_pass *pass, const sm_ray *ray,
                         worker *own) {
    sm_context *context = self->cpu.vector_ops.context;
    const sm_scan *scan = self->cpu.task.matrix->scan;
    int times = self->cpu.task.matrix->shape.times;
    sm_weights whole = sm_trace(context, self->cpu.kernels->trace, scan, &self->setup,
                                self->setup.counts.model, ray, &own->storage);
    sm_weights timed = whole;
    double *places = sm_reserve(context, &own->places, whole.count + 1, double);
    timed.values = sm_reserve(context, &own->timed_weights, whole.count + 1, float);
    sm_weights summed = whole;
    summed.values = sm_reserve(context, &own->summed_times, whole.count + 1, float);
    if (!places || !timed.values || !summed.values)
        return;
    memset(summed.values, 0, (size_t)whole.count * sizeof(float));
    place_along_line(scan, ray->bin, &whole, places);
    for (int time = 0; time < times; time++) {
        for (int64_t i = 0; i < whole.count; i++)
            timed.values[i] =
                (float)(whole.values[i] * time_share(&self->timing, times, time, places[i]));
        int64_t at = time * sm_rows(&scan->shape) + sm_row_of(&scan->shape, ray->bin);
        float forward = pass->image.memory ? project(&timed, pass->image.memory) : 0;
        float value = sm_cpu_rule_for_ray(pass, NULL, (size_t)at, forward, own->result->sums);
        if (pass->back.memory && value != 0)
            for (int64_t i = 0; i < whole.count; i++)
                summed.values[i] += timed.values[i] * value;
    }
    own->values[0] = 1;
    if (pass->back.memory)
        sm_hold_ray(context, &own->result->rays, &self->bands, &summed, own->values);
}

static void do_ray(const reference *self, const sm_pass *pass, const sm_ray *ray, worker *own) {
    const sm_task *task = &self->cpu.task;
    const sm_scan *scan = task->matrix->scan;
    int64_t rows = sm_rows(&scan->shape), columns = sm_columns(&scan->shape);
    int64_t row = ray->event ? 0 : sm_row_of(&scan->shape, ray->bin);
    int model = self->setup.counts.model;
    const float *image = pass->image.memory;
    sm_weights weights = {0};
    if (image)
        weights = sm_trace(self->cpu.vector_ops.context, self->cpu.kernels->trace, scan,
                           &self->setup, model, ray, &own->storage);
    for (int slice = 0; slice < task->slices; slice++)
        own->values[slice] = sm_cpu_rule_for_ray(
            pass, ray->event, slice * rows + row,
            image ? project(&weights, image + slice * columns) : 0, own->result->sums);
    if (!pass->back.memory)
        return;
    if (!image || self->back_model != model)
        weights = sm_trace(self->cpu.vector_ops.context, self->cpu.kernels->trace, scan,
                           &self->setup, self->back_model, ray, &own->storage);
    sm_hold_ray(self->cpu.vector_ops.context, &own->result->rays, &self->bands, &weights,
                own->values);
}

/* Does some rays: of the events at hand, or of the bins of `views`. */
static void do_task(const reference *self, const sm_pass *pass, const int32_t *views, int64_t first,
                    int64_t end, task_result *result) {
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    int64_t in_view = (int64_t)shape->rows * shape->bins;
    worker *own = &self->workers[omp_get_thread_num()];
    own->result = result;
    sm_forget_rays(&result->rays);
    memset(result->sums, 0, sizeof result->sums);
    for (int64_t i = first; i < end; i++) {
        sm_ray ray = {.event = views ? NULL : self->events + i * SM_EVENT_FIELDS};
        if (views)
            ray.bin = (sm_bin){views[i / in_view], (int)(i % in_view / shape->bins),
                               (int)(i % shape->bins)};
        if (shape->times > 0)
            do_timed_ray(self, pass, &ray, own);
        else
            do_ray(self, pass, &ray, own);
    }
}

/* All threads call this. Sums are added up task by task, so they too are the same for any threads.
 */
static void finish_batch(const reference *self, const sm_pass *pass, int tasks) {
    if (pass->sums) {
#pragma omp single nowait
        for (int task = 0; task < tasks; task++)
            sm_collect_sums(self->results[task].sums, 1, pass->sums);
    }
    if (pass->back.memory) {
#pragma omp for schedule(dynamic) nowait
        for (int band = 0; band < self->bands.count; band++)
            for (int task = 0; task < tasks; task++)
                sm_backproject_band(&self->results[task].rays, &self->bands, band, self->back);
    }
#pragma omp barrier
}

static void do_rays(const reference *self, const sm_pass *pass, const int32_t *views,
                    int64_t count) {
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        for (int64_t done = 0; done < count; done += (int64_t)self->batch_tasks * TASK_RAYS) {
            int tasks = (int)SM_MIN(sm_divide_up(count - done, TASK_RAYS), self->batch_tasks);
#pragma omp for schedule(dynamic)
            for (int task = 0; task < tasks; task++) {
                int64_t first = done + (int64_t)task * TASK_RAYS;
                do_task(self, pass, views, first, SM_MIN(first + TASK_RAYS, count),
                        &self->results[task]);
            }
            finish_batch(self, pass, tasks);
        }
        sm_restore_denormals(mode);
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    reference *self = (reference *)base;
    const sm_task *task = &self->cpu.task;
    sm_vector_ops *vector_ops = base->vector_ops;
    if (!sm_ok(vector_ops->context))
        return;
    int64_t cursor = 0, count = 0;
    while (task->events && (count = task->events->read(task->events, vector_ops->context, subset,
                                                       &cursor, self->events)) > 0)
        do_rays(self, pass, NULL, count);
    const int64_t *starts = self->views.starts + subset;
    do_rays(self, pass, self->views.members + starts[0],
            (starts[1] - starts[0]) * task->matrix->shape.rows * task->matrix->shape.bins);
    if (pass->back.memory) {
        sm_vector back = {self->back, base->image_length};
        vector_ops->map(vector_ops, pass->back, (sm_mapping){SM_SCALE, .a = back, .alpha = 1});
        vector_ops->map(vector_ops, back, (sm_mapping){SM_FILL, .alpha = 0});
    }
}

static void close_operator(sm_operator *base) {
    reference *self = (reference *)base;
    for (int thread = 0; self->workers && thread < self->threads; thread++) {
        sm_buffer_free(&self->workers[thread].storage);
        sm_buffer_free(&self->workers[thread].places);
        sm_buffer_free(&self->workers[thread].timed_weights);
        sm_buffer_free(&self->workers[thread].summed_times);
    }
    for (int task = 0; self->results && task < self->batch_tasks; task++)
        sm_free_held_rays(&self->results[task].rays);
    sm_cpu_free(&self->cpu);
}

sm_operator *sm_cpu_open_reference(sm_context *context, const sm_task *task) {
    reference *self = (reference *)sm_cpu_new(context, task, sizeof(reference));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    sm_pool *pool = &self->cpu.pool;
    base->apply = apply;
    base->put_data = sm_put_plain_data;
    base->get_data = sm_get_plain_data;
    base->close = close_operator;
    base->data_length =
        task->events ? 0 : (size_t)(sm_data_count(&task->matrix->shape) * task->slices);
    if (task->matrix->shape.times > 0)
        sm_make_timing_table(context, pool, task->matrix, task->matrix->shape.times, &self->timing);
    self->cpu.facts.is_on_the_fly = true;
    self->setup = task->matrix->scan->setup;
    self->setup.lengths.flight_sigma = task->events ? task->events->flight_sigma : 0;
    self->back_model = sm_back_model(task);
    self->threads = sm_threads(context);
    self->bands = sm_bands_for(&task->matrix->shape, task->slices, self->threads);
    self->batch_tasks = TASKS_PER_THREAD * self->threads;
    self->results = sm_new(context, pool, self->batch_tasks, task_result);
    sm_require_memory(context, 4.0 * (double)base->image_length, "a backprojection");
    self->back = sm_new(context, pool, base->image_length, float);
    self->workers = sm_new(context, pool, self->threads, worker);
    for (int thread = 0; self->workers && thread < self->threads; thread++)
        self->workers[thread].values = sm_new(context, pool, task->slices, float);
    self->events =
        sm_new(context, pool, task->events ? SM_EVENT_BATCH * SM_EVENT_FIELDS : 0, float);
    sm_list_views(context, pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
