/* The on-the-fly operator on a GPU. The host works out each 2D ray in double, once; the device
 * computes the weights in float. */
#include "gpu/vector_ops.h"

#include "sysmat/base/tuning.h"
#include "sysmat/model/models.h"
#include "sysmat/operator/timing_table.h"

#include <string.h>

typedef struct {
    sm_gpu gpu;
    sm_lists views;
    int back_model;
    int64_t batch;       /* rays */
    double ray_cost;     /* in multiply-adds, roughly */
    double weight_bound; /* on what one ray gives one voxel */
    void *view_list, *setup, *frames, *rays, *chords, *pair_starts, *pair_z;
    void *time_shares, *time_bands;
    void *values, *sums, *events;
    sm_vector bands;
    float *pinned_events;
    void *events_uploaded;
} on_the_fly;

/* Computing a weight, in multiply-adds with a stored one. */
enum { WEIGHT_COST = 32 };

#define PLANAR_BUFFERS(self) (self)->view_list, (self)->setup, (self)->rays, (self)->frames
#define SPATIAL_BUFFERS(self)                                                                      \
    (self)->view_list, (self)->events, (self)->setup, (self)->frames, (self)->chords,              \
        (self)->pair_starts, (self)->pair_z, (self)->time_shares, (self)->time_bands

static void backproject_in_bands(on_the_fly *self, sm_vector back, sm_arguments arguments) {
    sm_gpu *gpu = &self->gpu;
    gpu->vector_ops.map(&gpu->vector_ops, self->bands, (sm_mapping){.map = SM_FILL});
    sm_launch(gpu, mark_bands, arguments, SM_MIN(arguments.count, 1 << 15), self->bands.memory,
              self->values);
    /* Even if every ray gave one voxel the most that it can, the sum would fit. */
    arguments.alpha = (float)ldexp(1, 61 - ilogb((double)arguments.count * self->weight_bound));
    for (arguments.choice = 0; arguments.choice < SM_BANDS; arguments.choice++) {
        sm_launch_costly(gpu, backproject_spatial, arguments, arguments.count, 4 * self->ray_cost,
                         self->sums, self->values, SPATIAL_BUFFERS(self));
        sm_launch(gpu, add_band, arguments, back.length, back.memory, self->sums,
                  self->bands.memory);
    }
}

static int64_t views_in(const sm_arguments *arguments) {
    return arguments->count / arguments->detector_rows / arguments->bins;
}

static void project(on_the_fly *self, void *image, sm_arguments arguments) {
    sm_gpu *gpu = &self->gpu;
    const sm_scan *scan = gpu->task.matrix->scan;
    arguments.model = scan->setup.counts.model;
    if (sm_scan_is_separable(scan)) {
        int64_t patches = sm_divide_up(arguments.bins, SM_FOOTPRINT_BINS) *
                          sm_divide_up(arguments.detector_rows, SM_FOOTPRINT_ROWS);
        sm_launch_costly(gpu, project_footprints, arguments, views_in(&arguments) * patches,
                         SM_FOOTPRINT_ROWS * self->ray_cost, self->values, image,
                         PLANAR_BUFFERS(self));
    } else if (self->rays) {
        sm_launch_costly(gpu, project_planar, arguments,
                         arguments.count * sm_divide_up(arguments.slices, SM_LANES), self->ray_cost,
                         self->values, image, self->view_list, self->setup, self->rays);
    } else {
        sm_launch_costly(gpu, project_spatial, arguments, arguments.count, self->ray_cost,
                         self->values, image, SPATIAL_BUFFERS(self));
    }
}

static void backproject(on_the_fly *self, sm_vector back, sm_arguments arguments) {
    sm_gpu *gpu = &self->gpu;
    const sm_scan *scan = gpu->task.matrix->scan;
    int64_t area = sm_plane(&scan->shape);
    double cost = WEIGHT_COST * (double)views_in(&arguments);
    arguments.model = self->back_model;
    if (sm_scan_is_separable(scan))
        sm_launch_costly(gpu, backproject_footprints, arguments,
                         area * sm_divide_up(arguments.size[2], SM_FOOTPRINT_PLANES),
                         SM_FOOTPRINT_PLANES * cost, back.memory, self->values,
                         PLANAR_BUFFERS(self));
    else if (self->rays)
        sm_launch_costly(gpu, backproject_planar, arguments,
                         area * sm_divide_up(arguments.slices, SM_LANES), 4 * cost, back.memory,
                         self->values, PLANAR_BUFFERS(self));
    else
        backproject_in_bands(self, back, arguments);
}

