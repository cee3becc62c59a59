/* The grid, and the threads' way through the stages. */
#include "sysmat/cpu/fourier/gridding.h"

#include "sysmat/cpu/cpu.h"

#include <omp.h>
#include <string.h>

/* Beatty, Nishimura and Pauly's shape of the kernel, for 5 taps and a grid of 1.5 times the size.
 */
#define SHAPE 10.09
enum { LEAST_CELLS = 32, TASKS_PER_THREAD = 4, LEAST_TASKS = 32 };

static double bessel_i0(double x) {
    double sum = 1, term = 1;
    for (int k = 1; k < 24; k++) {
        term *= x * x / (4.0 * k * k);
        sum += term;
    }
    return sum;
}

/* They are scaled to add up to about 1, so that no stage leaves the range of the data. */
static const float *make_taps(sm_context *context, sm_pool *pool) {
    const int steps = 1 << SM_TAP_STEP_BITS;
    float *taps = sm_new(context, pool, (steps + 1) * SM_TAP_PITCH, float);
    if (!taps)
        return NULL;
    taps += SM_TAP_PITCH;
    const double scale = SHAPE / (SM_GRID_TAPS * sinh(SHAPE));
#pragma omp parallel for num_threads(sm_threads(context))
    for (int step = 0; step < steps; step++) {
        for (int tap = 0; tap < SM_GRID_TAPS; tap++) {
            double u = 2 * (tap + 1 - (double)step / steps) / SM_GRID_TAPS - 1;
            taps[step * SM_TAP_PITCH + tap] = (float)(scale * bessel_i0(SHAPE * sqrt(1 - u * u)));
        }
    }
    return taps;
}

static bool plan_axis(sm_context *context, sm_pool *pool, sm_gridding *self, int axis) {
    const int pixels = self->sizes.size[axis];
    sm_fourier *fourier = &self->axes[axis];
    sm_plan_tight_fourier(context, pool, SM_MAX(sm_divide_up(3 * (int64_t)pixels, 2), LEAST_CELLS),
                          fourier);
    float *corrections = sm_new(context, pool, pixels + SM_GRID_GROUP, float);
    int32_t *places = sm_new(context, pool, pixels, int32_t);
    if (!corrections || !places)
        return false;
    /* Parting a group's two halves doubles each, which the rows' corrections make up for. */
    const double scale = sinh(SHAPE) / SHAPE * (axis == 1 ? 0.5 : 1);
    for (int i = 0; i < pixels; i++) {
        int from_middle = i - pixels / 2;
        double phase = SM_PI * SM_GRID_TAPS * from_middle / fourier->length;
        double s = sqrt(SHAPE * SHAPE - phase * phase);
        corrections[i] = (float)(scale * s / sinh(s));
        places[i] = fourier->place[(from_middle + fourier->length) % fourier->length];
    }
    self->corrections[axis] = corrections;
    self->places[axis] = places;
    return true;
}

/* An odd count of units, so that lines do not compete for one set of the cache. */
static int64_t pitch_for(int64_t count, int unit) {
    return (sm_divide_up(count, unit) | 1) * unit;
}

bool sm_plan_gridding(sm_context *context, sm_pool *pool, sm_gridding_sizes sizes,
                      sm_gridding *self) {
    *self = (sm_gridding){.sizes = sizes, .threads = sm_threads(context)};
    if (!plan_axis(context, pool, self, 0) || !plan_axis(context, pool, self, 1))
        return false;
    self->taps = make_taps(context, pool);
    self->column_groups = (int)sm_divide_up(sizes.size[0], SM_GRID_GROUP);
    self->band_count = self->axes[1].length / 2 / SM_BAND_STRIDE + 1;
    self->band_pitch = (int64_t)self->column_groups * SM_GRID_GROUP + 1;
    self->sample_pitch = pitch_for(sizes.samples, SM_SAMPLE_BLOCK);
    self->line_pitch = pitch_for(sizes.bins, SM_FOURIER_LANES);
    self->work_pitch =
        SM_MAX(SM_MAX(self->axes[0].length, self->axes[1].length), sizes.line.length) +
        SM_FOURIER_LANES;

    int64_t view_groups = sm_divide_up(SM_MAX(sizes.most_views, 1), SM_GRID_GROUP);
    int64_t tasks = SM_MAX((int64_t)TASKS_PER_THREAD * self->threads, LEAST_TASKS);
    int64_t batch = sm_divide_up(
        tasks, SM_MIN(SM_MAX(view_groups, self->column_groups / 2), self->column_groups));
    self->batch = (int)SM_MIN(batch, sizes.most_slices);
    self->slice_samples = view_groups * SM_GRID_GROUP * self->sample_pitch;

    int64_t bands = (int64_t)self->batch * self->band_count * self->band_pitch;
    int64_t lines = (int64_t)self->threads * SM_GRID_GROUP * self->line_pitch;
    int64_t work = self->threads * self->work_pitch;
    sm_require_memory(context,
                      (double)(bands + work) * sizeof(sm_complexes) +
                          (double)lines * sizeof(float) +
                          (double)self->slice_samples * self->batch * sizeof(sm_complex),
                      "the way through Fourier space");
    self->bands = sm_new(context, pool, bands, sm_complexes);
    self->samples = sm_new(context, pool, self->batch * self->slice_samples, sm_complex);
    self->work = sm_new(context, pool, work, sm_complexes);
    self->lines = sm_new(context, pool, lines, float);
    return sm_ok(context);
}

