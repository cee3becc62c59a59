/* Parallel beam by Fourier gridding. Each filtered view's spectrum is spread along its ray of a
 * grid twice the image's size, with a Kaiser-Bessel kernel; the grid is transformed, and divided by
 * the kernel's transform. Two slices are the real and imaginary parts of one image. */
#include "solvers/analytic/fbp.h"
#include "solvers/analytic/filter.h"

#include <string.h>

#define SHAPE (2.34 * SM_GRID_TAPS)
enum { LANES = SM_FOURIER_LANES, TAP_PITCH = LANES + SM_GRID_TAPS };

typedef struct {
    sm_filter filter;
    sm_fourier axes[2];
    sm_gridding gridding;
    sm_complex *gains;     /* [view][frequency from 0]: the ramp, the axis's phase and the pixel */
    sm_complex *samples;   /* those of `gridding` */
    float *corrections[2]; /* for each column, and each row */
    sm_complexes *columns; /* [LANES columns of the image][row of the grid] */
} plan;

static double bessel_i0(double x) {
    double sum = 1, term = 1;
    for (int k = 1; k < 30; k++)
        sum += term *= x * x / (4.0 * k * k);
    return sum;
}

static const float *make_taps(sm_context *context, sm_pool *pool) {
    float *taps = sm_new(context, pool, (SM_GRID_STEPS + 2) * TAP_PITCH, float);
    for (int i = 0; taps && i < SM_GRID_STEPS * SM_GRID_TAPS; i++) {
        int step = i / SM_GRID_TAPS, tap = i % SM_GRID_TAPS;
        double u = 2 * (tap - 1 - (step + 0.5) / SM_GRID_STEPS) / SM_GRID_TAPS;
        taps[LANES + step * TAP_PITCH + tap] = (float)bessel_i0(SHAPE * sqrt(1 - u * u));
    }
    return taps;
}

static float *make_corrections(sm_context *context, sm_pool *pool, int pixels, int cells) {
    float *out = sm_new(context, pool, pixels, float);
    for (int i = 0, middle = pixels / 2; out && i < pixels; i++) {
        double s = sqrt(SHAPE * SHAPE - pow(SM_PI * SM_GRID_TAPS * (i - middle) / cells, 2));
        out[i] = (float)(s / (SM_GRID_TAPS * sinh(s)));
    }
    return out;
}

/* The mean of a wave over a pixel's samples, with `turns` of it from one to the next. */
static double mean_over(int samples, double turns) {
    double below = samples > 1 ? samples * sin(SM_PI * turns) : 0;
    return fabs(below) > 1e-9 ? sin(SM_PI * turns * samples) / below : 1;
}

/* `between` is the response of linear interpolation, which gives the sharpness of fbp. */
static void plan_view(const plan *self, int view, const double *between, double *step) {
    const sm_filter *filter = &self->filter;
    const int *size = filter->scan->shape.image, length = filter->fourier.length,
              reach = length / 2;
    sm_projection_matrix projection = sm_projection_matrix_of(filter, view);
    double bin = (double)projection.center + projection.across[3];
    for (int axis = 0; axis < 2; axis++) {
        double each = (double)projection.across[axis] * filter->samples[axis];
        bin += each * sm_cell_centre(size[axis] / 2, size[axis]);
        step[axis] = each * self->axes[axis].length / length;
    }
    const double cosine = cos(2 * SM_PI * bin / length), sine = sin(2 * SM_PI * bin / length);
    double re = 1, im = 0;
    for (int k = 0; k <= reach; k++) {
        double gain = filter->response[k] * between[k] *
                      mean_over(filter->samples[0], (double)projection.across[0] * k / length) *
                      mean_over(filter->samples[1], (double)projection.across[1] * k / length);
        self->gains[(int64_t)view * (reach + 1) + k] =
            (sm_complex){(float)(gain * re), (float)(gain * im)};
        double next = re * cosine - im * sine;
        im = im * cosine + re * sine;
        re = next;
    }
}

