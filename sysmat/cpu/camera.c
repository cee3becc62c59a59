/* The SPECT operator, with z as the vector. In each view a pixel's column is attenuated, and cast
 * on the bins by its strip areas. Columns that the collimator blurs alike share a layer, which is
 * blurred once. Each thread has a fixed share of the views, and backprojects into its own image. */
#include "sysmat/geometry/camera.h"

#include "sysmat/base/array.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/survival.h"

#include <omp.h>
#include <string.h>

/* From one layer's width to the next, at most; and where a Gaussian ends, in deviations. */
#define LAYER_RATIO 1.03
#define CUTOFF 3.5

typedef struct {
    float *taps[2]; /* along the bins, and along the rows */
    int reach[2];
} layer;

typedef struct {
    float *layers, *detector, *between, *values, *back;
    double sums[SM_SUMS];
    char apart[64];
} worker;

typedef struct {
    sm_cpu cpu;
    sm_lists views;
    int threads, layer_count, margin; /* bins beside the detector that blur into it */
    double least, growth;             /* layer n has the width least * exp(n * growth) */
    layer *layers;
    sm_camera_view form; /* with the tables of all views */
    int64_t area, guard; /* floats of a layer, and the zeros on each side of it */
    float *image;        /* [pixel][depth] */
    worker *workers;
} camera;

/* Blurs far below a bin's width are all alike. */
static double width_at(const sm_scan *scan, double distance) {
    double bin = fmin(sm_length(scan->tables.views[0].bin_step), scan->shape.pixel[2]);
    return fmax(scan->camera.sigma + scan->camera.slope * distance, 0.05 * bin);
}

/* Samples of a narrow Gaussian lose its variance, which three taps keep. */
static float *make_taps(sm_context *context, sm_pool *pool, double sigma, int *reach) {
    *reach = sigma < 0.06 ? 0 : sigma < 0.55 ? 1 : (int)ceil(CUTOFF * sigma - 0.5);
    float *taps = sm_new(context, pool, *reach + 1, float);
    double sum = -1;
    for (int k = 0; taps && k <= *reach; k++)
        sum += 2 * (taps[k] = (float)(*reach == 1 && k ? sigma * sigma / (2 - 2 * sigma * sigma)
                                                       : exp(-0.5 * k * k / (sigma * sigma))));
    for (int k = 0; taps && k <= *reach; k++)
        taps[k] /= (float)sum;
    return taps;
}

static void plan_layers(sm_context *context, camera *self, const sm_scan *scan) {
    double farthest = 0;
    for (int view = 0; view < scan->shape.views; view++)
        farthest = fmax(farthest, scan->camera.radii[view] + scan->setup.lengths.reach);
    self->least = width_at(scan, 0);
    double range = log(width_at(scan, farthest) / self->least);
    self->layer_count = 1 + (int)ceil(range / log(LAYER_RATIO));
    self->growth = range > 0 ? range / (self->layer_count - 1) : 1;
    self->layers = sm_new(context, &self->cpu.pool, self->layer_count, layer);
    const double cell[] = {sm_length(scan->tables.views[0].bin_step), scan->shape.pixel[2]};
    for (int i = 0; self->layers && i < self->layer_count; i++)
        for (int axis = 0; axis < 2; axis++)
            self->layers[i].taps[axis] = make_taps(context, &self->cpu.pool,
                                                   self->least * exp(i * self->growth) / cell[axis],
                                                   &self->layers[i].reach[axis]);
    if (!self->layers)
        return;
    const int *reach = self->layers[self->layer_count - 1].reach;
    self->form = (sm_camera_view){
        .pixels = sm_plane(&scan->shape),
        .depth = SM_FACTOR_LANES * sm_divide_up(scan->shape.rows, SM_FACTOR_LANES),
        .taps =
            (int)fmin(ceil(hypot(scan->shape.pixel[0], scan->shape.pixel[1]) / cell[0]) + 1, 1e6),
        .pitch = SM_FACTOR_LANES * sm_divide_up(scan->shape.rows + reach[1], SM_FACTOR_LANES)};
    self->margin = reach[0] + self->form.taps;
    self->area = (scan->shape.bins + 2 * (int64_t)self->margin) * self->form.pitch;
    self->guard = (reach[0] + 1) * self->form.pitch;
    if ((double)self->layer_count * (double)(self->area + self->guard) > INT32_MAX)
        sm_bad_usage(context,
                     "the camera's bins and blur are too many for its grid; check their units");
}

