/* The on-the-fly operator on the CPU. A ray's weights are computed once for both products and all
 * slices. It uses no symmetry, so that it checks the stored operator's. Each thread has a fixed
 * share of the rays and backprojects into its own image. */
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"

#include "sysmat/base/array.h"
#include "sysmat/model/models.h"
#include <float.h>
#include <omp.h>
#include <string.h>

typedef struct {
    sm_buffer storage;
    float *back;
    sm_tube_runs *runs;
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
    /* For events' tubes: the setup in floats, and the image with x and y exchanged. A worker's
     * `back` is then followed by such an image too. */
    struct {
        sm_setup_counts counts;
        float lengths[sizeof(sm_setup_lengths) / sizeof(double)];
    } narrow;
    float *turned;
    float *events;
    uint64_t *keys;
    const uint64_t *order; /* of the events at hand, in the low halves */
} on_the_fly;

static float part_or(sm_vector vector, int64_t at, float otherwise) {
    return vector.memory ? ((const float *)vector.memory)[at] : otherwise;
}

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

/* Applies the rule to one bin, and returns what to backproject. */
static float apply_rule(const sm_pass *pass, const sm_ray *ray, int64_t at, float forward,
                        double *sums) {
    float data = ray->event ? ray->event[SM_EVENT_WEIGHT] : part_or(pass->data, at, 0);
    float additive = ray->event ? ray->event[SM_EVENT_ADDITIVE] : part_or(pass->additive, at, 0);
    float factor = part_or(pass->factor, at, 1),
          expected = sm_expected(data, forward, factor, additive);
    if (pass->expected.memory)
        ((float *)pass->expected.memory)[at] = expected;
    if (pass->sums) {
        double difference = sm_counted(data) - expected;
        sums[SM_SUM_LIKELIHOOD] +=
            sm_likelihood(pass->rule, data, expected) + (ray->event ? expected : 0);
        sums[SM_SUM_MISFIT] += difference * difference;
        sums[SM_SUM_ENERGY] += (double)expected * expected;
    }
    return sm_to_backproject(pass->rule, data, expected, factor, part_or(pass->scale, at, 1));
}

static bool do_tube(const on_the_fly *self, const sm_pass *pass, const sm_ray *ray, worker *own) {
    const sm_tube_kernels *kernels = self->cpu.kernels->tubes;
    const float *images[] = {pass->image.memory ? pass->image.memory : self->turned, self->turned};
    float *backs[] = {own->back, own->back + self->cpu.base.image_length}, forward = 0;
    if (!kernels->project(&self->narrow, ray->event, images, (const float *const *)backs, own->runs,
                          &forward))
        return false;
    float value = apply_rule(pass, ray, 0, pass->image.memory ? forward : 0, own->sums);
    if (pass->back.memory && value != 0)
        kernels->backproject(own->runs, value, backs[own->runs->is_turned]);
    return true;
}

/* Exchanges x and y in each plane, or changes them back. */
static void turn_image(const on_the_fly *self, const float *from, float *to, bool is_back) {
    const int *size = self->setup.counts.size;
    int64_t area = (int64_t)size[0] * size[1];
#pragma omp parallel for num_threads(self->threads)
    for (int z = 0; z < size[2]; z++)
        sm_transpose(size[!is_back], size[is_back], from + z * area, size[is_back], to + z * area,
                     size[!is_back]);
}

static void do_ray(const on_the_fly *self, const sm_pass *pass, const sm_ray *ray, worker *own) {
    const sm_task *task = &self->cpu.task;
    const sm_scan *scan = task->matrix->scan;
    if (self->turned && ray->event && do_tube(self, pass, ray, own))
        return;
    int64_t rows = sm_rows(&scan->shape), columns = sm_columns(&scan->shape);
    int64_t row = ray->event ? 0 : sm_row_of(&scan->shape, ray->bin);
    int model = self->setup.counts.model;
    const float *image = pass->image.memory;
    sm_weights weights = {0};
    if (image)
        weights = sm_trace(self->cpu.space.context, self->cpu.kernels->trace, scan, &self->setup,
                           model, ray, &own->storage);
    /* An event's voxels are seldom in cache. The first third of its chords has one on each plane.
     */
    for (int64_t i = 0; ray->event && i < weights.count / 3; i++) {
        __builtin_prefetch(image + weights.columns[i]);
        __builtin_prefetch(own->back + weights.columns[i], 1);
    }
    for (int slice = 0; slice < task->slices; slice++)
        own->values[slice] =
            apply_rule(pass, ray, slice * rows + row,
                       image ? project(&weights, image + slice * columns) : 0, own->sums);
    if (!pass->back.memory)
        return;
    if (!image || self->back_model != model)
        weights = sm_trace(self->cpu.space.context, self->cpu.kernels->trace, scan, &self->setup,
                           self->back_model, ray, &own->storage);
    for (int slice = 0; slice < task->slices; slice++)
        backproject(&weights, own->values[slice], own->back + slice * columns);
}

/* Events arrive in no order, and a volume does not fit in cache. Along a Morton curve through the
 * coordinates of their ends, one event meets many of the voxels of the last. */
