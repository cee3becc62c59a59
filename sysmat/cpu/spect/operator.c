/* The SPECT operator, with z as the vector. Each thread takes one view as far as its layers. The
 * threads then share the pixels, and add those views to them in order. */
#include "sysmat/base/array.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/operator/spect_tables.h"

#include <string.h>

/* Pixels that stay in cache while several views are added to them. */
enum { PIECE = 128 };

typedef struct {
    float *layers, *detector, *between, *values;
    double sums[SM_SUMS];
    char apart[64];
} worker;

typedef struct {
    sm_cpu cpu;
    sm_lists views;
    int threads;
    sm_spect_tables tables;
    int64_t pitch, area; /* floats of a cell, and of a layer with its margins */
    float *image, *back; /* [pixel][depth] */
    worker *workers;
} spect;

/* The pixels from `first` up to `end`, in one view. */
static sm_spect_view view_of(const spect *self, int index, int64_t first, int64_t end) {
    const sm_spect_tables *tables = &self->tables;
    int64_t at = index * tables->pixels + first;
    return (sm_spect_view){.pixels = end - first,
                           .depth = tables->depth,
                           .taps = tables->taps,
                           .pitch = self->pitch,
                           .cells = tables->cells + at,
                           .weights = tables->weights + at * tables->taps,
                           .survival =
                               tables->survival ? tables->survival + at * tables->depth : NULL};
}

/* The layers that a view uses. */
static void find_layers(const spect *self, const sm_spect_view *view, int *first, int *end) {
    int32_t least = INT32_MAX, most = -1;
    for (int64_t i = 0; i < view->pixels; i++) {
        least = view->cells[i] >= 0 && view->cells[i] < least ? view->cells[i] : least;
        most = SM_MAX(most, view->cells[i]);
    }
    *first = least / self->tables.span;
    *end = most < 0 ? 0 : most / self->tables.span + 1;
}

static void blur(const spect *self, int layer, int axis, int64_t length, const float *in,
                 float *out, bool adds) {
    const sm_spect_tables *tables = &self->tables;
    int64_t at = 2 * layer + axis;
    self->cpu.kernels->spect->blur(tables->blurs + at * tables->blur_pitch, tables->reaches[at],
                                   axis ? 1 : self->pitch, length, in, out, adds);
}

/* Leaves what is to be backprojected in the worker's layers. */
static void do_view(const spect *self, const sm_pass *pass, int index, worker *own) {
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    sm_spect_view view = view_of(self, index, 0, self->tables.pixels);
    int first = 0, end = 0;
    find_layers(self, &view, &first, &end);
    int64_t apart = self->tables.span * view.pitch, count = (int64_t)shape->rows * shape->bins,
            inner = self->tables.margin * view.pitch, length = shape->bins * view.pitch;
    size_t bytes = (size_t)self->area * sizeof(float);
    memset(own->detector, 0, bytes);
    for (int i = first; pass->image.memory && i < end; i++)
        memset(own->layers + i * apart, 0, bytes);
    if (pass->image.memory)
        self->cpu.kernels->spect->cast(&view, false, self->image, own->layers);
    for (int i = first; pass->image.memory && i < end; i++) {
        blur(self, i, 0, length, own->layers + i * apart + inner, own->between + inner, false);
        blur(self, i, 1, length, own->between + inner, own->detector + inner, true);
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
        blur(self, i, 1, length, own->detector + inner, own->between + inner, false);
        blur(self, i, 0, self->area, own->between, own->layers + i * apart, false);
    }
}

/* Every thread of a parallel region calls this, with at most a view for each. */
static void do_views(const spect *self, const sm_pass *pass, const int32_t *views, int count) {
    int64_t pixels = self->tables.pixels, pieces = pass->back.memory ? pixels : 0;
#pragma omp for schedule(static, 1)
    for (int i = 0; i < count; i++)
        do_view(self, pass, views[i], &self->workers[i]);
#pragma omp single nowait
    for (int i = 0; pass->sums && i < count; i++)
        sm_collect_sums(self->workers[i].sums, 1, pass->sums);
#pragma omp for schedule(static)
    for (int64_t first = 0; first < pieces; first += PIECE) {
        for (int i = 0; i < count; i++) {
            sm_spect_view view = view_of(self, views[i], first, SM_MIN(first + PIECE, pixels));
            self->cpu.kernels->spect->cast(&view, true, self->back + first * view.depth,
                                           self->workers[i].layers);
        }
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    spect *self = (spect *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
    int64_t pixels = self->tables.pixels, depth = self->tables.depth,
            slices = self->cpu.task.matrix->shape.rows, end = self->views.starts[subset + 1];
    if (pass->image.memory)
        sm_transpose(slices, pixels, pass->image.memory, pixels, self->image, depth);
    if (pass->back.memory)
        memset(self->back, 0, (size_t)(pixels * depth) * sizeof(float));
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        for (int64_t i = self->views.starts[subset]; i < end; i += self->threads)
            do_views(self, pass, self->views.members + i, (int)SM_MIN(self->threads, end - i));
        sm_restore_denormals(mode);
    }
    if (pass->back.memory)
        sm_transpose(pixels, slices, self->back, depth, pass->back.memory, pixels);
}

/* Layers, with idle cells before the first too. */
static float *new_layers(sm_context *context, spect *self, int count) {
    int64_t apart = self->tables.span * self->pitch, guard = apart - self->area;
    float *floats = sm_new(context, &self->cpu.pool, count * apart + guard, float);
    return floats ? floats + guard : NULL;
}

static void make_room(sm_context *context, spect *self, const sm_shape *shape) {
    const sm_spect_tables *tables = &self->tables;
    sm_pool *pool = &self->cpu.pool;
    /* The zeros after a cell's rows keep its blur from the next cell. */
    self->pitch =
        SM_SPECT_LANES *
        sm_divide_up(shape->rows + tables->reaches[2 * tables->layers - 1], SM_SPECT_LANES);
    self->area = (shape->bins + 2 * (int64_t)tables->margin) * self->pitch;
    self->image = sm_new(context, pool, tables->pixels * tables->depth, float);
    self->back = sm_new(context, pool, tables->pixels * tables->depth, float);
    self->workers = sm_new(context, pool, self->threads, worker);
    for (int thread = 0; self->workers && thread < self->threads; thread++)
        self->workers[thread] =
            (worker){new_layers(context, self, tables->layers), new_layers(context, self, 1),
                     new_layers(context, self, 1),
                     sm_new(context, pool, (int64_t)shape->rows * shape->bins, float)};
}

sm_operator *sm_cpu_open_spect(sm_context *context, const sm_task *task) {
    spect *self = (spect *)sm_cpu_new(context, task, sizeof(spect));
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
    if (sm_make_spect_tables(context, &self->cpu.pool, task->matrix, SM_SPECT_LANES, &self->tables))
        make_room(context, self, shape);
    sm_list_views(context, &self->cpu.pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
