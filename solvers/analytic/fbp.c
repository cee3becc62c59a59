/* Filtered backprojection for parallel and fan beams, and FDK for cones. */
#include "solvers/analytic/fbp.h"

#include "solvers/analytic/redundancy.h"
#include "solvers/base/solver.h"
#include "solvers/prepare/gaps.h"

#include <kiss_fftr.h>
#include <string.h>

typedef struct {
    const sm_scan *scan;
    sm_orbit orbit;
    int margin;      /* bins that are added at each end of a line */
    sm_shape padded; /* the data's shape with them */
    int samples[3];  /* of a pixel, along each axis */
    int length;      /* of the transforms */
    float *response; /* [length / 2 + 1] */
    float *filtered; /* as the padded data */
} plan;

static double source_to_detector(const sm_view *view) {
    double ray[3];
    for (int axis = 0; axis < 3; axis++)
        ray[axis] = view->detector[axis] - view->source[axis];
    return sm_length(ray);
}

static kiss_fftr_cfg new_transform(sm_context *context, sm_pool *pool, int length,
                                   bool is_inverse) {
    size_t bytes = 0;
    kiss_fftr_alloc(length, is_inverse, NULL, &bytes);
    void *memory = sm_new(context, pool, bytes, char);
    return memory ? kiss_fftr_alloc(length, is_inverse, memory, &bytes) : NULL;
}

/* The ramp is sampled in space and not in frequency, which gets the image's mean right. */
static void design_filter(sm_context *context, sm_pool *pool, plan *self, int window) {
    const sm_view *view = self->scan->tables.views;
    int length = self->length =
        kiss_fftr_next_fast_size_real(2 * (self->scan->shape.bins + self->margin) + 2);
    float *taps = sm_new(context, pool, length, float);
    kiss_fft_cpx *spectrum = sm_new(context, pool, length / 2 + 1, kiss_fft_cpx);
    self->response = sm_new(context, pool, length / 2 + 1, float);
    kiss_fftr_cfg transform = new_transform(context, pool, length, false);
    if (!transform)
        return;
    double pitch = self->scan->setup.counts.is_curved
                       ? sm_length(view->bin_step) / source_to_detector(view)
                       : 0;
    taps[0] = 0.25f;
    for (int n = 1; n < self->scan->shape.bins + self->margin && n * pitch < SM_PI / 1.05; n += 2)
        taps[n] = taps[length - n] =
            (float)(-1 / pow(SM_PI * (pitch > 0 ? sin(n * pitch) / pitch : n), 2));
    kiss_fftr(transform, taps, spectrum);
    for (int i = 0; i <= length / 2; i++) {
        double phase = SM_PI * i / length;
        double gain = window == 0 || i == 0 ? 1
                      : window == 1         ? sin(phase) / phase
                                            : pow(cos(phase), 2);
        self->response[i] = (float)(spectrum[i].r * gain / length);
    }
}

static void filter_lines(sm_context *context, const plan *self, const float *data) {
    const sm_shape *shape = &self->scan->shape;
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_pool own = {0};
        float *line = sm_new(context, &own, self->length, float);
        kiss_fft_cpx *spectrum = sm_new(context, &own, self->length / 2 + 1, kiss_fft_cpx);
        kiss_fftr_cfg there = new_transform(context, &own, self->length, false);
        kiss_fftr_cfg back = new_transform(context, &own, self->length, true);
#pragma omp for
        for (int64_t first = 0; first < sm_rows(shape); first += shape->bins) {
            if (!back)
                continue;
            memset(line, 0, (size_t)self->length * sizeof(float));
            sm_bridge_gaps(
                memcpy(line + self->margin, data + first, (size_t)shape->bins * sizeof(float)),
                shape->bins);
            for (sm_bin at = sm_bin_of(shape, first); at.bin < shape->bins; at.bin++)
                line[self->margin + at.bin] *= (float)sm_ray_weight(&self->orbit, at);
            kiss_fftr(there, line, spectrum);
            for (int i = 0; i <= self->length / 2; i++)
                spectrum[i] = (kiss_fft_cpx){spectrum[i].r * self->response[i],
                                             spectrum[i].i * self->response[i]};
            kiss_fftri(back, spectrum, line);
            memcpy(self->filtered + first / shape->bins * self->padded.bins, line,
                   (size_t)self->padded.bins * sizeof(float));
        }
        sm_pool_free(&own);
    }
}

static double interpolate(const float *view, const sm_shape *shape, double bin, double row) {
    if (!(bin > -1 && bin < shape->bins && row > -1 && row < shape->rows))
        return 0;
    int left = (int)(bin + 1) - 1, top = (int)(row + 1) - 1;
    double sum = 0;
    for (int r = SM_MAX(top, 0); r <= SM_MIN(top + 1, shape->rows - 1); r++)
        for (int b = SM_MAX(left, 0); b <= SM_MIN(left + 1, shape->bins - 1); b++)
            sum += (1 - fabs(row - r)) * (1 - fabs(bin - b)) * view[(int64_t)r * shape->bins + b];
    return sum;
}

