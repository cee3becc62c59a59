#include "recon/evidence/air_levels.h"

#include "recon/evidence/edges.h"
#include "recon/evidence/statistics.h"
#include "sysmat/base/gaps.h"

#include <math.h>
#include <string.h>

enum { MOST_RUN = 12, MOST_LINES = 8, WIDEST_ZINGER = 5 };
/* Air is flat to within so many deviations of the noise, and this share of the contrast. */
#define DEVIATIONS 4
#define UNEVENNESS 0.003
/* The edge of an object rises by so many times that, within two values. */
#define EDGE 5
/* A view that reads this much more than most has next to no beam. */
#define MOST_LOSS 1.5

/* Values that are level, from an end of a line inwards; or all such of a view. */
typedef struct {
    double count, sum;
    double moment, spread; /* whose ratio is the slope */
} level_run;

static double mean_of(level_run run) {
    return run.count > 0 ? run.sum / run.count : NAN;
}

/* It is empty unless it stays level for long, or up to an object's edge. */
static level_run read_run(const float *end, int64_t inward, int64_t bins, double tolerance) {
    double values[MOST_RUN + 1], sum = 0;
    const int longest = (int)SM_MIN(SM_MAX(bins / 12, 2), MOST_RUN);
    int found = 0, count = 0;
    for (int64_t depth = 0; depth < bins / 2 && found <= longest; depth++)
        if (isfinite(end[depth * inward]))
            values[found++] = end[depth * inward];
    if (found <= longest)
        return (level_run){0};
    for (; count < longest; count++) {
        if (count > 0 && fabs(values[count] - sum / count) > tolerance)
            break;
        sum += values[count];
    }
    if (count < longest) {
        if (values[count + 1] - values[0] < EDGE * tolerance)
            return (level_run){0};
        /* The edge may already have touched the last value. */
        count--;
    }
    level_run run = {.count = count};
    for (int i = 0; i < count; i++) {
        const double place = i - (count - 1) / 2.0;
        run.sum += values[i];
        run.moment += place * values[i];
        run.spread += place * place;
    }
    return run;
}

/* The lowest runs of a view, together. */
static level_run air_of_view(const sm_array *frames, int64_t view, double tolerance) {
    const int64_t rows = SM_MIN(frames->shape[1], MOST_LINES), bins = frames->shape[2];
    level_run runs[2 * MOST_LINES], air = {0};
    int count = 0;
    double lowest = INFINITY;
    for (int64_t row = 0; row < rows; row++) {
        const float *line = frames->values + (view * frames->shape[1] + row) * bins;
        runs[count++] = read_run(line, 1, bins, tolerance);
        runs[count++] = read_run(line + bins - 1, -1, bins, tolerance);
    }
    for (int i = 0; i < count; i++)
        lowest = fmin(lowest, mean_of(runs[i]));
    for (int i = 0; i < count; i++) {
        if (mean_of(runs[i]) <= lowest + tolerance) {
            air.count += runs[i].count;
            air.sum += runs[i].sum;
            air.moment += runs[i].moment;
            air.spread += runs[i].spread;
        }
    }
    return air;
}

/* ---- Zingers, which would pass for the brightest air ---- */

/* What a view is compared with: another one, its lowest level, and how much more this one reads as
 * the beam has changed. */
typedef struct {
    const float *values;
    double floor, shift;
} other_view;

static other_view compare_views(const float *own, const float *other, int64_t area, float *spare) {
    other_view out = {.values = other};
    memcpy(spare, other, (size_t)area * sizeof *spare);
    out.floor = sm_quantile(spare, area, 0.125);
    for (int64_t i = 0; i < area; i++)
        spare[i] = own[i] - other[i];
    out.shift = sm_median(spare, area);
    return out;
}

static bool is_brighter(float value, const other_view *other, int64_t at, double tolerance) {
    return value - other->shift < fmin(other->values[at], other->floor) - tolerance;
}

/* Copies a view to `out`, with NaN for the few values of a line that are brighter than the two
 * nearest views allow. */
static void copy_without_zingers(const sm_array *frames, int64_t view, double tolerance,
                                 float *out) {
    const int64_t views = frames->shape[0], bins = frames->shape[2], area = frames->shape[1] * bins;
    const float *own = frames->values + view * area;
    const other_view before = compare_views(own, own + (view > 0 ? -1 : 2) * area, area, out);
    const other_view after =
        compare_views(own, own + (view < views - 1 ? 1 : -2) * area, area, out);
    for (int64_t first = 0; first < area; first += bins) {
        int found = 0;
        for (int64_t at = first; at < first + bins; at++) {
            const bool is_zinger = is_brighter(own[at], &before, at, tolerance) &&
                                   is_brighter(own[at], &after, at, tolerance);
            out[at] = is_zinger ? NAN : own[at];
            found += is_zinger;
        }
        if (found > WIDEST_ZINGER)
            memcpy(out + first, own + first, (size_t)bins * sizeof *out);
    }
}

static void drop_zingers(sm_context *context, sm_array *frames, double tolerance) {
    const int64_t views = frames->shape[0], area = frames->shape[1] * frames->shape[2];
    sm_array *stored = views >= 3 ? sm_array_copy(context, frames) : NULL;
    if (!stored)
        return;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < views; view++)
        copy_without_zingers(stored, view, tolerance, frames->values + view * area);
    sysmat_array_free(stored);
}

/* ---- The levels ---- */

/* Air has the same slope in all views, if any. A view that rises more is filled by the object. */
static void read_levels(sm_context *context, sm_array *frames, float *levels) {
    sm_pool scratch = {0};
    const int64_t views = frames->shape[0];
    const sm_edges edges = sm_read_edges(context, frames);
    const double tolerance = DEVIATIONS * edges.noise + UNEVENNESS * edges.contrast;
    drop_zingers(context, frames, tolerance);
    level_run *airs = sm_new(context, &scratch, views, level_run);
    if (!airs)
        return;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < views; view++) {
        airs[view] = air_of_view(frames, view, tolerance);
        levels[view] = airs[view].spread > 0 ? (float)(airs[view].moment / airs[view].spread) : NAN;
    }
    const double usual_slope = fmax(sm_quantile(levels, views, 0.25), 0);
    const double most_slope = usual_slope + UNEVENNESS * edges.contrast / (2 * MOST_RUN);
    for (int64_t view = 0; view < views; view++) {
        const level_run air = airs[view];
        bool rises =
            air.moment > most_slope * air.spread + DEVIATIONS * edges.noise * sqrt(air.spread);
        levels[view] = rises ? NAN : (float)mean_of(air);
    }
    sm_pool_free(&scratch);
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
    read_levels(context, frames, levels);
    const int64_t with_air = drop_unlit(context, levels, views);
    if (!sm_ok(context) || 3 * with_air <= views)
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
