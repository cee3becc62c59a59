/* The SPECT operator, with z as the vector.
 *
 * A pass takes a subset's views in batches, and each batch in four steps that the threads share:
 * 1. each band of a view (see bands.h) is cast on its layers, and blurred onto a detector of its
 * own;
 * 2. each strip of a view's rows adds up those detectors, and applies the rule;
 * 3. the result is blurred back onto each layer;
 * 4. each piece of the image takes the views' layers, in order.
 * No sum depends on the size of a batch, which has a view for each thread, up to a limit. */
#include "sysmat/base/array.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/spect/bands.h"

#include <omp.h>
#include <string.h>

/* Pixels that stay in cache while several views are added to them; and the rows of a strip. */
enum { PIECE = 128, STRIP = SM_SPECT_LANES };
enum { MOST_BATCH_VIEWS = 16 };

/* What one view of a batch needs. */
typedef struct {
    float *layers;
    float *detectors; /* [band][area] */
    float *ruled;     /* an area: what is to be backprojected, with zeros around it */
} view_slot;

/* A thread's own. */
typedef struct {

    float *layers;  /* of one band */
    float *between; /* an area, after the first of the two blurs */
    float *values;  /* [row of a strip][bin] */
} scratch;

typedef struct {
    sm_cpu cpu;
    sm_lists views;
    int threads, batch_views, strips;
    sm_spect_tables tables;
    sm_spect_band *bands; /* [view][SM_SPECT_BANDS] */
    int64_t pitch, area;  /* floats of a cell, and of a layer with its margins */
    float *image, *back;  /* [pixel][depth] */
    view_slot *slots;
    scratch *scratches;
    double *sums; /* [view of the batch][strip][SM_SUMS] */
} spect;

/* Some views of a subset. */
typedef struct {
    const int32_t *views;
    int count;
    bool is_first, is_last;
} view_batch;

/* The pixels from `first` up to `end`, in one view. */
static sm_spect_view view_of(const spect *self, int index, int64_t first, int64_t end) {
    const sm_spect_tables *tables = &self->tables;
    int64_t at = index * tables->pixels + first;
    return (sm_spect_view){.pixels = end - first,
                           .depth = tables->depth,
                           .taps = tables->taps,
                           .pitch = self->pitch,
                           .end_cell = INT32_MAX,
                           .cells = tables->cells + at,
                           .weights = tables->weights + at * tables->taps,
                           .survival =
                               tables->survival ? tables->survival + at * tables->depth : NULL};
}

static float *layer_of(const spect *self, float *layers, int layer) {
    return layers + (int64_t)layer * self->tables.span * self->pitch;
}

static void blur(const spect *self, int layer, int axis, int64_t length, const float *in,
                 float *out, bool adds) {
    const sm_spect_tables *tables = &self->tables;
    int64_t at = 2 * layer + axis;
    self->cpu.kernels->spect->blur(tables->blurs + at * tables->blur_pitch, tables->reaches[at],
                                   axis ? 1 : self->pitch, length, in, out, adds);
}

/* Casts the bands from `first` to `last` on `layers`, which begin with the first's. */
static void cast_bands(const spect *self, int index, float *layers, const sm_spect_band *first,
                       const sm_spect_band *last) {
    for (int i = 0; i < last->end_layer - first->first_layer; i++)
        memset(layer_of(self, layers, i), 0, (size_t)self->area * sizeof(float));
    for (int row = 0; row < self->cpu.task.matrix->shape.image[1]; row++) {
        sm_pixel_run run = {.first = self->tables.pixels, .end = 0};
        for (const sm_spect_band *band = first; band <= last; band++) {
            if (band->runs[row].end > 0) {
                run.first = SM_MIN(run.first, band->runs[row].first);
                run.end = SM_MAX(run.end, band->runs[row].end);
            }
        }
        if (run.end == 0)
            continue;
        sm_spect_view view = view_of(self, index, run.first, run.end);
        view.first_cell = first->first_layer * self->tables.span;
        view.end_cell = last->end_layer * self->tables.span;
        self->cpu.kernels->spect->cast(&view, false, self->image + run.first * view.depth, layers);
    }
}

