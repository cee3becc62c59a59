/* Finds the rotation axis. A ray measured from the opposite side falls on the bin that mirrors its
 * own about the axis, so the axis is the mirror that makes such pairs agree best. */
#include "solvers/prepare/center.h"

#include "solvers/prepare/gaps.h"
#include "sysmat/base/sparse.h"

#include <math.h>
#include <string.h>

enum { MOST_VIEWS_TRIED = 48 };

typedef struct {
    float *values;
    int views, bins;
    const double *angles;
    const uint64_t *sorted; /* by angle within a turn */
    double fan_pitch, step;
    bool is_curved;
} scan_data;

static double bin_value(const scan_data *scan, int view, double bin) {
    int left = SM_MIN((int)bin, scan->bins - 2);
    const float *line = scan->values + (int64_t)view * scan->bins + left;
    return line[0] + (bin - left) * (line[1] - line[0]);
}

static uint64_t angle_key(double degrees) {
    return (uint64_t)((degrees - 360 * floor(degrees / 360)) * 1e7) << 32;
}

/* The data at any angle within a step or so of a view; else NaN. A half turn has no opposite views,
 * only its two ends a step apart. */
static double value_at(const scan_data *scan, double angle, double bin) {
    uint64_t key = angle_key(angle);
    int low = 0, high = scan->views;
    while (low < high) {
        int middle = (low + high) / 2;
        if (scan->sorted[middle] < key)
            low = middle + 1;
        else
            high = middle;
    }
    int after = (int)(uint32_t)scan->sorted[low % scan->views];
    int before = (int)(uint32_t)scan->sorted[(low + scan->views - 1) % scan->views];
    double ahead = fabs(remainder(scan->angles[after] - angle, 360));
    double behind = fabs(remainder(angle - scan->angles[before], 360));
    if (ahead + behind > 1e-9 && ahead + behind < 2.5 * scan->step)
        return (bin_value(scan, before, bin) * ahead + bin_value(scan, after, bin) * behind) /
               (ahead + behind);
    return fmin(ahead, behind) < 1.01 * scan->step
               ? bin_value(scan, ahead < behind ? after : before, bin)
               : NAN;
}

static double opposite_angle(const scan_data *scan, int view, double from_axis) {
    double across = from_axis * scan->fan_pitch;
    return scan->angles[view] + 180 - 2 * (scan->is_curved ? across : atan(across)) * 180 / SM_PI;
}

/* The pairs' squared difference as a share of their variance, so that empty margins do not win. */
static double disagreement(const scan_data *scan, const int *tried, int count, double center) {
    double pairs = 0, sum = 0, squares = 0, differences = 0;
    for (int i = 0; i < count; i++) {
        for (int bin = SM_MAX((int)ceil(2 * center) - (scan->bins - 1), 0);
             bin < scan->bins && bin <= 2 * center; bin++) {
            double own = bin_value(scan, tried[i], bin);
            double other =
                value_at(scan, opposite_angle(scan, tried[i], bin - center), 2 * center - bin);
            if (isnan(other))
                continue;
            pairs++;
            sum += own + other;
            squares += own * own + other * other;
            differences += (own - other) * (own - other);
        }
    }
    double variance = squares - sum * sum / (2 * fmax(pairs, 1));
    return pairs >= scan->bins / 4.0 && variance > 0 ? differences / variance : INFINITY;
}

static int choose_views(const scan_data *scan, int *tried) {
    int usable = 0, count = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (int view = 0, seen = 0; view < scan->views; view++) {
            if (isnan(value_at(scan, scan->angles[view] + 180, 0)))
                continue;
            usable += pass == 0;
            if (pass == 1 && (int64_t)seen++ * MOST_VIEWS_TRIED >= (int64_t)count * usable &&
                count < MOST_VIEWS_TRIED)
                tried[count++] = view;
        }
    }
    return count;
}

double sm_find_center(sm_context *context, const float *sinogram, int views, int bins,
                      const double *angles, double fan_pitch, bool is_curved) {
    sm_pool scratch = {0};
    uint64_t *keys = sm_new(context, &scratch, 2 * views, uint64_t);
    double *costs = sm_new(context, &scratch, 2 * bins, double), low = INFINITY, high = -INFINITY,
           center = NAN;
    scan_data scan = {sm_new(context, &scratch, (int64_t)views * bins, float),
                      views,
                      bins,
                      angles,
                      NULL,
                      fan_pitch,
                      0,
                      is_curved};
    for (int view = 0; scan.values && view < views; view++) {
        float *line = memcpy(scan.values + (int64_t)view * bins, sinogram + (int64_t)view * bins,
                             (size_t)bins * sizeof(float));
        for (int bin = 0; bin < bins; bin++)
            line[bin] = isfinite(line[bin]) ? line[bin] : NAN;
        sm_bridge_gaps(line, bins);
        keys[view] = angle_key(angles[view]) | (uint32_t)view;
        low = fmin(low, angles[view]);
        high = fmax(high, angles[view]);
    }
    if (scan.values && views > 1 && bins >= 8) {
        scan.sorted = sm_sort_keys(keys, keys + views, views);
        scan.step = (high - low) / (views - 1);
        int tried[MOST_VIEWS_TRIED], count = choose_views(&scan, tried), first = bins / 4,
                                     end = 2 * bins - 1 - first;
        /* Whole and half bins mirror bins onto bins. A parabola through the best three refines
         * them. */
#pragma omp parallel for schedule(dynamic, 8) num_threads(sm_threads(context))
        for (int half = first; half < end; half++)
            costs[half] = disagreement(&scan, tried, count, half / 2.0);
        int best = first;
        for (int half = first; half < end; half++)
            best = costs[half] < costs[best] ? half : best;
        double curvature = best > first && best + 1 < end
                               ? costs[best - 1] - 2 * costs[best] + costs[best + 1]
                               : 0;
        double nudge = curvature > 0 && isfinite(curvature)
                           ? (costs[best - 1] - costs[best + 1]) / (2 * curvature)
                           : 0;
        center = isfinite(costs[best]) ? (best + nudge) / 2 : NAN;
    }
    sm_pool_free(&scratch);
    if (isnan(center))
        sm_bad_input(
            context,
            "the axis cannot be found: that takes an object, and views over at least 180 degrees");
    return center;
}
