/* The on-the-fly operator on a GPU. The host works out each 2D ray in double, once; the device
 * computes the weights in float. */
#include "gpu/space.h"

#include "sysmat/base/tuning.h"
#include "sysmat/model/models.h"

#include <string.h>

typedef struct {
    sm_gpu gpu;
    sm_lists views;
    int back_model;
    int64_t batch;       /* rays */
    double weight_bound; /* on what one ray gives one voxel */
    void *view_list, *setup, *frames, *rays, *chords, *pair_starts, *pair_z;
    void *values, *sums, *events;
    sm_vector bands;
    float *pinned_events;
    void *events_uploaded;
} on_the_fly;

#define SPATIAL_BUFFERS(self)                                                                      \
    (self)->view_list, (self)->events, (self)->setup, (self)->frames, (self)->chords,              \
        (self)->pair_starts, (self)->pair_z

static void backproject_in_bands(on_the_fly *self, sm_vector back, sm_arguments arguments) {
    sm_gpu *gpu = &self->gpu;
    gpu->space.map(&gpu->space, self->bands, (sm_mapping){.map = SM_FILL});
    sm_launch(gpu, mark_bands, arguments, SM_MIN(arguments.count, SM_SUM_THREADS),
              self->bands.memory, self->values);
    /* Even if every ray gave one voxel the most that it can, the sum would fit. */
    arguments.alpha = (float)ldexp(1, 61 - ilogb((double)arguments.count * self->weight_bound));
    for (arguments.choice = 0; arguments.choice < SM_BANDS; arguments.choice++) {
        sm_launch(gpu, backproject_spatial, arguments, arguments.count, self->sums, self->values,
                  SPATIAL_BUFFERS(self));
        sm_launch(gpu, add_band, arguments, back.length, back.memory, self->sums,
                  self->bands.memory);
    }
}

static void run_rays(on_the_fly *self, const sm_pass *pass, sm_arguments arguments) {
    sm_gpu *gpu = &self->gpu;
    int64_t values = arguments.count * arguments.slices;
    arguments.model = gpu->task.matrix->scan->setup.counts.model;
    if (pass->image.memory && self->rays)
        sm_launch(gpu, project_planar, arguments, values, self->values, pass->image.memory,
                  self->view_list, self->setup, self->rays);
    else if (pass->image.memory)
        sm_launch(gpu, project_spatial, arguments, values, self->values, pass->image.memory,
                  SPATIAL_BUFFERS(self));
    arguments.choice = pass->rule;
    arguments.alpha = pass->image.memory ? 1.0f : 0.0f;
    sm_launch(gpu, rule_for_rays, arguments, SM_MIN(values, SM_SUM_THREADS), self->values,
              self->view_list, self->events, SM_PASS_BUFFERS(gpu, pass));
    arguments.model = self->back_model;
    if (pass->back.memory && self->rays)
        sm_launch(gpu, backproject_planar, arguments, pass->back.length, pass->back.memory,
                  self->values, self->view_list, self->setup, self->rays, self->frames);
    else if (pass->back.memory)
        backproject_in_bands(self, pass->back, arguments);
}

