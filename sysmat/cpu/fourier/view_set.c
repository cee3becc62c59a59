/* The gains of a set of views, and the runs in which their spokes cross the bands. */
#include "sysmat/cpu/fourier/gridding.h"

#include <math.h>
#include <omp.h>

#define CELL ((int64_t)1 << SM_CELL_BITS)
/* From a place to its first tap in a padded band, with half a step for the taps to be the nearest.
 */
#define TO_TAPS (CELL / 2 + (CELL >> (SM_TAP_STEP_BITS + 1)))

static int64_t wrapped(int64_t place, int64_t period) {
    place %= period;
    return place < 0 ? place + period : place;
}

/* How many samples from `place` on lie from `low` to `high`, up to `most`. */
static int64_t samples_within(int64_t place, int64_t step, int64_t low, int64_t high,
                              int64_t most) {
    if (step == 0)
        return most;
    int64_t further = step > 0 ? (high - place) / step : (low - place) / step;
    return SM_MIN(further + 1, most);
}

/* Counts a view's runs in cursors[band]. With `runs`, it also writes each where its cursor is. */
static void walk_spoke(const sm_gridding *self, const sm_view_set *set, int view, int64_t *cursors,
                       sm_spoke_run *runs) {
    const int64_t width = self->axes[0].length * CELL, height = self->axes[1].length * CELL;
    const int64_t *step = set->steps[view], stride = SM_BAND_STRIDE * CELL;
    int64_t spoke_x = 0, spoke_y = 0;
    for (int first = 0; first < self->sizes.samples;) {
        int sign = spoke_y > height / 2 ? -1 : 1;
        int64_t x = wrapped(sign * spoke_x, width), y = wrapped(sign * spoke_y, height);
        int64_t band = (y + TO_TAPS) / stride, top = band * stride - TO_TAPS;
        int64_t count = self->sizes.samples - first;
        count = samples_within(x, sign * step[0], 0, width - 1, count);
        count = samples_within(y, sign * step[1], SM_MAX(top, 0),
                               SM_MIN(top + stride - 1, height / 2), count);
        if (runs)
            runs[cursors[band]] = (sm_spoke_run){.x = x + TO_TAPS,
                                                 .y = y - top,
                                                 .view = view,
                                                 .first = first,
                                                 .count = (int32_t)count,
                                                 .sign = sign};
        cursors[band]++;
        first += (int)count;
        spoke_x = wrapped(spoke_x + count * step[0], width);
        spoke_y = wrapped(spoke_y + count * step[1], height);
    }
}

/* `cursors` is [group][band]. */
static void walk_spokes(const sm_gridding *self, const sm_view_set *set, int64_t *cursors,
                        sm_spoke_run *runs) {
#pragma omp parallel for schedule(dynamic) num_threads(self->threads)
    for (int group = 0; group < set->groups; group++) {
        int end = SM_MIN((group + 1) * SM_GRID_GROUP, set->views);
        for (int view = group * SM_GRID_GROUP; view < end; view++)
            walk_spoke(self, set, view, cursors + (int64_t)group * self->band_count, runs);
    }
}

/* Of half a group. Each gain is the describer's, times the phase of the image's place on the line.
 * Sample 0 is its own mirror image, so it counts half. */
static void plan_gains(const sm_gridding *self, sm_view_set *set, int half,
                       sm_view_describer *describe, const void *user, float *amplitudes) {
    enum { LANES = SM_FOURIER_LANES };
    const int length = self->sizes.line.length, first = half * LANES;
    double re[LANES] = {0}, im[LANES] = {0}, cosine[LANES] = {0}, sine[LANES] = {0};
    for (int lane = 0; lane < SM_MIN(LANES, set->views - first); lane++) {
        float *own = amplitudes + lane * self->sample_pitch;
        sm_spoke spoke = describe(user, first + lane, own);
        own[0] /= 2;
        for (int axis = 0; axis < 2; axis++) {
            double cells = remainder(spoke.step[axis] / length, 1) * self->axes[axis].length;
            set->steps[first + lane][axis] = llround(cells * (double)CELL);
        }
        re[lane] = 1;
        cosine[lane] = cos(2 * SM_PI * spoke.origin / length);
        sine[lane] = sin(2 * SM_PI * spoke.origin / length);
    }
    sm_complexes *gains = set->gains + half / 2 * self->sample_pitch * 2 + half % 2;
    for (int k = 0; k < self->sizes.samples; k++, gains += 2) {
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            float amplitude = amplitudes[lane * self->sample_pitch + k];
            gains->re[lane] = amplitude * (float)re[lane];
            gains->im[lane] = amplitude * (float)im[lane];
            double next = re[lane] * cosine[lane] - im[lane] * sine[lane];
            im[lane] = im[lane] * cosine[lane] + re[lane] * sine[lane];
            re[lane] = next;
        }
    }
}

static void plan_runs(sm_context *context, sm_pool *pool, const sm_gridding *self, sm_view_set *set,
                      int64_t *cursors) {
    walk_spokes(self, set, cursors, NULL);
    int64_t total = 0;
    for (int band = 0; band < self->band_count; band++) {
        for (int64_t group = 0; group < set->groups; group++) {
            int64_t count = cursors[group * self->band_count + band];
            cursors[group * self->band_count + band] = total;
            total += count;
        }
        set->band_starts[band + 1] = total;
    }
    set->runs = sm_new(context, pool, total, sm_spoke_run);
    if (set->runs)
        walk_spokes(self, set, cursors, set->runs);
}

bool sm_plan_view_set(sm_context *context, sm_pool *pool, const sm_gridding *self, int views,
                      sm_view_describer *describe, const void *user, sm_view_set *set) {
    *set = (sm_view_set){.views = views, .groups = (int)sm_divide_up(views, SM_GRID_GROUP)};
    const int halves = (int)sm_divide_up(views, SM_FOURIER_LANES);
    const int64_t gains = 2 * (int64_t)set->groups * self->sample_pitch;
    const int64_t own_amplitudes = SM_FOURIER_LANES * self->sample_pitch;
    sm_require_memory(context, (double)gains * sizeof(sm_complexes), "the views' gains");
    sm_pool scratch = {0};
    set->steps = sm_allocate(context, pool, (size_t)views, sizeof *set->steps);
    set->gains = sm_new(context, pool, gains, sm_complexes);
    set->band_starts = sm_new(context, pool, self->band_count + 1, int64_t);
    float *amplitudes = sm_new(context, &scratch, self->threads * own_amplitudes, float);
    int64_t *cursors = sm_new(context, &scratch, (int64_t)set->groups * self->band_count, int64_t);
    if (sm_ok(context)) {
#pragma omp parallel for schedule(dynamic) num_threads(self->threads)
        for (int half = 0; half < halves; half++)
            plan_gains(self, set, half, describe, user,
                       amplitudes + omp_get_thread_num() * own_amplitudes);
        plan_runs(context, pool, self, set, cursors);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