/* The share of a pixel that lies before `at`, from its centre, in bins; its sides' shadows are so
 * wide. */
static double share_before(double at, double wide, double narrow) {
    double beyond = (wide + narrow) / 2 - fabs(at);
    double tail = beyond <= 0       ? 0
                  : beyond < narrow ? beyond * beyond / (2 * wide * narrow)
                                    : (beyond - narrow / 2) / wide;
    return at < 0 ? tail : 1 - tail;
}

static void lay_view(const camera *self, const sm_scan *scan, int view, int32_t *starts,
                     float *weights) {
    const double *step = scan->tables.views[view].bin_step, *pixel = scan->shape.pixel,
                 squared = sm_dot(step, step);
    double a = fabs(step[0]) * pixel[0] / squared, b = fabs(step[1]) * pixel[1] / squared, bin = 0;
    for (int64_t i = 0; i < self->form.pixels; i++) {
        double distance = sm_camera_distance(scan, view, i, &bin),
               first = floor(bin - (a + b) / 2 + 0.5);
        starts[i] = -1;
        if (distance <= 0 || first < -self->margin ||
            first + self->form.taps > scan->shape.bins + self->margin)
            continue;
        int64_t which = lround(log(width_at(scan, distance) / self->least) / self->growth);
        starts[i] = (int32_t)(SM_MIN(which, self->layer_count - 1) * (self->area + self->guard) +
                              ((int64_t)first + self->margin) * self->form.pitch);
        for (int tap = 0; tap < self->form.taps; tap++)
            weights[i * self->form.taps + tap] =
                (float)(pixel[0] * pixel[1] / sqrt(squared) *
                        (share_before(first + tap + 0.5 - bin, fmax(a, b), fmin(a, b)) -
                         share_before(first + tap - 0.5 - bin, fmax(a, b), fmin(a, b))));
    }
}

/* Marks the layers that a view uses. */
static void find_layers(const camera *self, const sm_camera_view *view, int *first, int *end) {
    int32_t least = INT32_MAX, most = -1;
    for (int64_t i = 0; i < view->pixels; i++) {
        least = view->starts[i] >= 0 && view->starts[i] < least ? view->starts[i] : least;
        most = SM_MAX(most, view->starts[i]);
    }
    *first = (int)(least / (self->area + self->guard));
    *end = most < 0 ? 0 : (int)(most / (self->area + self->guard)) + 1;
}

static void do_view(const camera *self, const sm_pass *pass, int index, worker *own) {
    const sm_factor_kernels *kernels = self->cpu.kernels->factors;
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    sm_camera_view view = self->form;
    view.starts += index * view.pixels;
    view.weights += index * view.pixels * view.taps;
    view.survival = view.survival ? view.survival + index * view.pixels * view.depth : NULL;
    int first = 0, end = 0;
    find_layers(self, &view, &first, &end);
    int64_t apart = self->area + self->guard, count = (int64_t)shape->rows * shape->bins,
            inner = self->margin * view.pitch, length = shape->bins * view.pitch;
    size_t bytes = (size_t)self->area * sizeof(float);
    memset(own->detector, 0, bytes);
    for (int i = first; pass->image.memory && i < end; i++)
        memset(own->layers + i * apart, 0, bytes);
    if (pass->image.memory)
        kernels->cast(&view, false, self->image, own->layers);
    for (int i = first; pass->image.memory && i < end; i++) {
        const layer *at = &self->layers[i];
        kernels->blur(at->taps[0], at->reach[0], view.pitch, length,
                      own->layers + i * apart + inner, own->between + inner, false);
        kernels->blur(at->taps[1], at->reach[1], 1, length, own->between + inner,
                      own->detector + inner, true);
    }
    sm_transpose(shape->bins, shape->rows, own->detector + inner, view.pitch, own->values,
                 shape->bins);
    sm_cpu_apply_rule(&self->cpu, pass, (size_t)(index * count), (size_t)count, own->values,
                      own->sums);
    if (!pass->back.memory)
        return;
    memset(own->detector, 0, bytes);
    sm_transpose(shape->rows, shape->bins, own->values, shape->bins, own->detector + inner,
                 view.pitch);
    for (int i = first; i < end; i++) {
        const layer *at = &self->layers[i];
        kernels->blur(at->taps[1], at->reach[1], 1, length, own->detector + inner,
                      own->between + inner, false);
        kernels->blur(at->taps[0], at->reach[0], view.pitch, self->area, own->between,
                      own->layers + i * apart, false);
    }
    kernels->cast(&view, true, own->back, own->layers);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    camera *self = (camera *)base;
    if (!sm_ok(base->space->context))
        return;
    int64_t pixels = self->form.pixels, depth = self->form.depth,
            slices = self->cpu.task.matrix->shape.rows;
    if (pass->image.memory)
        sm_transpose(slices, pixels, pass->image.memory, pixels, self->image, depth);
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(static, 1) nowait
        for (int64_t i = self->views.starts[subset]; i < self->views.starts[subset + 1]; i++)
            do_view(self, pass, self->views.members[i], &self->workers[omp_get_thread_num()]);
        sm_restore_denormals(mode);
    }
    sm_vector total = {self->workers[0].back, (size_t)(pixels * depth)};
    for (int thread = self->threads - 1; thread >= 0; thread--) {
        worker *own = &self->workers[thread];
        if (pass->sums)
            sm_collect_sums(own->sums, 1, pass->sums);
        if (!pass->back.memory)
            continue;
        if (thread)
            base->space->map(base->space, total,
                             (sm_mapping){SM_AXPY, .a = {own->back, total.length}, .alpha = 1});
        else
            sm_transpose(pixels, slices, own->back, depth, pass->back.memory, pixels);
        memset(own->back, 0, total.length * sizeof(float));
    }
}

