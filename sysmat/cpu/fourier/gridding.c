/* The grid, its interpolation kernel, and the storage between the stages. */
#include "sysmat/cpu/fourier/gridding.h"

#include <math.h>

/* Beatty, Nishimura and Pauly's shape of the kernel, for 5 taps and a grid of 1.5 times the size.
 */
#define SHAPE 10.09
enum { LEAST_CELLS = 32, TASKS_PER_THREAD = 4, LEAST_TASKS = 32 };
/* More threads get no more slices at a time than fit in this. */
enum { MOST_BATCH_BYTES = 128 << 20 };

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
    float *taps = sm_new(context, pool, (steps + 1) * SM_WINDOW, float);
    if (!taps)
        return NULL;
    taps += SM_WINDOW;
    const double scale = SHAPE / (SM_GRID_TAPS * sinh(SHAPE));
#pragma omp parallel for num_threads(sm_threads(context))
    for (int step = 0; step < steps; step++) {
        for (int tap = 0; tap < SM_GRID_TAPS; tap++) {
            double u = 2 * (tap + 1 - (double)step / steps) / SM_GRID_TAPS - 1;
            float *pair = taps + (ptrdiff_t)step * SM_WINDOW + (ptrdiff_t)tap * 2;
            pair[0] = pair[1] = (float)(scale * bessel_i0(SHAPE * sqrt(1 - u * u)));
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

bool sm_plan_gridding(sm_context *context, sm_pool *pool, sm_gridding_sizes sizes,
                      sm_gridding *self) {
    *self = (sm_gridding){.sizes = sizes, .threads = sm_threads(context)};
    if (!plan_axis(context, pool, self, 0) || !plan_axis(context, pool, self, 1))
        return false;
    self->taps = make_taps(context, pool);
    self->column_groups = (int)sm_divide_up(sizes.size[0], SM_GRID_GROUP);
    self->band_count = self->axes[1].length / 2 / SM_BAND_STRIDE + 1;
    self->band_pitch = (int64_t)self->column_groups * SM_GRID_GROUP + 1;
    self->line_pitch = sm_odd_pitch(sizes.bins, SM_FOURIER_LANES);
    /* A band is followed by its windows. */
    int64_t band = (self->axes[0].length + (int64_t)SM_GRID_TAPS) * (2 + SM_WINDOWS) / 2 + 1;
    self->work_pitch =
        SM_MAX(SM_MAX(band, self->axes[1].length), sizes.line.length) + SM_FOURIER_LANES;
    return sm_ok(context);
}

bool sm_make_gridding_room(sm_context *context, sm_pool *pool, const sm_view_set *sets, int count,
                           int most_slices, sm_gridding *self) {
    if (!sm_ok(context))
        return false;
    /* With few views, their stage counts for little. */
    int groups = (self->column_groups + 1) / 2;
    for (int i = 0; i < count; i++) {
        groups = SM_MAX(groups, sets[i].group_count);
        /* A short run is read whole. */
        self->slice_samples = SM_MAX(self->slice_samples, sets[i].samples + SM_LONGEST_RUN);
    }
    int64_t tasks = SM_MAX((int64_t)TASKS_PER_THREAD * self->threads, LEAST_TASKS);
    int64_t enough = sm_divide_up(tasks, SM_MIN(groups, self->column_groups));
    int64_t slice_bytes = self->band_count * self->band_pitch * (int64_t)sizeof(sm_complexes) +
                          self->slice_samples * (int64_t)sizeof(sm_complex);
    enough = SM_MIN(enough, SM_MAX(MOST_BATCH_BYTES / slice_bytes, 1));
    /* Equal batches leave no small one at the end. */
    self->batch = (int)sm_divide_up(most_slices, sm_divide_up(most_slices, enough));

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
