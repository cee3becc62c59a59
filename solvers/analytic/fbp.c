/* Filtered backprojection for parallel and fan beams, and FDK for cones. */
#include "solvers/analytic/fbp.h"

#include "solvers/base/solver.h"
#include "solvers/prepare/gaps.h"

#include <kiss_fftr.h>
#include <string.h>

typedef struct {
    const sm_scan *scan;
    int length;          /* of the transforms */
    float *response;     /* [length / 2 + 1] */
    double *arcs;        /* [view]: the radians that each stands for */
    double first, range; /* of the angles, in radians */
    float *filtered;     /* as the data */
} plan;

static double length_of(const double *vector) {
    return sqrt(sm_dot(vector, vector));
}

static double source_to_detector(const sm_view *view) {
    double ray[3];
    for (int axis = 0; axis < 3; axis++)
        ray[axis] = view->detector[axis] - view->source[axis];
    return length_of(ray);
}

/* Each view stands for half of the gaps to its neighbours in angle. */
static void weigh_views(sm_context *context, sm_pool *pool, plan *self) {
    int views = self->scan->shape.views;
    const double *angles = self->scan->angles;
    uint64_t *keys = sm_new(context, pool, 2 * views, uint64_t);
    self->arcs = sm_new(context, pool, views, double);
    if (!self->arcs)
        return;
    double low = angles[0], high = angles[0];
    for (int view = 1; view < views; view++) {
        low = fmin(low, angles[view]);
        high = fmax(high, angles[view]);
    }
    double period = sm_scan_diverges(self->scan) ? 360 : 180,
           step = views > 1 ? (high - low) / (views - 1) : period;
    for (int view = 0; view < views; view++)
        keys[view] = (uint64_t)(fmod(angles[view] - low, period) * 1e7) << 32 | (uint32_t)view;
    const uint64_t *sorted = sm_sort_keys(keys, keys + views, views);
    for (int i = 0; i < views; i++) {
        bool wraps = i + 1 == views;
        double gap = wraps ? period - (double)(sorted[i] >> 32) / 1e7
                           : (double)((sorted[i + 1] >> 32) - (sorted[i] >> 32)) / 1e7;
        gap = (wraps && gap > 2 * step ? step : gap) * SM_PI / 180;
        self->arcs[(uint32_t)sorted[i]] += gap / 2;
        self->arcs[(uint32_t)sorted[wraps ? 0 : i + 1]] += gap / 2;
        self->range += gap;
    }
    self->first = (low - step / 2) * SM_PI / 180;
}

/* A full turn of a fan has each ray twice. A shorter scan shares the rays that it has twice between
 * its two ends, smoothly (Parker's weights). */