static void run_events(on_the_fly *self, int subset, const sm_pass *pass) {
    sm_device *device = sm_gpu_device(&self->gpu);
    sm_events *events = self->gpu.task.events;
    sm_arguments arguments = self->gpu.shape;
    for (int64_t cursor = 0; sm_ok(device->context);) {
        device->host_waits(device, self->events_uploaded);
        arguments.count =
            events->read(events, device->context, subset, &cursor, self->pinned_events);
        if (arguments.count == 0)
            break;
        sm_gpu_upload(&self->gpu, SM_COMPUTE, self->events, self->pinned_events,
                      (size_t)arguments.count * SM_EVENT_FIELDS * sizeof(float));
        device->record(device, self->events_uploaded, SM_COMPUTE);
        run_rays(self, pass, arguments);
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    on_the_fly *self = (on_the_fly *)base;
    if (pass->back.memory)
        base->space->map(base->space, pass->back, (sm_mapping){.map = SM_FILL});
    if (self->gpu.task.events)
        run_events(self, subset, pass);
    sm_arguments arguments = self->gpu.shape;
    const int64_t *starts = self->views.starts + subset;
    int64_t rays = (starts[1] - starts[0]) * arguments.detector_rows * arguments.bins;
    arguments.first_view = (int)starts[0];
    for (; arguments.first < rays; arguments.first += self->batch) {
        arguments.count = SM_MIN(self->batch, rays - arguments.first);
        run_rays(self, pass, arguments);
    }
    if (pass->sums)
        sm_gpu_collect_sums(&self->gpu, pass->sums, SM_SUMS);
}

/* Copies `head` bytes as they are, and then the doubles that make up the rest, as floats. */
static void *copy_as_floats(sm_gpu *gpu, const void *from, size_t head, size_t bytes) {
    sm_pool scratch = {0};
    size_t count = (bytes - head) / sizeof(double);
    char *narrow =
        from ? sm_new(gpu->space.context, &scratch, head + count * sizeof(float), char) : NULL;
    if (narrow) {
        memcpy(narrow, from, head);
        for (size_t i = 0; i < count; i++)
            ((float *)(narrow + head))[i] = (float)((const double *)((const char *)from + head))[i];
    }
    void *copy = sm_gpu_copy(gpu, narrow, head + count * sizeof(float));
    sm_pool_free(&scratch);
    return copy;
}

static void *copy_planar_rays(sm_gpu *gpu, const sm_scan *scan) {
    sm_pool scratch = {0};
    int64_t count = sm_rows(&scan->shape);
    sm_require_memory(gpu->space.context, 1.5 * (double)count * sizeof(sm_planar_ray),
                      "the table of rays");
    sm_planar_ray *rays = sm_new(gpu->space.context, &scratch, count, sm_planar_ray);
    for (int32_t row = 0; rays && row < count; row++)
        rays[row] = sm_scan_ray(scan, row / scan->shape.bins, row % scan->shape.bins);
    void *copy = copy_as_floats(gpu, rays, 0, (size_t)count * sizeof *rays);
    sm_pool_free(&scratch);
    return copy;
}

static double bound_weight(const sm_scan *scan, const sm_setup *setup, int model) {
    const sm_setup_lengths *lengths = &setup->lengths;
    double bound = sm_model_bound(setup, model);
    if (lengths->flight_sigma > 0)
        bound /= lengths->flight_sigma;
    return lengths->merged_views > 0 ? bound * lengths->merged_views * scan->cylinder.rings : bound;
}

static void copy_scan(on_the_fly *self) {
    _Static_assert(offsetof(sm_setup, lengths) == sizeof(sm_setup_counts),
                   "no padding in sm_setup");
    sm_gpu *gpu = &self->gpu;
    const sm_scan *scan = gpu->task.matrix->scan;
    const sm_shape *shape = &scan->shape;
    sm_setup setup = scan->setup;
    setup.lengths.flight_sigma = gpu->task.events ? gpu->task.events->flight_sigma : 0;
    self->back_model = sm_back_model(&gpu->task);
    self->weight_bound = bound_weight(scan, &setup, self->back_model);
    self->setup = copy_as_floats(gpu, &setup, sizeof setup.counts, sizeof setup);
    self->frames =
        copy_as_floats(gpu, scan->tables.views, 0, (size_t)shape->views * sizeof(sm_view));
    if (sm_scan_is_planar(scan))
        self->rays = copy_planar_rays(gpu, scan);
    else
        self->sums = gpu->space.create(&gpu->space, 2 * gpu->base.image_length).memory;
    if (!shape->is_pet)
        return;
    const sm_beam_tables *tables = &scan->tables;
    self->chords = copy_as_floats(gpu, tables->chords, 0,
                                  (size_t)shape->views * (size_t)shape->bins * sizeof(sm_chord));
    self->pair_starts =
        sm_gpu_copy(gpu, tables->pair_starts, (size_t)(shape->rows + 1) * sizeof(int));
    self->pair_z = copy_as_floats(gpu, tables->pair_z, 0,
                                  2 * (size_t)tables->pair_starts[shape->rows] * sizeof(double));
}

sm_operator *sm_gpu_open_on_the_fly(sm_device *device, const sm_task *task) {
    on_the_fly *self = (on_the_fly *)sm_gpu_new(device, task, sizeof(on_the_fly));
    if (!self)
        return NULL;
    sm_gpu *gpu = &self->gpu;
    const sm_shape *shape = &task->matrix->shape;
    gpu->base.apply = apply;
    gpu->facts.is_on_the_fly = true;
    gpu->facts.kernels = "rays";
    copy_scan(self);
    if (sm_list_views(device->context, &gpu->pool, task, &self->views))
        self->view_list = sm_gpu_copy(gpu, self->views.members,
                                      (size_t)self->views.starts[task->subsets] * sizeof(int32_t));
    self->batch =
        SM_MIN(SM_MAX(SM_RAY_BATCH / shape->bins, 1) * (int64_t)shape->bins, sm_rows(shape));
    if (task->events) {
        size_t bytes = (size_t)SM_EVENT_BATCH * SM_EVENT_FIELDS * sizeof(float);
        self->batch = SM_EVENT_BATCH;
        self->events = sm_gpu_allocate(gpu, bytes);
        self->pinned_events = device->allocate_pinned(device, bytes);
        self->events_uploaded = device->new_event(device);
    }
    self->values = gpu->space.create(&gpu->space, (size_t)(self->batch * task->slices)).memory;
    self->bands = gpu->space.create(&gpu->space, 1);
    return sm_gpu_finish(gpu);
}