static bool make_plan(plan *self) {
    sm_context *context = self->filter.job->context;
    sm_pool *pool = &self->filter.pool;
    const sm_shape *shape = &self->filter.scan->shape;
    for (int axis = 0; axis < 2; axis++)
        if (sm_plan_fourier(context, pool,
                            SM_MAX(2 * (int64_t)shape->image[axis], 2 * (int64_t)LANES),
                            &self->axes[axis]))
            self->corrections[axis] =
                make_corrections(context, pool, shape->image[axis], self->axes[axis].length);
    int reach = self->filter.fourier.length / 2;
    int64_t groups = sm_divide_up(shape->image[0], LANES),
            samples = (int64_t)shape->views * (2 * reach + 1);
    sm_require_memory(context,
                      12.0 * (double)samples +
                          (double)groups * self->axes[1].length * sizeof(sm_complexes),
                      "gridrec");
    double(*steps)[2] = sm_allocate(context, pool, (size_t)shape->views, sizeof *steps);
    double *between = sm_new(context, pool, reach + 1, double);
    self->gains = sm_new(context, pool, (int64_t)shape->views * (reach + 1), sm_complex);
    self->samples = sm_new(context, pool, samples, sm_complex);
    self->columns = sm_new(context, pool, groups * self->axes[1].length, sm_complexes);
    self->gridding = (sm_gridding){{self->axes[0].length, self->axes[1].length},
                                   shape->views,
                                   reach,
                                   (const double(*)[2])steps,
                                   self->samples,
                                   make_taps(context, pool)};
    if (!sm_ok(context))
        return false;
    for (int k = 0; k <= reach; k++) {
        double phase = SM_PI / 2 * k / reach;
        between[k] = k == 0 ? 1 : pow(sin(phase) / phase, 2) * (k == reach ? 0.5 : 1);
    }
#pragma omp parallel for num_threads(sm_threads(context))
    for (int view = 0; view < shape->views; view++)
        plan_view(self, view, between, steps[view]);
    return true;
}

/* Of LANES views, in two slices; `layers` are their numbers, or -1. */
static void take_spectra(const plan *self, int first, const int *layers, sm_filter_room *room) {
    const sm_filter *filter = &self->filter;
    const sm_shape *shape = &filter->scan->shape;
    int64_t lines[SM_FILTER_LINES];
    for (int i = 0; i < SM_FILTER_LINES; i++) {
        int view = first + i % LANES, layer = layers[i / LANES];
        lines[i] = view < shape->views && layer >= 0 ? (int64_t)layer * shape->views + view : -1;
    }
    sm_transform_lines(filter, lines, room);
    const int reach = self->gridding.reach, lanes = SM_MIN(LANES, shape->views - first);
    for (int start = 0; start <= reach; start += 64) {
        for (int lane = 0; lane < lanes; lane++) {
            const sm_complex *gains = self->gains + (int64_t)(first + lane) * (reach + 1);
            sm_complex *out = self->samples + (int64_t)(first + lane) * (2 * reach + 1) + reach;
            for (int k = start; k <= SM_MIN(start + 63, reach); k++) {
                const sm_complexes *up = room->spectra + filter->fourier.place[k],
                                   *down =
                                       room->spectra + filter->fourier.place[k ? 2 * reach - k : 0];
                sm_complex g = gains[k];
                out[-k] = (sm_complex){down->re[lane] * g.re + down->im[lane] * g.im,
                                       down->im[lane] * g.re - down->re[lane] * g.im};
                out[k] = (sm_complex){up->re[lane] * g.re - up->im[lane] * g.im,
                                      up->im[lane] * g.re + up->re[lane] * g.im};
            }
        }
    }
}

/* The transform has the other sign than an image needs, so a pixel lies at its negative. */
static const sm_complexes *pixel_of(const plan *self, int axis, const sm_complexes *spectra,
                                    int pixel) {
    const sm_fourier *fourier = &self->axes[axis];
    int at = self->filter.scan->shape.image[axis] / 2 - pixel;
    return spectra + fourier->place[at < 0 ? at + fourier->length : at];
}

