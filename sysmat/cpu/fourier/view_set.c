/* The gains of a set of views, and the runs in which their spokes cross the bands. */
#include "sysmat/cpu/fourier/gridding.h"

#include <math.h>
#include <omp.h>

enum { LANES = SM_FOURIER_LANES, GROUP = SM_GRID_GROUP };
/* A whole spoke is walked with more bits below a cell than a run has. */
enum { FINE_BITS = 32, SPARE_BITS = FINE_BITS - SM_CELL_BITS };
#define CELL ((int64_t)1 << FINE_BITS)
/* From a place to its first tap in a padded band, with half a step for the taps to be the nearest.
 */
#define TO_TAPS (CELL / 2 + (CELL >> (SM_TAP_STEP_BITS + 1)))
/* A band's runs go in the order of stretches of so many columns, which fit the nearest cache. */
enum { STRETCH = 128 };
/* A run's places must fit 32 bits. */
#define WIDEST_RUN (256 * CELL)

typedef struct {
    const sm_gridding *gridding;
    sm_view_source views;
    sm_view_set *set;
    int *samples;        /* [view] */
    int64_t (*steps)[2]; /* [view]: from one sample to the next, in the grid */
    int64_t *cursors;    /* [group][band][stretch] */
    int64_t stretches;
} planner;

static void plan_groups(const planner *self) {
    sm_view_set *set = self->set;
#pragma omp parallel for num_threads(self->gridding->threads)
    for (int view = 0; view < set->views; view++)
        self->samples[view] = self->views.count_samples(self->views.user, view);
    for (int i = 0; i < set->group_count; i++) {
        sm_view_group group = {.first = set->samples,
                               .views = SM_MIN(GROUP, set->views - i * GROUP)};
        for (int view = 0; view < group.views; view++)
            group.samples = SM_MAX(group.samples, self->samples[i * GROUP + view]);
        group.pitch = sm_odd_pitch(group.samples, SM_SAMPLE_BLOCK);
        set->groups[i] = group;
        set->samples += GROUP * group.pitch;
    }
}

/* ---- Gains ---- */

/* Of half a group. Each gain is the source's, times the phase of the image's place on the line.
 * Sample 0 is its own mirror image, so it counts half. */
static void plan_gains(const planner *self, int half, float *amplitudes) {
    const sm_gridding *gridding = self->gridding;
    const sm_view_group *group = &self->set->groups[half / 2];
    const int length = gridding->sizes.line.length, first = half * LANES;
    double re[LANES] = {0}, im[LANES] = {0}, cosine[LANES] = {0}, sine[LANES] = {0};
    for (int lane = 0; lane < SM_MIN(LANES, self->set->views - first); lane++) {
        const int view = first + lane;
        float *own = amplitudes + lane * group->pitch;
        sm_spoke spoke = self->views.describe(self->views.user, view, self->samples[view], own);
        own[0] /= 2;
        for (int k = self->samples[view]; k < group->samples; k++)
            own[k] = 0;
        for (int axis = 0; axis < 2; axis++) {
            double cells = remainder(spoke.step[axis] / length, 1) * gridding->axes[axis].length;
            self->steps[view][axis] = llround(cells * (double)CELL);
        }
        re[lane] = 1;
        cosine[lane] = cos(2 * SM_PI * spoke.origin / length);
        sine[lane] = sin(2 * SM_PI * spoke.origin / length);
    }
    sm_complexes *gains = self->set->gains + group->first / LANES + half % 2;
    for (int k = 0; k < group->samples; k++, gains += 2) {
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            float amplitude = amplitudes[lane * group->pitch + k];
            gains->re[lane] = amplitude * (float)re[lane];
            gains->im[lane] = amplitude * (float)im[lane];
            double next = re[lane] * cosine[lane] - im[lane] * sine[lane];
            im[lane] = im[lane] * cosine[lane] + re[lane] * sine[lane];
            re[lane] = next;
        }
    }
}

static void plan_all_gains(sm_context *context, sm_pool *scratch, const planner *self) {
    const int threads = self->gridding->threads,
              halves = (int)sm_divide_up(self->set->views, LANES);
    int64_t own = 0;
    for (int i = 0; i < self->set->group_count; i++)
        own = SM_MAX(own, LANES * self->set->groups[i].pitch);
    float *amplitudes = sm_new(context, scratch, threads * own, float);
    if (!amplitudes)
        return;
#pragma omp parallel for schedule(dynamic) num_threads(threads)
    for (int half = 0; half < halves; half++)
        plan_gains(self, half, amplitudes + omp_get_thread_num() * own);
}

/* ---- Runs ---- */

/* For a place that is less than a period out. */
static int64_t wrapped(int64_t place, int64_t period) {
    if (place < 0)
        return place + period;
    return place >= period ? place - period : place;
}

