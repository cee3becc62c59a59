/* Paganin's phase retrieval. Two frames are the real and imaginary parts of one transform. */
#include "recon/prepare/frames.h"
#include "sysmat/base/gaps.h"

#include <float.h>

enum { LANES = SM_FOURIER_LANES, BOTH = 2 * LANES };
/* Each edge goes on for so many of the filter's lengths. */
#define REACH 8

typedef struct {
    const sm_kernels *kernels;
    int64_t size[2]; /* rows and bins */
    sm_fourier axes[2];
    float *terms[2]; /* alpha f^2, in the order of a spectrum */
} plan;

/* The nearest of `count` places, on a circle of `length`. */
static int64_t nearest(int64_t at, int64_t count, int64_t length) {
    return at < count ? at : at - count < length - at ? count - 1 : 0;
}

/* Between a band of rows, and `columns`, which is [LANES columns][row]. */
static void exchange(const plan *self, bool is_back, int64_t top, sm_complexes *band,
                     sm_complexes *columns) {
    int64_t rows = SM_MIN(LANES, self->size[0] - top);
    for (int64_t left = 0; left < self->axes[1].length; left += LANES) {
        int64_t count = SM_MIN(LANES, self->axes[1].length - left);
        for (int part = 0; part < BOTH; part += LANES) {
            float *wide = (float *)(band + left) + part,
                  *tall = (float *)(columns + left / LANES * self->axes[0].length + top) + part;
            is_back ? sm_transpose(rows, count, tall, BOTH, wide, BOTH)
                    : sm_transpose(count, rows, wide, BOTH, tall, BOTH);
        }
    }
}

static void filter_columns(const plan *self, int64_t left, sm_complexes *lines) {
    const int height = self->axes[0].length;
    const float scale = 1 / ((float)height * (float)self->axes[1].length);
    for (int64_t row = self->size[0]; row < height; row++)
        lines[row] = lines[nearest(row, self->size[0], height)];
    self->kernels->transform(&self->axes[0], false, lines);
    for (int row = 0; row < height; row++) {
        for (int lane = 0; lane < LANES; lane++) {
            float gain = scale / (1 + self->terms[0][row] + self->terms[1][left + lane]);
            lines[row].re[lane] *= gain;
            lines[row].im[lane] *= gain;
        }
    }
    self->kernels->transform(&self->axes[0], true, lines);
}

/* The second frame may be the first. */
static void filter_pair(const plan *self, float *const *frames, sm_complexes *band,
                        sm_complexes *columns) {
    const int64_t rows = self->size[0], bins = self->size[1], width = self->axes[1].length;
    for (int64_t top = 0; top < rows; top += LANES) {
        for (int part = 0; part < 2; part++)
            sm_transpose(SM_MIN(LANES, rows - top), bins, frames[part] + top * bins, bins,
                         part ? band->im : band->re, BOTH);
        for (int64_t bin = bins; bin < width; bin++)
            band[bin] = band[nearest(bin, bins, width)];
        self->kernels->transform(&self->axes[1], false, band);
        exchange(self, false, top, band, columns);
    }
    for (int64_t left = 0; left < width; left += LANES)
        filter_columns(self, left, columns + left / LANES * self->axes[0].length);
    for (int64_t top = 0; top < rows; top += LANES) {
        exchange(self, true, top, band, columns);
        self->kernels->transform(&self->axes[1], true, band);
        for (int part = 0; part < 2; part++)
            sm_transpose(bins, SM_MIN(LANES, rows - top), part ? band->im : band->re, BOTH,
                         frames[part] + top * bins, bins);
    }
}

void sm_retrieve_phase(sm_context *context, const sm_kernels *kernels, sm_array *frames,
                       const double *alpha) {
    if (!frames)
        return;
    sm_pool scratch = {0};
    plan self = {kernels, {frames->shape[1], frames->shape[2]}};
    for (int axis = 0; axis < 2; axis++) {
        double size = (double)self.size[axis],
               margin = fmin(REACH * sqrt(alpha[axis]) / (2 * SM_PI) + 8, 2 * size - 2);
        sm_plan_fourier(context, &scratch, (int64_t)(size + 2 * margin), &self.axes[axis]);
        int length = self.axes[axis].length;
        self.terms[axis] = sm_new(context, &scratch, length + LANES, float);
        for (int k = 0; self.terms[axis] && k < length; k++)
            self.terms[axis][self.axes[axis].place[k]] =
                (float)(alpha[axis] * pow((double)SM_MIN(k, length - k) / length, 2));
    }
    const int64_t area = self.size[0] * self.size[1], views = sm_ok(context) ? frames->shape[0] : 0;
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_pool own = {0};
        sm_complexes *band = sm_new(context, &own, self.axes[1].length, sm_complexes),
                     *columns =
                         sm_new(context, &own,
                                sm_divide_up(self.axes[1].length, LANES) * self.axes[0].length,
                                sm_complexes);
#pragma omp for schedule(dynamic)
        for (int64_t view = 0; view < views; view += 2) {
            int64_t count = SM_MIN(2, views - view) * area;
            float *values = frames->values + view * area;
            for (int64_t i = 0; i < count; i += self.size[1])
                sm_bridge_gaps(values + i, (int)self.size[1]);
            for (int64_t i = 0; i < count; i++)
                values[i] = expf(-SM_MAX(values[i], -20));
            if (columns)
                filter_pair(&self, (float *[]){values, values + count - area}, band, columns);
            for (int64_t i = 0; i < count; i++)
                values[i] = -sm_log(SM_MAX(values[i], FLT_EPSILON));
        }
        sm_pool_free(&own);
    }
    sm_pool_free(&scratch);
}
