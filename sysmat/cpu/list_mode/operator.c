/* The operator for events. It keeps a copy of the image for each axis, in which the planes across
 * that axis are whole, and sweeps sorted events through a few planes at a time, which stay in
 * cache. Threads own events in the projection and planes in the backprojection, so the bits do not
 * depend on them. */
#include "sysmat/base/array.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/model/spatial.h"

#include <string.h>

enum { AXES = 3, MOST_PIECES = SM_EVENT_BATCH / SM_EVENT_PIECE };

typedef struct {
    sm_cpu cpu;
    sm_setup setup;
    sm_sweep_model model;
    int threads;
    sm_planes images[AXES], backs[AXES];
    bool is_used[AXES]; /* by an event of this pass so far */
    float *events, *values;
    uint64_t *keys;
    sm_path *paths;
    const uint64_t *order;    /* of the events at hand, in the low halves */
    int64_t starts[AXES + 1]; /* of each axis's events in that order */
    double sums[MOST_PIECES][SM_SUMS];
} list_mode;

/* Copies `image` into the planes, or moves their values into it by adding. */
static void turn(const list_mode *self, int along, float *image, bool is_back) {
    enum { BLOCK = 16 };
    const sm_planes planes = (is_back ? self->backs : self->images)[along];
    int64_t stride[AXES];
    for (int i = 0; i < AXES; i++)
        stride[i] = sm_stride(&self->setup, sm_sweep_axis(along, i));
#pragma omp parallel for collapse(2) num_threads(self->threads)
    for (int64_t block = 0; block < planes.size[0]; block += BLOCK) {
        for (int64_t q = 0; q < planes.size[2]; q++) {
            for (int64_t s = block; s < SM_MIN(block + BLOCK, planes.size[0]); s++) {
                float *row = planes.voxels + s * planes.plane + q * planes.row;
                float *line = image + s * stride[0] + q * stride[2];
                for (int64_t p = 0; !is_back && p < planes.size[1]; p++)
                    row[p] = line[p * stride[1]];
                for (int64_t p = 0; is_back && p < planes.size[1]; p++) {
                    line[p * stride[1]] += row[p];
                    row[p] = 0;
                }
            }
        }
    }
}

static void order_events(list_mode *self, int64_t count) {
#pragma omp parallel for num_threads(self->threads)
    for (int64_t i = 0; i < count; i++)
        self->keys[i] = (uint64_t)sm_path_key(&self->setup, self->events + i * SM_EVENT_FIELDS)
                            << 32 |
                        (uint64_t)i;
    self->order = sm_sort_keys(self->keys, self->keys + count, count);
    int64_t at = 0;
    for (int along = 0; along < AXES; along++) {
        while (at < count && self->order[at] >> 62 == (uint64_t)along)
            at++;
        self->starts[along + 1] = at;
    }
}

static const float *event_at(const list_mode *self, int64_t place) {
    return self->events + (self->order[place] & UINT32_MAX) * SM_EVENT_FIELDS;
}

static void sweep(const list_mode *self, int along, int first_plane, int64_t from, int64_t to,
                  bool is_back) {
    from = SM_MAX(from, self->starts[along]);
    to = SM_MIN(to, self->starts[along + 1]);
    if (from < to)
        self->cpu.kernels->sweep(&self->model, (is_back ? self->backs : self->images) + along,
                                 first_plane, self->paths + from, to - from, self->values + from,
                                 is_back);
}

/* Leaves the events' paths, and what to backproject along them. */
static void project_piece(list_mode *self, const sm_pass *pass, int64_t from, int64_t to) {
    enum { AHEAD = 8 };
    for (int64_t i = from; i < to; i++) {
        __builtin_prefetch(event_at(self, SM_MIN(i + AHEAD, to - 1)));
        self->paths[i] = sm_make_path(&self->setup, event_at(self, i));
        self->values[i] = 0;
    }
    for (int along = 0; pass->image.memory && along < AXES; along++)
        for (int plane = 0; plane < self->images[along].size[0]; plane += SM_SWEEP_PLANES)
            sweep(self, along, plane, from, to, false);
    double sums[SM_SUMS] = {0};
    for (int64_t i = from; i < to; i++)
        self->values[i] = sm_cpu_rule_for_ray(pass, event_at(self, i), 0, self->values[i], sums);
    memcpy(self->sums[from / SM_EVENT_PIECE], sums, sizeof sums);
}