static void run_rays(on_the_fly *self, const sm_pass *pass, sm_arguments arguments) {
    sm_gpu *gpu = &self->gpu;
    if (pass->image.memory)
        project(self, pass->image.memory, arguments);
    arguments.choice = pass->rule;
    arguments.alpha = pass->image.memory ? 1.0f : 0.0f;
    sm_launch_rule(gpu, rule_for_rays, arguments, arguments.count * arguments.slices, pass,
                   self->values, self->view_list, self->events, self->setup,
                   sm_scan_is_separable(gpu->task.matrix->scan) ? self->frames : NULL);
    if (pass->back.memory)
        backproject(self, pass->back, arguments);
}

static void run_events(on_the_fly *self, int subset, const sm_pass *pass) {
    sm_device *device = sm_gpu_device(&self->gpu);
    sm_events *events = self->gpu.task.events;
    sm_arguments arguments = self->gpu.shape;
    for (int64_t cursor = 0; sm_ok(device->context);) {
        sm_gpu_wait(&self->gpu, self->events_uploaded);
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
        base->vector_ops->map(base->vector_ops, pass->back, (sm_mapping){.map = SM_FILL});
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
}

/* Copies `head` bytes as they are, and then the doubles that make up the rest, as floats. */
static void *copy_as_floats(sm_gpu *gpu, const void *from, size_t head, size_t bytes) {
    sm_pool scratch = {0};
    size_t count = (bytes - head) / sizeof(double);
    char *narrow =
        from ? sm_new(gpu->vector_ops.context, &scratch, head + count * sizeof(float), char) : NULL;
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
    int64_t count = (int64_t)scan->shape.views * scan->shape.bins;
    sm_require_memory(gpu->vector_ops.context, 1.5 * (double)count * sizeof(sm_planar_ray),
                      "the table of rays");
    sm_planar_ray *rays = sm_new(gpu->vector_ops.context, &scratch, count, sm_planar_ray);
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
    double wide = fmax(2 * setup.lengths.cutoff * setup.lengths.sigma / setup.lengths.pixel[0], 1);
    self->ray_cost =
        2.0 * WEIGHT_COST * (shape->image[0] + shape->image[1]) * wide * wide * setup.counts.rays *
        (shape->is_pet ? scan->tables.pair_starts[shape->rows] / (double)shape->rows : 1);
    if (sm_scan_is_planar(scan) || sm_scan_is_separable(scan))
        self->rays = copy_planar_rays(gpu, scan);
    else
        self->sums = gpu->vector_ops.create(&gpu->vector_ops, 2 * gpu->base.image_length).memory;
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

/* A ray's time bins lie as the slices of a stack do. */
static void copy_timing(on_the_fly *self) {
    sm_gpu *gpu = &self->gpu;
    int times = gpu->shape.slices = gpu->task.matrix->shape.times;
    sm_pool scratch = {0};
    sm_timing_table table;
    if (sm_make_timing_table(gpu->vector_ops.context, &scratch, gpu->task.matrix, times, &table)) {
        size_t steps = (size_t)table.steps;
        gpu->shape.time_steps = table.steps;
        gpu->shape.time_step = (float)table.step;
        self->time_shares = sm_gpu_copy(gpu, table.shares, (steps + 2) * times * sizeof(float));
        self->time_bands = sm_gpu_copy(gpu, table.bands, (steps + 1) * sizeof *table.bands);
        self->ray_cost *= 1 + times / 4.0;
    }
    sm_pool_free(&scratch);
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
    if (shape->times > 0)
        copy_timing(self);
    self->view_list = sm_gpu_list_views(gpu, &self->views);
    int64_t whole = (int64_t)shape->bins * (self->rays ? shape->rows : 1);
    int64_t wanted = SM_LANES * SM_RAY_BATCH / SM_MAX(gpu->shape.slices, self->rays ? 1 : SM_LANES);
    self->batch = SM_MIN(SM_MAX(wanted / whole, 1) * whole, sm_rows(shape));
    sm_mark_used(&task->backend.on_the_fly.from);
    if (task->events) {
        size_t bytes = (size_t)SM_EVENT_BATCH * SM_EVENT_FIELDS * sizeof(float);
        self->batch = SM_EVENT_BATCH;
        self->events = sm_gpu_allocate(gpu, bytes);
        self->pinned_events = device->allocate_pinned(device, bytes);
        self->events_uploaded = device->new_event(device);
    }
    self->values =
        gpu->vector_ops
            .create(&gpu->vector_ops, (size_t)(self->batch * gpu->shape.slices) + SM_FOOTPRINT_BINS)
            .memory;
    self->bands = gpu->vector_ops.create(&gpu->vector_ops, 1);
    return sm_gpu_finish(gpu);
}