/* How many samples from `place` on lie from `low` to `high`, up to `most`. */
static int64_t samples_within(int64_t place, int64_t step, int64_t low, int64_t high,
                              int64_t most) {
    int64_t last = place + (most - 1) * step;
    if (last >= low && last <= high)
        return most;
    return 1 + (step > 0 ? high - place : low - place) / step;
}

/* Counts a view's runs in its group's cursors. With `runs`, it also writes each where its cursor
 * is. A step in a run is rounded towards 0, so that no sample leaves its band. */
static void walk_spoke(const planner *self, int view, sm_spoke_run *runs) {
    const sm_gridding *gridding = self->gridding;
    const sm_view_group *group = &self->set->groups[view / GROUP];
    const int64_t width = gridding->axes[0].length * CELL, height = gridding->axes[1].length * CELL;
    const int64_t *step = self->steps[view], stride = SM_BAND_STRIDE * CELL;
    int64_t *cursors = self->cursors + view / GROUP * (gridding->band_count * self->stretches);
    int64_t spoke_x = 0, spoke_y = 0;
    for (int64_t first = 0; first < group->samples;) {
        const int sign = spoke_y > height / 2 ? -1 : 1;
        const int64_t x = wrapped(sign * spoke_x, width), y = wrapped(sign * spoke_y, height);
        const int64_t dx = sign * step[0], dy = sign * step[1];
        const int64_t band = (y + TO_TAPS) / stride, top = band * stride - TO_TAPS;
        int64_t count = SM_MIN(group->samples - first, SM_LONGEST_RUN);
        count = samples_within(x, dx, SM_MAX(x - WIDEST_RUN, 0), SM_MIN(x + WIDEST_RUN, width - 1),
                               count);
        count = samples_within(y, dy, SM_MAX(top, 0), SM_MIN(top + stride - 1, height / 2), count);
        int64_t *cursor = cursors + band * self->stretches + x / (STRETCH * CELL);
        if (runs)
            runs[*cursor] =
                (sm_spoke_run){.sample = group->first + view % GROUP * group->pitch + first,
                               .column = (int32_t)((x + TO_TAPS) / CELL),
                               .x = (int32_t)((x + TO_TAPS) % CELL >> SPARE_BITS),
                               .y = (int32_t)((y - top) >> SPARE_BITS),
                               .dx = count > 1 ? (int32_t)(dx / (1 << SPARE_BITS)) : 0,
                               .dy = count > 1 ? (int32_t)(dy / (1 << SPARE_BITS)) : 0,
                               .count = (int16_t)count,
                               .sign = (int16_t)sign};
        ++*cursor;
        first += count;
        spoke_x = wrapped(spoke_x + count * step[0], width);
        spoke_y = wrapped(spoke_y + count * step[1], height);
    }
}

static void walk_spokes(const planner *self, sm_spoke_run *runs) {
#pragma omp parallel for schedule(dynamic) num_threads(self->gridding->threads)
    for (int group = 0; group < self->set->group_count; group++)
        for (int view = 0; view < self->set->groups[group].views; view++)
            walk_spoke(self, group * GROUP + view, runs);
}

static void plan_runs(sm_context *context, sm_pool *pool, const planner *self) {
    sm_view_set *set = self->set;
    const int64_t places = self->gridding->band_count * self->stretches;
    walk_spokes(self, NULL);
    int64_t total = 0;
    for (int64_t place = 0; place < places; place++) {
        for (int64_t group = 0; group < set->group_count; group++) {
            int64_t count = self->cursors[group * places + place];
            self->cursors[group * places + place] = total;
            total += count;
        }
        set->band_starts[place / self->stretches + 1] = total;
    }
    set->runs = sm_new(context, pool, total, sm_spoke_run);
    if (set->runs)
        walk_spokes(self, set->runs);
}

bool sm_plan_view_set(sm_context *context, sm_pool *pool, const sm_gridding *gridding,
                      sm_view_source views, sm_view_set *set) {
    *set =
        (sm_view_set){.views = views.count, .group_count = (int)sm_divide_up(views.count, GROUP)};
    sm_pool scratch = {0};
    planner self = {.gridding = gridding, .views = views, .set = set};
    self.stretches = sm_divide_up(gridding->axes[0].length, STRETCH);
    set->groups = sm_new(context, pool, set->group_count, sm_view_group);
    set->band_starts = sm_new(context, pool, gridding->band_count + 1, int64_t);
    self.samples = sm_new(context, &scratch, views.count, int);
    self.steps = sm_allocate(context, &scratch, (size_t)views.count, sizeof *self.steps);
    self.cursors = sm_new(context, &scratch,
                          self.stretches * gridding->band_count * set->group_count, int64_t);
    if (sm_ok(context)) {
        plan_groups(&self);
        sm_require_memory(context, (double)set->samples * sizeof(sm_complex), "the table of gains");
        set->gains = sm_new(context, pool, set->samples / LANES, sm_complexes);
        plan_all_gains(context, &scratch, &self);
    }
    if (sm_ok(context))
        plan_runs(context, pool, &self);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