static sm_complexes *bands_of(const sm_gridding *self, int slice) {
    return self->bands + (int64_t)slice * self->band_count * self->band_pitch;
}

static sm_complex *samples_of(const sm_gridding *self, int slice) {
    return self->samples + slice * self->slice_samples;
}

/* `slice` counts from the batch's `first`. */
static void visit_group(const sm_gridding *self, const sm_view_set *set,
                        const sm_gridding_pass *pass, int first, int slice, int group,
                        sm_complexes *work) {
    const sm_gridding_kernels *kernels = self->sizes.kernels;
    const size_t pitch = (size_t)self->line_pitch;
    float *lines = self->lines + (size_t)omp_get_thread_num() * SM_GRID_GROUP * pitch;
    if (pass->image)
        kernels->make_lines(self, set, group, samples_of(self, slice), lines, work);
    for (int i = 0; i < SM_GRID_GROUP; i++) {
        int view = group * SM_GRID_GROUP + i;
        float *line = lines + (size_t)i * pitch;
        if (!pass->image || view >= set->views)
            memset(line, 0, pitch * sizeof(float));
        if (view < set->views)
            pass->visit(pass->user, first + slice, view, line);
    }
    if (pass->back)
        kernels->take_lines(self, set, group, lines, samples_of(self, slice), work);
}

/* Every thread of a team calls this. The first bands, which hold the most samples, go first. */
static void run_batch(const sm_gridding *self, const sm_view_set *set, const sm_gridding_pass *pass,
                      int first) {
    const sm_gridding_kernels *kernels = self->sizes.kernels;
    const int count = SM_MIN(self->batch, pass->slices - first);
    const int64_t plane = (int64_t)self->sizes.size[0] * self->sizes.size[1];
    sm_complexes *work = self->work + omp_get_thread_num() * self->work_pitch;
    if (pass->image) {
#pragma omp for schedule(dynamic)
        for (int task = 0; task < self->column_groups * count; task++) {
            int slice = task % count;
            kernels->transform_columns(self, task / count, pass->image + (first + slice) * plane,
                                       bands_of(self, slice), work);
        }
#pragma omp for schedule(dynamic)
        for (int task = 0; task < self->band_count * count; task++)
            kernels->sample_band(self, set, task / count, bands_of(self, task % count),
                                 samples_of(self, task % count), work);
    }
#pragma omp for schedule(dynamic)
    for (int task = 0; task < set->groups * count; task++)
        visit_group(self, set, pass, first, task % count, task / count, work);
    if (pass->back) {
#pragma omp for schedule(dynamic)
        for (int task = 0; task < self->band_count * count; task++)
            kernels->spread_band(self, set, task / count, samples_of(self, task % count),
                                 bands_of(self, task % count), work);
            /* Neighbouring groups share cache lines and pages of the image, so each thread has a
             * run. */
#pragma omp for schedule(static)
        for (int task = 0; task < self->column_groups * count; task++) {
            int slice = task / self->column_groups;
            kernels->restore_columns(self, task % self->column_groups, bands_of(self, slice),
                                     pass->back + (first + slice) * plane, work);
        }
    }
}

void sm_run_gridding(const sm_gridding *self, const sm_view_set *set, sm_gridding_pass pass) {
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        for (int first = 0; first < pass.slices; first += self->batch)
            run_batch(self, set, &pass, first);
        sm_restore_denormals(mode);
    }
}
