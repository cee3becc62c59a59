/* The step from one bin to the next has a stripe's edge in every view, and an object's edge in few.
 * So the median of the steps over the views, added up along the detector, is a profile that has all
 * of the stripes and only the smooth part of the object. What stands out from that profile is taken
 * for stripes where two things hold:
 * - all parts of the scan show it, which an object that moves with the views does not do;
 * - it is not mirrored about the axis, as the shadow of a centred rod or tube is. */
#include "recon/evidence/stripe_offsets.h"

#include "recon/evidence/statistics.h"
#include "sysmat/base/common.h"
#include "sysmat/base/gaps.h"

#include <math.h>

/* The widths, in bins, of running medians: of a profile's slope, and of the bins' activity. */
enum { SLOPE_WIDTH = 15, ACTIVITY_WIDTH = 21, WIDEST = 61 };
/* Bins on each side, within which estimates are compared. */
enum { REACH = 24 };
/* A stuck bin changes by less than this share of what its neighbours do. */
#define STUCK 0.1f
/* An erratic bin strays from between its neighbours by at least the first, and they would stray by
 * at most the second as a share of that if it were mended. Noise alone gives a share of 0.9. */
#define LEAST_STRAY 1e-3f
#define LEFT_OF_STRAY 0.25f
enum { LEAST_VIEWS = 32 };

/* Fine stripes go first, and then wide ones. Each has the width of its running median, which is
 * over twice a stripe's, and the deviation of the window within which two estimates are compared.
 */
static const struct {
    int width;
    double window;
} scales[] = {{11, 6}, {WIDEST, 8}};

/* There is an estimate of each fifth of the views, and then one of the whole scan. */
enum { FIFTHS = 5, WHOLE = FIFTHS, PARTS };

static int reflected(int at, int count) {
    if (count == 1)
        return 0;
    int period = 2 * count - 2;
    at = (at % period + period) % period;
    return at < count ? at : period - at;
}

/* A narrow window is reflected at the ends, so that a stripe there stands out too. The widest
 * repeats the last value, or the air beside an object would pass for a stripe. */
static void running_median(const float *in, int count, int width, float *out) {
    for (int at = 0; at < count; at++) {
        float window[WIDEST];
        for (int i = 0; i < width; i++) {
            int from = at + i - width / 2;
            if (from < 0 || from >= count)
                from =
                    width == WIDEST ? SM_MIN(SM_MAX(from, 0), count - 1) : reflected(from, count);
            window[i] = in[from];
        }
        out[at] = (float)sm_median(window, width);
    }
}

/* ---- Stuck bins ---- */

/* The mean size of each bin's change from one view to the next. */
static void measure_activity(sm_sinogram sinogram, float *activity) {
    for (int view = 1; view < sinogram.views; view++) {
        const float *line = sinogram.values + view * sinogram.pitch;
        for (int bin = 0; bin < sinogram.bins; bin++) {
            float change = fabsf(line[bin] - line[bin - sinogram.pitch]);
            activity[bin] += isnan(change) ? 0 : change;
        }
    }
}

int sm_fill_stuck_bins(sm_context *context, sm_pool *scratch, sm_sinogram sinogram) {
    float *activity = sm_new(context, scratch, sinogram.bins, float);
    float *usual = sm_new(context, scratch, sinogram.bins, float);
    if (!activity || !usual)
        return 0;
    measure_activity(sinogram, activity);
    running_median(activity, sinogram.bins, ACTIVITY_WIDTH, usual);
    int stuck = 0;
    for (int bin = 0; bin < sinogram.bins; bin++) {
        if (activity[bin] >= STUCK * usual[bin])
            continue;
        stuck++;
        for (int view = 0; view < sinogram.views; view++)
            sinogram.values[view * sinogram.pitch + bin] = NAN;
    }
    for (int view = 0; stuck > 0 && view < sinogram.views; view++)
        sm_bridge_gaps(sinogram.values + view * sinogram.pitch, sinogram.bins);
    return stuck;
}