static void do_batch(list_mode *self, const sm_pass *pass, int64_t count) {
    order_events(self, count);
    for (int along = 0; along < AXES; along++) {
        if (self->is_used[along] || self->starts[along] == self->starts[along + 1])
            continue;
        self->is_used[along] = true;
        if (pass->image.memory)
            turn(self, along, pass->image.memory, false);
    }
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(dynamic)
        for (int64_t from = 0; from < count; from += SM_EVENT_PIECE)
            project_piece(self, pass, from, SM_MIN(from + SM_EVENT_PIECE, count));
        for (int along = 0; pass->back.memory && along < AXES; along++) {
#pragma omp for schedule(dynamic) nowait
            for (int plane = 0; plane < self->backs[along].size[0]; plane += SM_SWEEP_PLANES)
                sweep(self, along, plane, 0, count, true);
        }
        sm_restore_denormals(mode);
    }
    if (pass->sums)
        sm_collect_sums(self->sums[0], (int)sm_divide_up(count, SM_EVENT_PIECE), pass->sums);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    list_mode *self = (list_mode *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    sm_events *events = self->cpu.task.events;
    if (!sm_ok(vector_ops->context))
        return;
    int64_t cursor = 0, count = 0;
    while ((count = events->read(events, vector_ops->context, subset, &cursor, self->events)) > 0)
        do_batch(self, pass, count);
    if (pass->back.memory)
        vector_ops->map(vector_ops, pass->back, (sm_mapping){.map = SM_FILL});
    for (int along = 0; along < AXES; along++) {
        if (pass->back.memory && self->is_used[along])
            turn(self, along, pass->back.memory, true);
        self->is_used[along] = false;
    }
}

/* The margins of an image stay 0, and those of a backprojection are never read. */
static sm_planes new_planes(list_mode *self, int along) {
    sm_planes planes = {0};
    for (int i = 0; i < AXES; i++)
        planes.size[i] = self->setup.counts.size[sm_sweep_axis(along, i)];
    planes.row = planes.size[1] + SM_SWEEP_MARGIN + SM_SWEEP_RUN;
    planes.plane = planes.row * (planes.size[2] + 2 * SM_SWEEP_MARGIN);
    float *all =
        sm_new(self->cpu.vector_ops.context, &self->cpu.pool, planes.plane * planes.size[0], float);
    planes.voxels = all ? all + SM_SWEEP_MARGIN * (planes.row + 1) : NULL;
    return planes;
}

sm_operator *sm_cpu_open_list_mode(sm_context *context, const sm_task *task) {
    const sm_setup *setup = &task->matrix->scan->setup;
    const int *size = setup->counts.size;
    list_mode *self = (list_mode *)sm_cpu_new(context, task, sizeof(list_mode));
    if (!self)
        return NULL;
    self->cpu.base.apply = apply;
    self->cpu.base.put_data = sm_put_plain_data;
    self->cpu.base.get_data = sm_get_plain_data;
    self->cpu.base.close = sm_cpu_close;
    self->cpu.base.data_length = 0;
    self->cpu.facts.is_on_the_fly = true;
    self->threads = sm_threads(context);
    self->setup = *setup;
    self->setup.lengths.flight_sigma = task->events->flight_sigma;
    self->model = sm_sweep_model_of(&self->setup);
    sm_require_memory(context, 4.0 * 2 * AXES * size[0] * size[1] * size[2],
                      "the copies of the image that events are traced in");
    for (int along = 0; along < AXES; along++) {
        self->images[along] = new_planes(self, along);
        self->backs[along] = new_planes(self, along);
    }
    sm_pool *pool = &self->cpu.pool;
    self->events = sm_new(context, pool, SM_EVENT_BATCH * SM_EVENT_FIELDS, float);
    self->keys = sm_new(context, pool, 2 * SM_EVENT_BATCH, uint64_t);
    self->paths = sm_new(context, pool, SM_EVENT_BATCH, sm_path);
    self->values = sm_new(context, pool, SM_EVENT_BATCH, float);
    return sm_cpu_finish(&self->cpu);
}
