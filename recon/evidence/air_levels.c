#include "recon/evidence/air_levels.h"

#include "recon/evidence/edges.h"
#include "recon/evidence/statistics.h"
#include "sysmat/base/gaps.h"

#include <math.h>

enum { MOST_RUN = 12, MOST_LINES = 8 };
/* Air is flat to within so many deviations of the noise, and this share of the contrast. */
#define DEVIATIONS 4
#define UNEVENNESS 0.003
/* A view that reads this much more than most has next to no beam. */
#define MOST_LOSS 1.5

/* The values at one end of a line, for as long as they stay level. */
typedef struct {
    double mean, count;
    bool is_level; /* for more than one value */
} level_run;

static level_run read_run(const float *end, int64_t inward, int64_t bins, double tolerance) {
    level_run run = {.mean = INFINITY};
    double sum = 0;
    const int64_t longest = SM_MIN(SM_MAX(bins / 12, 2), MOST_RUN);
    for (int64_t depth = 0; depth <= bins / 4 && run.count < (double)longest; depth++) {
        const double value = end[depth * inward];
        if (!isfinite(value))
            continue;
        if (run.count > 0 && fabs(value - run.mean) > tolerance)
            break;
        sum += value;
        run.count++;
        run.mean = sum / run.count;
    }
    run.is_level = run.count > 1;
    return run;
}

/* The mean of the lowest level runs; NaN if there are none. */
static float air_of_view(const sm_array *frames, int64_t view, double tolerance) {
    const int64_t rows = SM_MIN(frames->shape[1], MOST_LINES), bins = frames->shape[2];
    level_run runs[2 * MOST_LINES];
    int count = 0;
    double lowest = INFINITY, sum = 0, values = 0;
    for (int64_t row = 0; row < rows; row++) {
        const float *line = frames->values + (view * frames->shape[1] + row) * bins;
        runs[count++] = read_run(line, 1, bins, tolerance);
        runs[count++] = read_run(line + bins - 1, -1, bins, tolerance);
    }
    for (int i = 0; i < count; i++)
        if (runs[i].is_level)
            lowest = fmin(lowest, runs[i].mean);
    for (int i = 0; i < count; i++) {
        if (runs[i].is_level && runs[i].mean <= lowest + tolerance) {
            sum += runs[i].mean * runs[i].count;
            values += runs[i].count;
        }
    }
    return values > 0 ? (float)(sum / values) : NAN;
}

/* Forgets the levels of views with no beam. Returns how many are left. */
static int64_t drop_unlit(sm_context *context, float *levels, int64_t views) {
    const sm_array all = {.rank = 1, .shape = {views}, .values = levels};
    const double usual = sm_sampled_quantile(context, &all, 0.5);
    int64_t left = 0;
    for (int64_t view = 0; view < views; view++) {
        if (levels[view] <= usual + MOST_LOSS)
            left++;
        else
            levels[view] = NAN;
    }
    return left;
}

int64_t sm_find_air_levels(sm_context *context, sm_array *frames, float *levels) {
    const int64_t views = frames->shape[0], area = frames->shape[1] * frames->shape[2];
    const sm_edges drifting = sm_read_edges(context, frames);
    const double tolerance = DEVIATIONS * drifting.noise + UNEVENNESS * drifting.contrast;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < views; view++)
        levels[view] = air_of_view(frames, view, tolerance);
    const int64_t with_air = drop_unlit(context, levels, views);
    if (2 * with_air <= views)
        return 0;
    sm_bridge_gaps(levels, (int)views);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < views; view++)
        for (int64_t i = 0; i < area; i++)
            frames->values[view * area + i] -= levels[view];
    /* In one view, noise can hide the slope of an object that overhangs. In all of them it cannot.
     */
    const sm_edges steady = sm_read_edges(context, frames);
    return steady.has_air && steady.dip < 0.05 ? with_air : 0;
}