static void lay_views(sm_context *context, camera *self, const sm_matrix *matrix) {
    sm_pool *pool = &self->cpu.pool;
    sm_camera_view *form = &self->form;
    int64_t all = matrix->shape.views * form->pixels;
    sm_require_memory(context,
                      (double)all *
                          (4.0 * (form->taps + 1) + (matrix->mu ? 2.0 * (double)form->depth : 0)),
                      "the camera's tables");
    int32_t *starts = sm_new(context, pool, all, int32_t);
    float *weights = sm_new(context, pool, all * form->taps, float);
    uint16_t *survival = matrix->mu ? sm_new(context, pool, all * form->depth, uint16_t) : NULL;
    self->image = sm_new(context, pool, form->pixels * form->depth, float);
    if (!sm_ok(context))
        return;
    if (survival)
        sm_transpose(matrix->shape.rows, form->pixels, matrix->mu, form->pixels, self->image,
                     form->depth);
#pragma omp parallel for num_threads(self->threads)
    for (int view = 0; view < matrix->shape.views; view++) {
        lay_view(self, matrix->scan, view, starts + view * form->pixels,
                 weights + view * form->pixels * form->taps);
        if (survival)
            sm_find_survival(context, matrix->scan, view, self->image, form->depth,
                             survival + view * form->pixels * form->depth);
    }
    form->starts = starts;
    form->weights = weights;
    form->survival = survival;
}

static float *guarded(sm_context *context, camera *self, int count) {
    float *floats =
        sm_new(context, &self->cpu.pool, count * (self->area + self->guard) + self->guard, float);
    return floats ? floats + self->guard : NULL;
}

sm_operator *sm_cpu_open_camera(sm_context *context, const sm_task *task) {
    camera *self = (camera *)sm_cpu_new(context, task, sizeof(camera));
    if (!self)
        return NULL;
    const sm_shape *shape = &task->matrix->shape;
    sm_operator *base = &self->cpu.base;
    base->apply = apply;
    base->put_data = sm_put_plain_data;
    base->get_data = sm_get_plain_data;
    base->close = sm_cpu_close;
    base->data_length = (size_t)sm_rows(shape);
    self->cpu.facts.is_on_the_fly = true;
    self->threads = SM_MIN(sm_threads(context), shape->views);
    plan_layers(context, self, task->matrix->scan);
    lay_views(context, self, task->matrix);
    self->workers = sm_new(context, &self->cpu.pool, self->threads, worker);
    for (int thread = 0; self->workers && thread < self->threads; thread++)
        self->workers[thread] =
            (worker){guarded(context, self, self->layer_count), guarded(context, self, 1),
                     guarded(context, self, 1),
                     sm_new(context, &self->cpu.pool, (int64_t)shape->rows * shape->bins, float),
                     sm_new(context, &self->cpu.pool, self->form.pixels * self->form.depth, float)};
    sm_list_views(context, &self->cpu.pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