static void project_bands(const spect *self, int index, const view_slot *slot, int first, int end) {
    const sm_spect_band *bands = &self->bands[(int64_t)index * SM_SPECT_BANDS];
    /* One band's layers are few, and a thread's own stay in its cache. */
    float *layers = end - first == 1 ? self->scratches[omp_get_thread_num()].layers : slot->layers;
    cast_bands(self, index, layers, &bands[first], &bands[end - 1]);
    int64_t inner = self->tables.margin * self->pitch;
    int64_t length = self->cpu.task.matrix->shape.bins * self->pitch;
    float *between = self->scratches[omp_get_thread_num()].between + inner;
    for (int band = first; band < end; band++) {
        float *detector = slot->detectors + band * self->area + inner;
        memset(detector, 0, (size_t)length * sizeof(float));
        for (int i = bands[band].first_layer; i < bands[band].end_layer; i++) {
            const float *layer = layer_of(self, layers, i - bands[first].first_layer);
            blur(self, i, 0, length, layer + inner, between, false);
            blur(self, i, 1, length, between, detector, true);
        }
    }
}

/* Adds the strip that begins at `start` in each band's detector to that of the first. */
static void add_bands(const spect *self, const view_slot *slot, int64_t start) {
    for (int bin = 0; bin < self->cpu.task.matrix->shape.bins; bin++) {
        float *cell = slot->detectors + start + bin * self->pitch;
        for (int band = 1; band < SM_SPECT_BANDS; band++) {
#pragma omp simd
            for (int row = 0; row < STRIP; row++)
                cell[row] += cell[band * self->area + row];
        }
    }
}

static void apply_rule(const spect *self, const sm_pass *pass, int index, int place, int strip) {
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    const view_slot *slot = &self->slots[place];
    int64_t first = (int64_t)strip * STRIP, rows = SM_MIN(STRIP, shape->rows - first);
    int64_t start = self->tables.margin * self->pitch + first;
    size_t count = (size_t)(rows * shape->bins);
    float *values = self->scratches[omp_get_thread_num()].values;
    if (pass->image.memory) {
        add_bands(self, slot, start);
        sm_transpose(shape->bins, rows, slot->detectors + start, self->pitch, values, shape->bins);
    } else {
        memset(values, 0, count * sizeof(float));
    }
    sm_cpu_apply_rule(&self->cpu, pass,
                      (size_t)(((int64_t)index * shape->rows + first) * shape->bins), count, values,
                      self->sums + (size_t)(place * self->strips + strip) * SM_SUMS);
    sm_transpose(rows, shape->bins, values, shape->bins, slot->ruled + start, self->pitch);
}

static void blur_back(const spect *self, int index, const view_slot *slot, int layer) {
    const sm_spect_band *bands = &self->bands[(int64_t)index * SM_SPECT_BANDS];
    if (layer < bands[0].first_layer || layer >= bands[SM_SPECT_BANDS - 1].end_layer)
        return;
    int64_t inner = self->tables.margin * self->pitch;
    int64_t length = self->cpu.task.matrix->shape.bins * self->pitch;
    float *between = self->scratches[omp_get_thread_num()].between;
    blur(self, layer, 1, length, slot->ruled + inner, between + inner, false);
    blur(self, layer, 0, self->area, between, layer_of(self, slot->layers, layer), false);
}

static void backproject_piece(const spect *self, const view_batch *batch, int64_t first,
                              float *out) {
    int64_t pixels = self->tables.pixels, depth = self->tables.depth;
    int64_t count = SM_MIN(PIECE, pixels - first);
    float *piece = self->back + first * depth;
    if (batch->is_first)
        memset(piece, 0, (size_t)(count * depth) * sizeof(float));
    for (int i = 0; i < batch->count; i++) {
        sm_spect_view view = view_of(self, batch->views[i], first, first + count);
        self->cpu.kernels->spect->cast(&view, true, piece, self->slots[i].layers);
    }
    if (batch->is_last)
        sm_transpose(count, self->cpu.task.matrix->shape.rows, piece, depth, out + first, pixels);
}

/* Every thread of a parallel region calls the next two. */