/* ---- Erratic bins ---- */

/* How far each bin of a line lies above the middle of its neighbours. */
static void find_bends(const float *line, int bins, float *bends) {
    for (int bin = 1; bin < bins - 1; bin++) {
        float bend = line[bin] - (line[bin - 1] + line[bin + 1]) / 2;
        bends[bin] = isnan(bend) ? 0 : bend;
    }
}

/* An error in one bin bends each neighbour by half as much the other way. The edge of an object
 * does not. */
int sm_fill_erratic_bins(sm_context *context, sm_pool *scratch, sm_sinogram sinogram,
                         double center) {
    const int bins = sinogram.bins;
    float *bends = sm_new(context, scratch, bins, float);
    float *usual = sm_new(context, scratch, bins, float);
    float *stray = sm_new(context, scratch, bins, float);
    float *left = sm_new(context, scratch, bins, float);
    if (!bends || !usual || !stray || !left || sinogram.views < LEAST_VIEWS)
        return 0;
    const float share = 1 / (float)sinogram.views;
    for (int view = 0; view < sinogram.views; view++) {
        find_bends(sinogram.values + view * sinogram.pitch, bins, bends);
        for (int bin = 0; bin < bins; bin++)
            usual[bin] += share * bends[bin];
    }
    for (int view = 0; view < sinogram.views; view++) {
        find_bends(sinogram.values + view * sinogram.pitch, bins, bends);
        for (int bin = 0; bin < bins; bin++)
            bends[bin] -= usual[bin];
        for (int bin = 2; bin < bins - 2; bin++) {
            const float half = bends[bin] / 2;
            stray[bin] += share * fabsf(bends[bin]);
            left[bin] += share * (fabsf(bends[bin - 1] + half) + fabsf(bends[bin + 1] + half)) / 2;
        }
    }
    int erratic = 0;
    for (int bin = 2; bin < bins - 2; bin++) {
        if (stray[bin] < LEAST_STRAY || left[bin] > LEFT_OF_STRAY * stray[bin] ||
            fabs(bin - center) < 1)
            continue;
        erratic++;
        for (int view = 0; view < sinogram.views; view++) {
            float *at = sinogram.values + view * sinogram.pitch + bin;
            *at = (at[-1] + at[1]) / 2;
        }
    }
    return erratic;
}

/* ---- Offsets ---- */

static float median_or_zero(float *values, int count) {
    double median = sm_median(values, count);
    return isnan(median) ? 0 : (float)median;
}

/* steps[part][bin] is the usual step from that bin to the next. */
static void find_steps(sm_context *context, sm_pool *scratch, sm_sinogram sinogram,
                       float *const *steps) {
    enum { TOGETHER = 16 }; /* bins, which fill a cache line of each view */
    int views = sinogram.views;
    float *columns = sm_new(context, scratch, (int64_t)TOGETHER * views, float);
    if (!columns)
        return;
    for (int first = 0; first < sinogram.bins - 1; first += TOGETHER) {
        int count = SM_MIN(TOGETHER, sinogram.bins - 1 - first);
        for (int view = 0; view < views; view++) {
            const float *line = sinogram.values + view * sinogram.pitch + first;
            for (int i = 0; i < count; i++)
                columns[(int64_t)i * views + view] = line[i + 1] - line[i];
        }
        for (int i = 0; i < count; i++) {
            float *column = columns + (int64_t)i * views;
            for (int part = 0; part < FIFTHS; part++) {
                int from = views * part / FIFTHS, to = views * (part + 1) / FIFTHS;
                steps[part][first + i] = median_or_zero(column + from, to - from);
            }
            steps[WHOLE][first + i] = median_or_zero(column, views);
        }
    }
}

/* What stands out from the profile of these steps. A running median would keep a stripe that lies
 * on a steeper slope, so the slope is taken off first. `level` is scratch. */
