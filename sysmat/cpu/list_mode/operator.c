/* The operator for events. It keeps a copy of the image for each axis, in which the planes across
 * that axis are whole, and sweeps sorted events through a few planes at a time, which stay in
 * cache. Threads own pieces of the events in the projection, and bands in the backprojection. Both
 * are cut by the events alone, so the bits do not depend on the threads. */
#include "sysmat/base/array.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/list_mode/bands.h"
#include "sysmat/model/spatial.h"

#include <string.h>

enum { AXES = 3 };

typedef struct {
    sm_cpu cpu;
    sm_setup setup;
    sm_sweep_model model;
    sm_planes images[AXES];
    bool is_copied[AXES]; /* in this pass */
    sm_sorted_events events;
    sm_event_bands bands;
    sm_path *paths; /* of the batch at hand, as are the values */
    float *values;
    double sums[SM_MOST_BATCH_PIECES][SM_SUMS];
} list_mode;

static void copy_into_planes(const list_mode *self, int along, const float *image) {
    const sm_planes planes = self->images[along];
    int64_t stride[AXES];
    for (int i = 0; i < AXES; i++)
        stride[i] = sm_stride(&self->setup, sm_sweep_axis(along, i));
#pragma omp parallel for collapse(2) num_threads(sm_threads(self->cpu.vector_ops.context))
    for (int64_t first = 0; first < planes.size[0]; first += SM_SWEEP_PLANES) {
        for (int64_t q = 0; q < planes.size[2]; q++) {
            const int64_t count = SM_MIN(SM_SWEEP_PLANES, planes.size[0] - first);
            float *rows = planes.voxels + first * planes.plane + q * planes.row;
            const float *lines = image + first * stride[0] + q * stride[2];
            if (along == 0) {
                sm_transpose(planes.size[1], count, lines, stride[1], rows, planes.plane);
                continue;
            }
            for (int64_t s = 0; s < count; s++)
                memcpy(rows + s * planes.plane, lines + s * stride[0],
                       (size_t)planes.size[1] * sizeof(float));
        }
    }
}

/* The events of a piece that the bands from `first_band` up to `end_band` have in one slab. */
static sm_sweep_job job_of(const list_mode *self, int piece, int slab, int first_band,
                           int end_band) {
    const sm_piece_in_slab *dealt = sm_dealt(&self->bands, piece, slab);
    const int32_t first = self->bands.pieces[piece].first;
    return (sm_sweep_job){.paths = self->paths + first,
                          .values = self->values + first,
                          .members = dealt->members + dealt->starts[first_band],
                          .count = dealt->starts[end_band] - dealt->starts[first_band],
                          .first_plane = slab * SM_SWEEP_PLANES};
}

/* Leaves the events' paths, and what to backproject along them. */
static void project_piece(list_mode *self, const sm_pass *pass, const float *events, int piece) {
    const sm_event_piece own = self->bands.pieces[piece];
    for (int64_t i = own.first; i < own.first + own.count; i++) {
        self->paths[i] = sm_make_path(&self->setup, events + i * SM_EVENT_FIELDS);
        self->values[i] = 0;
    }
    sm_deal_piece(&self->bands, piece, self->paths + own.first);
    if (pass->image.memory) {
        for (int slab = 0; slab < sm_slabs_along(&self->bands, own.axis); slab++) {
            const sm_sweep_job job = job_of(self, piece, slab, 0, SM_MOST_SLAB_BANDS);
            self->cpu.kernels->sweep(&self->model, &self->images[own.axis], &job, false);
        }
    }
    double sums[SM_SUMS] = {0};
    for (int64_t i = own.first; i < own.first + own.count; i++)
        self->values[i] =
            sm_cpu_rule_for_ray(pass, events + i * SM_EVENT_FIELDS, 0, self->values[i], sums);
    memcpy(self->sums[piece], sums, sizeof sums);
}

static void backproject_band(const list_mode *self, const sm_band *band) {
    sm_clear_band(band);
    for (int piece = 0; piece < self->bands.piece_count; piece++) {
        if (self->bands.pieces[piece].axis != band->axis)
            continue;
        const sm_sweep_job job = job_of(self, piece, band->slab, band->number, band->number + 1);
        self->cpu.kernels->sweep(&self->model, &band->buffer, &job, true);
    }
}

static void do_batch(list_mode *self, const sm_pass *pass, const sm_event_batch *batch) {
    sm_context *context = self->cpu.vector_ops.context;
    for (int along = 0; pass->image.memory && along < AXES; along++) {
        if (self->is_copied[along] || batch->starts[along] == batch->starts[along + 1])
            continue;
        self->is_copied[along] = true;
        copy_into_planes(self, along, pass->image.memory);
    }
    sm_plan_bands(context, &self->bands, batch);
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int piece = 0; piece < self->bands.piece_count; piece++) {
        unsigned long mode = sm_flush_denormals();
        project_piece(self, pass, batch->events, piece);
        sm_restore_denormals(mode);
    }
    if (pass->sums)
        sm_collect_sums(self->sums[0], self->bands.piece_count, pass->sums);
    if (!pass->back.memory || !sm_lay_out_bands(context, &self->bands))
        return;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int band = 0; band < self->bands.band_count; band++) {
        unsigned long mode = sm_flush_denormals();
        backproject_band(self, &self->bands.bands[band]);
        sm_restore_denormals(mode);
    }
    sm_add_bands(context, &self->bands, pass->back.memory);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    list_mode *self = (list_mode *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    if (pass->back.memory)
        vector_ops->map(vector_ops, pass->back, (sm_mapping){.map = SM_FILL});
    memset(self->is_copied, 0, sizeof self->is_copied);
    sm_event_batch *batch = NULL;
    while ((batch = sm_next_batch(vector_ops->context, &self->events, subset, batch)))
        do_batch(self, pass, batch);
}

/* The margins stay 0. */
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

static void close_list_mode(sm_operator *base) {
    list_mode *self = (list_mode *)base;
    sm_close_sorted_events(&self->events);
    sm_close_bands(&self->bands);
    sm_cpu_free(&self->cpu);
}

sm_operator *sm_cpu_open_list_mode(sm_context *context, const sm_task *task) {
    list_mode *self = (list_mode *)sm_cpu_new(context, task, sizeof(list_mode));
    if (!self)
        return NULL;
    self->cpu.base.apply = apply;
    self->cpu.base.put_data = sm_put_plain_data;
    self->cpu.base.get_data = sm_get_plain_data;
    self->cpu.base.close = close_list_mode;
    self->cpu.base.data_length = 0;
    self->cpu.facts.is_on_the_fly = true;
    self->setup = task->matrix->scan->setup;
    self->setup.lengths.flight_sigma = task->events->flight_sigma;
    self->model = sm_sweep_model_of(&self->setup);
    /* The planes, and about as much for the bands. */
    const size_t own_floats = (size_t)2 * AXES * self->cpu.base.image_length;
    sm_require_memory(context, 4.0 * (double)own_floats,
                      "the copies of the image that events are traced in");
    for (int along = 0; along < AXES; along++)
        self->images[along] = new_planes(self, along);
    const int64_t capacity = sm_batch_capacity(task->events);
    self->paths = sm_new(context, &self->cpu.pool, capacity, sm_path);
    self->values = sm_new(context, &self->cpu.pool, capacity, float);
    sm_open_bands(context, &self->setup, self->images, capacity, &self->bands);
    sm_open_sorted_events(context, task, &self->setup, sm_cpu_budget(&self->cpu, own_floats),
                          &self->events);
    return sm_cpu_finish(&self->cpu);
}