static void turn_image(const spect *self, const float *image) {
    int64_t pixels = self->tables.pixels, depth = self->tables.depth;
#pragma omp for schedule(static)
    for (int64_t first = 0; first < pixels; first += PIECE)
        sm_transpose(self->cpu.task.matrix->shape.rows, SM_MIN(PIECE, pixels - first),
                     image + first, pixels, self->image + first * depth, depth);
}

static void run_batch(const spect *self, const sm_pass *pass, const view_batch *batch) {
    if (pass->image.memory) {
        /* Whole views stream through memory faster, so they stay whole if each thread has one. */
        int together = batch->count == self->threads ? SM_SPECT_BANDS : 1;
#pragma omp for schedule(dynamic)
        for (int task = 0; task < batch->count * SM_SPECT_BANDS / together; task++) {
            int place = task % batch->count, first = task / batch->count * together;
            project_bands(self, batch->views[place], &self->slots[place], first, first + together);
        }
    }
#pragma omp for schedule(static)
    for (int task = 0; task < batch->count * self->strips; task++) {
        int place = task / self->strips;
        apply_rule(self, pass, batch->views[place], place, task % self->strips);
    }
    if (pass->sums) {
#pragma omp single
        sm_collect_sums(self->sums, batch->count * self->strips, pass->sums);
    }
    if (!pass->back.memory)
        return;
        /* The farthest layers take longest, so they go first. */
#pragma omp for schedule(dynamic)
    for (int task = 0; task < batch->count * self->tables.layers; task++) {
        int place = task % batch->count;
        blur_back(self, batch->views[place], &self->slots[place],
                  self->tables.layers - 1 - task / batch->count);
    }
#pragma omp for schedule(static)
    for (int64_t first = 0; first < self->tables.pixels; first += PIECE)
        backproject_piece(self, batch, first, pass->back.memory);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    const spect *self = (const spect *)base;
    if (!sm_ok(base->vector_ops->context))
        return;
    const int64_t *starts = self->views.starts + subset;
    int64_t count = starts[1] - starts[0];
    int64_t batches = SM_MAX(sm_divide_up(count, self->batch_views), 1);
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        if (pass->image.memory)
            turn_image(self, pass->image.memory);
        for (int64_t i = 0; i < batches; i++) {
            int64_t first = count * i / batches, end = count * (i + 1) / batches;
            view_batch views = {.views = self->views.members + starts[0] + first,
                                .count = (int)(end - first),
                                .is_first = i == 0,
                                .is_last = i == batches - 1};
            run_batch(self, pass, &views);
        }
        sm_restore_denormals(mode);
    }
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
    self->bands = sm_cut_into_bands(context, pool, shape, tables);
    self->strips = (int)sm_divide_up(shape->rows, STRIP);
    self->sums = sm_new(context, pool, (int64_t)self->batch_views * self->strips * SM_SUMS, double);
    self->slots = sm_new(context, pool, self->batch_views, view_slot);
    self->scratches = sm_new(context, pool, self->threads, scratch);
    if (!self->bands || !self->slots || !self->scratches)
        return;
    int thickest = 0;
    for (int64_t i = 0; i < (int64_t)shape->views * SM_SPECT_BANDS; i++)
        thickest = SM_MAX(thickest, self->bands[i].end_layer - self->bands[i].first_layer);
    for (int i = 0; i < self->batch_views; i++)
        self->slots[i] =
            (view_slot){.layers = new_layers(context, self, tables->layers),
                        .detectors = sm_new(context, pool, SM_SPECT_BANDS * self->area, float),
                        .ruled = new_layers(context, self, 1)};
    for (int i = 0; i < self->threads; i++)
        self->scratches[i] =
            (scratch){.layers = new_layers(context, self, thickest),
                      .between = new_layers(context, self, 1),
                      .values = sm_new(context, pool, (int64_t)STRIP * shape->bins, float)};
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
    self->threads = sm_threads(context);
    int64_t wanted = SM_MIN(self->threads, MOST_BATCH_VIEWS);
    self->batch_views = (int)SM_MIN(wanted, sm_divide_up(shape->views, task->subsets));
    if (sm_make_spect_tables(context, &self->cpu.pool, task->matrix, SM_SPECT_LANES, &self->tables))
        make_room(context, self, shape);
    sm_list_views(context, &self->cpu.pool, task, &self->views);
    return sm_cpu_finish(&self->cpu);
}