static void find_relief(const float *steps, int bins, int width, float *level, float *relief) {
    running_median(steps, bins - 1, SLOPE_WIDTH, relief);
    level[0] = 0;
    for (int bin = 1; bin < bins; bin++)
        level[bin] = level[bin - 1] + steps[bin - 1] - relief[bin - 1];
    running_median(level, bins, width, relief);
    for (int bin = 0; bin < bins; bin++)
        relief[bin] = level[bin] - relief[bin];
}

static void mirror(const float *in, int bins, double center, float *out) {
    for (int bin = 0; bin < bins; bin++) {
        double at = 2 * center - bin;
        out[bin] = 0;
        if (at >= 0 && at <= bins - 1) {
            int below = (int)at, above = SM_MIN(below + 1, bins - 1);
            out[bin] = (float)(in[below] + (at - below) * (in[above] - in[below]));
        }
    }
}

/* A Gaussian window about one bin. */
typedef struct {
    double weights[REACH + 1];
    int bins, bin;
} window_at;

/* Within the window: 1 if all are the same, and about 0 if they are unrelated. */
static double likeness(const float *const *lines, int count, const window_at *window) {
    double products = 0, squares = 0;
    int bin = window->bin, last = SM_MIN(bin + REACH, window->bins - 1);
    for (int i = SM_MAX(bin - REACH, 0); i <= last; i++) {
        double sum = 0, own_squares = 0, weight = window->weights[i < bin ? bin - i : i - bin];
        for (int line = 0; line < count; line++) {
            sum += lines[line][i];
            own_squares += (double)lines[line][i] * lines[line][i];
        }
        products += weight * (sum * sum - own_squares);
        squares += weight * own_squares;
    }
    return squares > 0 ? products / ((count - 1) * squares) : 0;
}

/* Rises from 0 at `low` to 1 at `high`. */
static double ramp(double value, double low, double high) {
    return fmin(fmax((value - low) / (high - low), 0), 1);
}

/* Leaves in `found` the share of the whole scan's relief that is a stripe's. */
static void keep_stripes(const float *const *reliefs, const float *mirrored, int bins,
                         double deviation, float *found) {
    window_at window = {.bins = bins};
    for (int i = 0; i <= REACH; i++)
        window.weights[i] = exp(-0.5 * i * i / (deviation * deviation));
    const float *both_sides[] = {reliefs[WHOLE], mirrored};
    for (int bin = 0; bin < bins; bin++) {
        window.bin = bin;
        double steadiness = likeness(reliefs, FIFTHS, &window);
        double symmetry = likeness(both_sides, 2, &window);
        found[bin] = (float)(reliefs[WHOLE][bin] * ramp(steadiness, 0.3, 0.6) *
                             (1 - ramp(symmetry, 0.5, 0.7)));
    }
}

const float *sm_stripe_offsets(sm_context *context, sm_pool *scratch, sm_sinogram sinogram,
                               double center) {
    int bins = sinogram.bins;
    float *steps[PARTS], *reliefs[PARTS];
    for (int part = 0; part < PARTS; part++) {
        steps[part] = sm_new(context, scratch, bins, float);
        reliefs[part] = sm_new(context, scratch, bins, float);
    }
    float *spare = sm_new(context, scratch, bins, float);
    float *found = sm_new(context, scratch, bins, float);
    float *offsets = sm_new(context, scratch, bins, float);
    if (!offsets || bins < 2)
        return offsets;
    find_steps(context, scratch, sinogram, steps);
    for (int scale = 0; scale < SM_COUNT(scales); scale++) {
        for (int part = 0; part < PARTS; part++)
            find_relief(steps[part], bins, scales[scale].width, spare, reliefs[part]);
        mirror(reliefs[WHOLE], bins, center, spare);
        keep_stripes((const float *const *)reliefs, spare, bins, scales[scale].window, found);
        for (int bin = 0; bin < bins; bin++)
            offsets[bin] += found[bin];
        for (int part = 0; part < PARTS; part++)
            for (int bin = 0; bin < bins - 1; bin++)
                steps[part][bin] -= found[bin + 1] - found[bin];
    }
    return offsets;
}
