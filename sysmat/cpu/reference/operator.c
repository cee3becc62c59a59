/* The operator that goes ray by ray. A ray's weights are computed once for both products and all
 * slices. It uses no symmetry, so that it checks the other operators'. Each thread has a fixed
 * share of the rays and backprojects into its own image. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"

#include "sysmat/model/models.h"
#include <omp.h>
#include <string.h>

typedef struct {
    sm_buffer storage;
    float *back;
    float *values; /* [slice] */
    double sums[SM_SUMS];
    char apart[64];
} worker;

typedef struct {
    sm_cpu cpu;
    sm_setup setup;
    int back_model, threads;
    sm_lists views;
    worker *workers;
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

static void backproject(const sm_weights *weights, float value, float *image) {
    for (int64_t i = 0; value != 0 && i < weights->count; i++)
        image[weights->columns[i]] += weights->values[i] * value;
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
        own->values[slice] =
            sm_cpu_rule_for_ray(pass, ray->event, slice * rows + row,
                                image ? project(&weights, image + slice * columns) : 0, own->sums);
    if (!pass->back.memory)
        return;
    if (!image || self->back_model != model)
        weights = sm_trace(self->cpu.vector_ops.context, self->cpu.kernels->trace, scan,
                           &self->setup, self->back_model, ray, &own->storage);
    for (int slice = 0; slice < task->slices; slice++)
        backproject(&weights, own->values[slice], own->back + slice * columns);
}

/* Does `count` rays: the events at hand, or the bins of `views`. */
static void do_rays(const reference *self, const sm_pass *pass, const int32_t *views,
                    int64_t count) {
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    int64_t in_view = (int64_t)shape->rows * shape->bins;
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(static, 128) nowait
        for (int64_t i = 0; i < count; i++) {
            sm_ray ray = {.event = views ? NULL : self->events + i * SM_EVENT_FIELDS};
            if (views)
                ray.bin = (sm_bin){views[i / in_view], (int)(i % in_view / shape->bins),
                                   (int)(i % shape->bins)};
            do_ray(self, pass, &ray, &self->workers[omp_get_thread_num()]);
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
    for (int thread = 0; thread < self->threads; thread++) {
        worker *own = &self->workers[thread];
        sm_vector share = {own->back, base->image_length};
        if (pass->back.memory) {
            vector_ops->map(vector_ops, pass->back,
                            (sm_mapping){thread ? SM_AXPY : SM_SCALE, .a = share, .alpha = 1});
            vector_ops->map(vector_ops, share, (sm_mapping){SM_FILL, .alpha = 0});
        }
        for (int i = 0; pass->sums && i < SM_SUMS; i++)
            pass->sums[i] += own->sums[i];
        memset(own->sums, 0, sizeof own->sums);
    }
}

static void close_on_the_fly(sm_operator *base) {
    reference *self = (reference *)base;
    for (int thread = 0; self->workers && thread < self->threads; thread++)
        sm_buffer_free(&self->workers[thread].storage);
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
    base->close = close_on_the_fly;
    base->data_length = task->events ? 0 : (size_t)(sm_rows(&task->matrix->shape) * task->slices);
    self->cpu.facts.is_on_the_fly = true;
    self->setup = task->matrix->scan->setup;
    self->setup.lengths.flight_sigma = task->events ? task->events->flight_sigma : 0;
    self->back_model = sm_back_model(task);
    self->threads = sm_threads(context);
    size_t floats = base->image_length;
    sm_require_memory(context, 4.0 * (double)floats * self->threads,
                      "an image for each of --threads");
    self->workers = sm_new(context, pool, self->threads, worker);
    for (int thread = 0; self->workers && thread < self->threads; thread++) {
        self->workers[thread].back = sm_new(context, pool, floats, float);
        self->workers[thread].values = sm_new(context, pool, task->slices, float);
    }
    self->events =
        sm_new(context, pool, task->events ? SM_EVENT_BATCH * SM_EVENT_FIELDS : 0, float);
    sm_list_views(context, pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
