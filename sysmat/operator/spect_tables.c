#include "sysmat/operator/spect_tables.h"

#include "sysmat/base/array.h"
#include "sysmat/geometry/spect.h"
#include "sysmat/model/footprint.h"
#include "sysmat/operator/survival.h"

/* From one layer's width to the next, at most; and where a Gaussian ends, in deviations. */
#define LAYER_RATIO 1.03
#define CUTOFF 3.5

/* Layer n has the width least * exp(n * growth). */
typedef struct {
    double least, growth;
} widths;

/* Blurs far below a bin's width are all alike. */
static double width_at(const sm_scan *scan, double distance) {
    double bin = fmin(sm_length(scan->tables.views[0].bin_step), scan->shape.pixel[2]);
    return fmax(scan->camera.sigma + scan->camera.slope * distance, 0.05 * bin);
}

/* Samples of a narrow Gaussian lose its variance, which three taps keep. */
static int reach_of(double sigma) {
    return sigma < 0.06 ? 0 : sigma < 0.55 ? 1 : (int)ceil(CUTOFF * sigma - 0.5);
}

static void make_blur(double sigma, int reach, float *taps) {
    double sum = -1;
    for (int k = 0; k <= reach; k++)
        sum += 2 * (taps[k] = (float)(reach == 1 && k ? sigma * sigma / (2 - 2 * sigma * sigma)
                                                      : exp(-0.5 * k * k / (sigma * sigma))));
    for (int k = 0; k <= reach; k++)
        taps[k] /= (float)sum;
}

static widths plan_layers(sm_context *context, sm_pool *pool, const sm_scan *scan,
                          sm_spect_tables *self) {
    const sm_shape *shape = &scan->shape;
    const double cell[] = {sm_length(scan->tables.views[0].bin_step), shape->pixel[2]};
    double farthest = 0;
    for (int view = 0; view < shape->views; view++)
        farthest = fmax(farthest, scan->camera.radii[view] + scan->setup.lengths.reach);
    double least = width_at(scan, 0), widest = width_at(scan, farthest),
           range = log(widest / least);
    self->layers = 1 + (int)ceil(range / log(LAYER_RATIO));
    widths all = {least, range > 0 ? range / (self->layers - 1) : 1};
    double taps = ceil(hypot(shape->pixel[0], shape->pixel[1]) / cell[0]) + 1,
           pitch = CUTOFF * widest / fmin(cell[0], cell[1]) + 3;
    if (!(self->layers * (shape->bins + 2 * taps + 3 * pitch) * ((double)self->depth + pitch) <=
          INT32_MAX))
        sm_bad_usage(context,
                     "the camera's bins and blur are too many for its grid; check their units");
    if (!sm_ok(context))
        return all;
    self->taps = (int)taps;
    self->blur_pitch = (int)pitch;
    self->reaches = sm_new(context, pool, 2 * (int64_t)self->layers, int32_t);
    self->blurs = sm_new(context, pool, 2 * (int64_t)self->layers * self->blur_pitch, float);
    if (!sm_ok(context))
        return all;
    for (int layer = 0; layer < self->layers; layer++) {
        for (int axis = 0; axis < 2; axis++) {
            double sigma = least * exp(layer * all.growth) / cell[axis];
            int64_t at = 2 * layer + axis;
            self->reaches[at] = reach_of(sigma);
            make_blur(sigma, self->reaches[at], self->blurs + at * self->blur_pitch);
        }
    }
    int reach = self->reaches[2 * self->layers - 2];
    self->margin = reach + self->taps;
    self->span = shape->bins + 2 * self->margin + reach + 1;
    return all;
}

static void lay_view(const sm_spect_tables *self, const sm_scan *scan, widths all, int view) {
    const double *step = scan->tables.views[view].bin_step, *pixel = scan->shape.pixel,
                 squared = sm_dot(step, step);
    int32_t *cells = self->cells + view * self->pixels;
    float *weights = self->weights + view * self->pixels * self->taps;
    double a = fabs(step[0]) * pixel[0] / squared, b = fabs(step[1]) * pixel[1] / squared, bin = 0;
    /* A pixel's shadow, in bins from its centre. */
    sm_trapezoid shadow = sm_trapezoid_on(-(a + b) / 2, (a - b) / 2, (b - a) / 2, (a + b) / 2);
    double height = pixel[0] * pixel[1] / sqrt(squared) / fmax(a, b);
    for (int64_t i = 0; i < self->pixels; i++) {
        double distance = sm_camera_distance(scan, view, i, &bin),
               first = floor(bin + shadow.foot + 0.5);
        cells[i] = -1;
        if (distance <= 0 || first < -self->margin ||
            first + self->taps > scan->shape.bins + self->margin)
            continue;
        int64_t layer = lround(log(width_at(scan, distance) / all.least) / all.growth);
        cells[i] =
            (int32_t)(SM_MIN(layer, self->layers - 1) * self->span + (int64_t)first + self->margin);
        for (int tap = 0; tap < self->taps; tap++)
            weights[i * self->taps + tap] =
                (float)(height * fmax(sm_area_below(shadow, first + tap + 0.5 - bin) -
                                          sm_area_below(shadow, first + tap - 0.5 - bin),
                                      0));
    }
}

bool sm_make_spect_tables(sm_context *context, sm_pool *pool, const sm_matrix *matrix, int lanes,
                          sm_spect_tables *out) {
    const sm_shape *shape = &matrix->shape;
    *out = (sm_spect_tables){.pixels = sm_plane(shape),
                             .depth = lanes * sm_divide_up(shape->rows, lanes)};
    widths all = plan_layers(context, pool, matrix->scan, out);
    int64_t count = shape->views * out->pixels, voxels = out->pixels * out->depth;
    sm_require_memory(context,
                      (double)count *
                          (4.0 * (out->taps + 1) + (matrix->mu ? 2.0 * (double)out->depth : 0)),
                      "the model of the camera");
    out->cells = sm_new(context, pool, count, int32_t);
    out->weights = sm_new(context, pool, count * out->taps, float);
    out->survival = matrix->mu ? sm_new(context, pool, count * out->depth, uint16_t) : NULL;
    sm_pool scratch = {0};
    float *mu = matrix->mu ? sm_new(context, &scratch, voxels, float) : NULL;
    if (mu)
        sm_transpose(shape->rows, out->pixels, matrix->mu, out->pixels, mu, out->depth);
    int views = sm_ok(context) ? shape->views : 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int view = 0; view < views; view++) {
        lay_view(out, matrix->scan, all, view);
        if (mu)
            sm_find_survival(context, matrix->scan, view, mu, out->depth,
                             out->survival + view * voxels);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