/* Adds one line of samples, through `point`, to a line of pixels. Along it, depth and depth times
 * the place on a flat detector are linear. */
static void backproject_samples(const plan *self, double *point, float *pixels) {
    const sm_scan *scan = self->scan;
    const sm_shape *shape = &self->padded;
    int each = self->samples[0], count = shape->image[0] * each;
    double share = 1.0 / (each * self->samples[1] * self->samples[2]);
    for (int view = 0; view < shape->views; view++) {
        const float *values = self->filtered + (int64_t)view * shape->rows * shape->bins;
        double at[2][3];
        for (int col = 0; col < count; col++) {
            double bin = 0, level = 0, depth = 0;
            if (col < 2 || scan->setup.counts.is_curved) {
                point[0] = shape->offset[0] + sm_cell_centre(col, count) * shape->pixel[0] / each;
                depth = sm_locate(&scan->setup, &scan->tables.views[view], point, &bin, &level);
                memcpy(at[col % 2], (double[]){depth, depth * bin, depth * level}, sizeof at[0]);
            } else {
                depth = at[0][0] + col * (at[1][0] - at[0][0]);
                bin = (at[0][1] + col * (at[1][1] - at[0][1])) / depth;
                level = (at[0][2] + col * (at[1][2] - at[0][2])) / depth;
            }
            pixels[col / each] += (float)(share *
                                          interpolate(values, shape, bin + self->margin,
                                                      shape->data_rank == 2 ? 0 : level) /
                                          (depth * depth));
        }
    }
}

static void backproject_line(const plan *self, int64_t line, float *pixels) {
    const sm_shape *shape = &self->scan->shape;
    const int *samples = self->samples;
    memset(pixels, 0, (size_t)shape->image[0] * sizeof(float));
    for (int i = 0; i < samples[1] * samples[2]; i++) {
        double y = sm_cell_centre((int)(line % shape->image[1]), shape->image[1]) +
                   sm_cell_centre(i % samples[1], samples[1]) / samples[1];
        double z = sm_cell_centre((int)(line / shape->image[1]), shape->image[2]) +
                   sm_cell_centre(i / samples[1], samples[2]) / samples[2];
        backproject_samples(self,
                            (double[]){0, shape->offset[1] - y * shape->pixel[1],
                                       shape->offset[2] + z * shape->pixel[2]},
                            pixels);
    }
}

/* A pixel that is several bins wide is the mean of the fine pixels in it. Its centre alone would
 * have all of their noise. */
static void choose_samples(plan *self) {
    const sm_shape *shape = &self->scan->shape;
    for (int axis = 0; axis < 3; axis++) {
        double fine =
            round(shape->pixel[axis] / (axis < 2 ? self->orbit.bin_width : self->orbit.row_height) -
                  1e-6);
        double most = SM_MIN(axis < 2 ? shape->bins : shape->rows, INT32_MAX / shape->image[axis]);
        self->samples[axis] =
            axis < shape->image_rank ? (int)sm_clamp(fine, 1, fmin(most, 1024)) : 1;
    }
}

bool sm_filtered_backprojection(sm_context *context, const sm_matrix *matrix, sm_setting filter,
                                bool is_start, const float *data, float *image) {
    if (!matrix->scan || matrix->shape.is_pet || matrix->normalizes_columns)
        return sm_bad_usage(
            context, "filtered backprojection needs a parallel, fan or cone geometry, "
                     "without --normalize-columns; --algorithm mlem and sart take any matrix");
    sm_pool scratch = {0};
    plan self = {.scan = matrix->scan, .padded = matrix->shape};
    const char *obstacle = sm_study_orbit(context, &scratch, matrix->scan, &self.orbit);
    if (obstacle && is_start)
        sm_warn(context, "--start fbp cannot be had, as %s; the start is flat instead", obstacle);
    else if (obstacle)
        sm_bad_input(
            context,
            "%s: %s, which filtered backprojection cannot take; use --algorithm sart or cgls",
            matrix->name, obstacle);
    if (!obstacle && sm_ok(context)) {
        if (!is_start)
            sm_warn_of_missing_lines(context, &self.orbit);
        self.margin = sm_orbit_margin(&self.orbit);
        self.padded.bins += 2 * self.margin;
        self.filtered = sm_new(context, &scratch, sm_rows(&self.padded), float);
        choose_samples(&self);
        design_filter(context, &scratch, &self, sm_choice(filter));
    }
    bool is_ready = !obstacle && sm_ok(context);
    if (is_ready)
        filter_lines(context, &self, data);
    int64_t lines = is_ready ? sm_columns(&matrix->shape) / matrix->shape.image[0] : 0;
#pragma omp parallel for schedule(dynamic, 8) num_threads(sm_threads(context))
    for (int64_t line = 0; line < lines; line++)
        backproject_line(&self, line, image + line * matrix->shape.image[0]);
    sm_pool_free(&scratch);
    return is_ready && sm_ok(context);
}

const sm_method sm_fbp = {.name = "fbp", .start = "fbp"}, sm_fdk = {.name = "fdk", .start = "fbp"};