static double redundancy_weight(const plan *self, int view, double fan_angle) {
    if (self->range > 2 * SM_PI - 1e-3)
        return 0.5;
    double spare = (self->range - SM_PI) / 2,
           turned = self->scan->angles[view] * SM_PI / 180 - self->first;
    double share = 1;
    if (turned < 2 * (spare + fan_angle))
        share = turned / (2 * (spare + fan_angle));
    else if (self->range - turned < 2 * (spare - fan_angle))
        share = (self->range - turned) / (2 * (spare - fan_angle));
    return pow(sin(SM_PI / 2 * share), 2);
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
    int length = self->length = kiss_fftr_next_fast_size_real(2 * self->scan->shape.bins + 2);
    float *taps = sm_new(context, pool, length, float);
    kiss_fft_cpx *spectrum = sm_new(context, pool, length / 2 + 1, kiss_fft_cpx);
    self->response = sm_new(context, pool, length / 2 + 1, float);
    kiss_fftr_cfg transform = new_transform(context, pool, length, false);
    if (!transform)
        return;
    double pitch = self->scan->setup.counts.is_curved
                       ? length_of(view->bin_step) / source_to_detector(view)
                       : 0;
    taps[0] = 0.25f;
    for (int n = 1; n < self->scan->shape.bins; n += 2)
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

/* What a bin is multiplied by before it is filtered. */
static double bin_weight(const plan *self, sm_bin at) {
    const sm_scan *scan = self->scan;
    const sm_view *view = &scan->tables.views[at.view];
    double width = length_of(view->bin_step), weight = self->arcs[at.view] / width;
    if (!sm_scan_diverges(scan))
        return weight;
    double distance = source_to_detector(view), radius = hypot(view->source[0], view->source[1]);
    double u = (at.bin - scan->setup.lengths.center) * width / distance;
    double v = (at.row - scan->setup.lengths.center_row) * length_of(view->row_step) / distance;
    bool is_curved = scan->setup.counts.is_curved;
    return weight * radius / distance * (is_curved ? cos(u) : 1 / sqrt(1 + u * u + v * v)) *
           redundancy_weight(self, at.view, is_curved ? u : atan(u));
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
            sm_bridge_gaps(memcpy(line, data + first, (size_t)shape->bins * sizeof(float)),
                           shape->bins);
            for (sm_bin at = sm_bin_of(shape, (int32_t)first); at.bin < shape->bins; at.bin++)
                line[at.bin] *= (float)bin_weight(self, at);
            kiss_fftr(there, line, spectrum);
            for (int i = 0; i <= self->length / 2; i++)
                spectrum[i] = (kiss_fft_cpx){spectrum[i].r * self->response[i],
                                             spectrum[i].i * self->response[i]};
            kiss_fftri(back, spectrum, line);
            memcpy(self->filtered + first, line, (size_t)shape->bins * sizeof(float));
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

/* Along a line of pixels, depth and depth times the place on a flat detector are linear. */
static void backproject_line(const plan *self, int64_t line, float *pixels) {
    const sm_scan *scan = self->scan;
    const sm_shape *shape = &scan->shape;
    int nx = shape->image[0], row = (int)(line % shape->image[1]),
        slice = (int)(line / shape->image[1]);
    double point[] = {0, shape->offset[1] - sm_cell_centre(row, shape->image[1]) * shape->pixel[1],
                      shape->offset[2] + sm_cell_centre(slice, shape->image[2]) * shape->pixel[2]};
    memset(pixels, 0, (size_t)nx * sizeof(float));
    for (int view = 0; view < shape->views; view++) {
        const float *values = self->filtered + (int64_t)view * shape->rows * shape->bins;
        double at[2][3];
        for (int col = 0; col < nx; col++) {
            double bin = 0, level = 0, depth = 0;
            if (col < 2 || scan->setup.counts.is_curved) {
                point[0] = shape->offset[0] + sm_cell_centre(col, nx) * shape->pixel[0];
                depth = sm_locate(&scan->setup, &scan->tables.views[view], point, &bin, &level);
                memcpy(at[col % 2], (double[]){depth, depth * bin, depth * level}, sizeof at[0]);
            } else {
                depth = at[0][0] + col * (at[1][0] - at[0][0]);
                bin = (at[0][1] + col * (at[1][1] - at[0][1])) / depth;
                level = (at[0][2] + col * (at[1][2] - at[0][2])) / depth;
            }
            pixels[col] +=
                (float)(interpolate(values, shape, bin, shape->data_rank == 2 ? 0 : level) /
                        (depth * depth));
        }
    }
}

bool sm_filtered_backprojection(sm_context *context, const sm_matrix *matrix, sm_setting filter,
                                const float *data, float *image) {
    if (!matrix->scan || matrix->shape.is_pet || matrix->normalizes_columns)
        return sm_bad_usage(context,
                            "filtered backprojection needs a parallel, fan or cone geometry, "
                            "without --normalize-columns");
    sm_pool scratch = {0};
    plan self = {.scan = matrix->scan,
                 .filtered = sm_new(context, &scratch, sm_rows(&matrix->shape), float)};
    weigh_views(context, &scratch, &self);
    design_filter(context, &scratch, &self, sm_choice(filter));
    if (sm_ok(context))
        filter_lines(context, &self, data);
    int64_t lines = sm_ok(context) ? sm_columns(&matrix->shape) / matrix->shape.image[0] : 0;
#pragma omp parallel for schedule(dynamic, 8) num_threads(sm_threads(context))
    for (int64_t line = 0; line < lines; line++)
        backproject_line(&self, line, image + line * matrix->shape.image[0]);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

const sm_method sm_fbp = {.name = "fbp", .start = "fbp"}, sm_fdk = {.name = "fdk", .start = "fbp"};