static void order_events(on_the_fly *self, int64_t count) {
    enum { COORDINATES = 6, BITS = 5 };
    float farthest = FLT_MIN;
    for (int64_t i = 0; i < count; i++)
        for (int k = 0; k < COORDINATES; k++)
            farthest = SM_MAX(farthest, fabsf(self->events[i * SM_EVENT_FIELDS + k]));
#pragma omp parallel for num_threads(self->threads)
    for (int64_t i = 0; i < count; i++) {
        const float *ends = self->events + i * SM_EVENT_FIELDS;
        int first = ends[0] < ends[3] ? 0 : 3;
        uint64_t key = 0;
        for (int k = 0; k < COORDINATES; k++) {
            int cell =
                sm_cell(ends[(first + k) % COORDINATES] / farthest * (1 << (BITS - 1)), 1 << BITS);
            for (int bit = 0; bit < BITS; bit++)
                key |= (uint64_t)(cell >> bit & 1) << (bit * COORDINATES + k);
        }
        self->keys[i] = key << 32 | (uint64_t)i;
    }
    self->order = sm_sort_keys(self->keys, self->keys + count, count);
}

/* Does `count` rays: the events at hand, or the bins of `views`. */
static void do_rays(const on_the_fly *self, const sm_pass *pass, const int32_t *views,
                    int64_t count) {
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    int64_t in_view = (int64_t)shape->rows * shape->bins;
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(static, 128) nowait
        for (int64_t i = 0; i < count; i++) {
            sm_ray ray = {.is_reference = self->cpu.task.is_reference,
                          .event = views ? NULL
                                         : self->events +
                                               (self->order[i] & UINT32_MAX) * SM_EVENT_FIELDS};
            if (views)
                ray.bin = (sm_bin){views[i / in_view], (int)(i % in_view / shape->bins),
                                   (int)(i % shape->bins)};
            do_ray(self, pass, &ray, &self->workers[omp_get_thread_num()]);
        }
        sm_restore_denormals(mode);
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    on_the_fly *self = (on_the_fly *)base;
    const sm_task *task = &self->cpu.task;
    sm_space *space = base->space;
    if (!sm_ok(space->context))
        return;
    int64_t cursor = 0, count = 0;
    if (self->turned && pass->image.memory)
        turn_image(self, pass->image.memory, self->turned, false);
    while (task->events && (count = task->events->read(task->events, space->context, subset,
                                                       &cursor, self->events)) > 0) {
        order_events(self, count);
        do_rays(self, pass, NULL, count);
    }
    const int64_t *starts = self->views.starts + subset;
    do_rays(self, pass, self->views.members + starts[0],
            (starts[1] - starts[0]) * task->matrix->shape.rows * task->matrix->shape.bins);
    for (int thread = 0; thread < self->threads; thread++) {
        worker *own = &self->workers[thread];
        sm_vector share = {own->back, base->image_length};
        if (pass->back.memory) {
            space->map(space, pass->back,
                       (sm_mapping){thread ? SM_AXPY : SM_SCALE, .a = share, .alpha = 1});
            space->map(space, share, (sm_mapping){SM_FILL, .alpha = 0});
        }
        if (pass->back.memory && self->turned) {
            share.memory = own->back + share.length;
            turn_image(self, share.memory, self->turned, true);
            space->map(space, pass->back,
                       (sm_mapping){SM_AXPY, .a = {self->turned, share.length}, .alpha = 1});
            space->map(space, share, (sm_mapping){SM_FILL, .alpha = 0});
        }
        for (int i = 0; pass->sums && i < SM_SUMS; i++)
            pass->sums[i] += own->sums[i];
        memset(own->sums, 0, sizeof own->sums);
    }
}

static void close_on_the_fly(sm_operator *base) {
    on_the_fly *self = (on_the_fly *)base;
    for (int thread = 0; self->workers && thread < self->threads; thread++)
        sm_buffer_free(&self->workers[thread].storage);
    sm_cpu_free(&self->cpu);
}

sm_operator *sm_cpu_open_on_the_fly(sm_context *context, const sm_task *task) {
    on_the_fly *self = (on_the_fly *)sm_cpu_new(context, task, sizeof(on_the_fly));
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
    bool has_tubes = task->events && !task->is_reference && self->back_model == SM_GAUSSIAN &&
                     self->setup.counts.model == SM_GAUSSIAN;
    if (has_tubes) {
        double lengths[SM_COUNT(self->narrow.lengths)];
        memcpy(lengths, &self->setup.lengths, sizeof lengths);
        for (int i = 0; i < SM_COUNT(lengths); i++)
            self->narrow.lengths[i] = (float)lengths[i];
        self->narrow.counts = self->setup.counts;
        self->turned = sm_new(context, pool, base->image_length, float);
    }
    size_t floats = base->image_length * (has_tubes ? 2 : 1);
    sm_require_memory(context, 4.0 * (double)floats * self->threads,
                      "an image for each of --threads");
    self->workers = sm_new(context, pool, self->threads, worker);
    for (int thread = 0; self->workers && thread < self->threads; thread++) {
        self->workers[thread].back = sm_new(context, pool, floats, float);
        self->workers[thread].runs = sm_new(context, pool, has_tubes, sm_tube_runs);
        self->workers[thread].values = sm_new(context, pool, task->slices, float);
    }
    self->events =
        sm_new(context, pool, task->events ? SM_EVENT_BATCH * SM_EVENT_FIELDS : 0, float);
    self->keys = sm_new(context, pool, task->events ? 2 * SM_EVENT_BATCH : 0, uint64_t);
    sm_list_views(context, pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