static void do_band(const plan *self, int first_row, sm_complexes *band) {
    const sm_kernels *kernels = self->filter.job->kernels;
    const int width = self->axes[0].length, height = self->axes[1].length,
              columns = self->filter.scan->shape.image[0];
    memset(band, 0, (size_t)(width + SM_GRID_TAPS) * sizeof *band);
    kernels->grid(&self->gridding, first_row, band);
    for (int i = 0; i < SM_GRID_TAPS * SM_FILTER_LINES; i++)
        ((float *)band)[i] += ((float *)(band + width))[i];
    kernels->transform(&self->axes[0], false, band);
    for (int first = 0; first < columns; first += LANES) {
        sm_complexes block[LANES] = {{{0}}},
                     *out = self->columns + (int64_t)(first / LANES) * height + first_row;
        for (int i = 0; i < SM_MIN(LANES, columns - first); i++)
            block[i] = *pixel_of(self, 0, band, first + i);
        int rows = SM_MIN(LANES, height - first_row);
        sm_transpose(LANES, rows, (const float *)block, SM_FILTER_LINES, (float *)out,
                     SM_FILTER_LINES);
        sm_transpose(LANES, rows, (const float *)block + LANES, SM_FILTER_LINES,
                     (float *)out + LANES, SM_FILTER_LINES);
    }
}

static void do_columns(const plan *self, int first, const int *layers) {
    const sm_shape *shape = &self->filter.scan->shape;
    sm_complexes *lines = self->columns + (int64_t)(first / LANES) * self->axes[1].length;
    self->filter.job->kernels->transform(&self->axes[1], false, lines);
    for (int part = 0; part < 2 && layers[part] >= 0; part++) {
        float *out = self->filter.job->image + layers[part] * sm_plane(shape) + first;
        for (int row = 0; row < shape->image[1]; row++, out += shape->image[0]) {
            const sm_complexes *from = pixel_of(self, 1, lines, row);
            const float *values = part ? from->im : from->re, scale = self->corrections[1][row];
            for (int i = 0, count = SM_MIN(LANES, shape->image[0] - first); i < count; i++)
                out[i] = values[i] * scale * self->corrections[0][first + i];
        }
    }
}

static void run(const plan *self) {
    const sm_direct *job = self->filter.job;
    const sm_shape *shape = &job->matrix->shape;
#pragma omp parallel num_threads(sm_threads(job->context))
    {
        sm_filter_room room = sm_new_filter_room(&self->filter);
        sm_complexes *band =
            sm_new(job->context, &room.pool, self->axes[0].length + SM_GRID_TAPS, sm_complexes);
        for (int slice = 0; slice < job->slices; slice += 2) {
            const int layers[] = {slice, slice + 1 < job->slices ? slice + 1 : -1};
#pragma omp for schedule(dynamic)
            for (int view = 0; view < shape->views; view += LANES)
                if (band)
                    take_spectra(self, view, layers, &room);
#pragma omp for schedule(dynamic)
            for (int row = 0; row < self->axes[1].length; row += LANES)
                if (band)
                    do_band(self, row, band);
#pragma omp for schedule(dynamic, 4)
            for (int column = 0; column < shape->image[0]; column += LANES)
                do_columns(self, column, layers);
        }
        sm_pool_free(&room.pool);
    }
}

static bool reconstruct(const sm_direct *job) {
    const sm_scan *scan = job->matrix->scan;
    if (!sm_may_filter(job->matrix) || sm_scan_diverges(scan) || !sm_scan_is_planar(scan))
        return sm_bad_usage(
            job->context,
            "gridrec takes slices in parallel beam, with their geometry; use --algorithm %s",
            !sm_may_filter(job->matrix)              ? "mlem or sart"
            : scan->setup.counts.geometry == SM_CONE ? "fdk"
                                                     : "fbp");
    plan self = {0};
    /* A view repeats itself beyond the image and the detector together. */
    if (sm_open_filter(&self.filter, job, sm_image_reach(scan) + scan->shape.bins) &&
        make_plan(&self))
        run(&self);
    sm_pool_free(&self.filter.pool);
    return sm_ok(job->context);
}

const sm_method sm_gridrec = {.name = "gridrec", .stays_on_host = true, .reconstruct = reconstruct};
