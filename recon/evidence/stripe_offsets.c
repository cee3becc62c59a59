/* The step from one bin to the next has a stripe's edge in every view, and an object's edge in few.
 * So the median of the steps over the views, added up along the detector, is a profile that has all
 * of the stripes and only the smooth part of the object. What stands out from that profile is taken
 * for stripes where two things hold:
 * - all parts of the scan show it, which an object that moves with the views does not do;
 * - it is not mirrored about the axis, as the shadow of a centred rod or tube is.
 * The rim of an object that is nearly centred passes both tests. It is told by its steps, of which
 * several in a row go the same way, and is left out of the profile. */
#include "recon/evidence/stripe_offsets.h"

#include "recon/evidence/statistics.h"
#include "sysmat/base/common.h"
#include "sysmat/base/gaps.h"

#include <math.h>

/* The widths, in bins, of running medians: of a profile's slope, of the slope beside a rim, and of
 * the bins' activity. */
enum { SLOPE_WIDTH = 9, BESIDE_RIM_WIDTH = 15, ACTIVITY_WIDTH = 21, WIDEST = 61 };
/* Bins on each side, within which estimates are compared. */
enum { REACH = 24 };
/* A stuck bin changes by less than this share of what its neighbours do. */
#define STUCK 0.1f
/* Bins at an end of the detector are air if they always read within this of 0. */
#define NEAR_AIR 0.1f
/* An erratic bin strays from between its neighbours by at least the first, and they would stray by
 * at most the second as a share of that if it were mended. Noise alone gives a share of 0.9. */
#define LEAST_STRAY 1e-3f
#define LEFT_OF_STRAY 0.25f
enum { LEAST_VIEWS = 32 };
/* A rim's steps stand out by this share of the profile's height, and by as much as stripes make
 * them rough. With few bins, all of that roughness may be the object's. */
#define LEAST_RIM 0.01
enum { RIM_REACH = 2, FEW_BINS = 40 };
/* Within so many bins of a rim, the net rise is at least this share of the rises and falls. */
enum { RETURN_REACH = 3 };
#define LEAST_NET 0.3f
/* The rises and falls of stripes add up to less than this share of the profile's height. */
#define MOST_TRAVEL 0.4
/* The ripple that is left at the end is taken out, up to so many times the median offset. It is
 * what a Gaussian of this deviation, in bins, would smooth away. */
#define MOST_RIPPLE 4
#define RIPPLE_DEVIATION 2.0
enum { RIPPLE_REACH = 8 };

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

static float median_or_zero(float *values, int count) {
    double median = sm_median(values, count);
    return isnan(median) ? 0 : (float)median;
}

/* Whether the steps about one nearly cancel, as they do across blurred or crowded stripes. A
 * thin tube's wall does so too, but it makes up much of the profile's height. */
static bool comes_back(const float *steps, const float *slope, int count, int at, double height) {
    float net = 0, travel = 0;
    const int last = SM_MIN(at + RETURN_REACH, count - 1);
    for (int i = SM_MAX(at - RETURN_REACH, 0); i <= last; i++) {
        net += steps[i] - slope[i];
        travel += fabsf(steps[i] - slope[i]);
    }
    return fabsf(net) < LEAST_NET * travel && travel < MOST_TRAVEL * height;
}

/* Marks the steps at an object's rim. A stripe's edge is a single step, which a median of three
 * does not keep. `own` and `beside` are scratch. */
static void find_rims(const float *steps, int bins, float *own, float *beside, bool *is_rim) {
    const int count = bins - 1;
    double roughness = 0;
    if (bins >= FEW_BINS) {
        for (int i = 0; i < count - 2; i++)
            own[i] = fabsf(steps[i] - 2 * steps[i + 1] + steps[i + 2]);
        roughness = median_or_zero(own, count - 2);
    }
    running_median(steps, count, 3, own);
    running_median(steps, count, BESIDE_RIM_WIDTH, beside);
    double level = 0, lowest = 0, highest = 0;
    for (int i = 0; i < count; i++) {
        level += own[i];
        lowest = fmin(lowest, level);
        highest = fmax(highest, level);
    }
    const double least = LEAST_RIM * (highest - lowest) + roughness;
    for (int i = 0; i < count; i++) {
        if (fabsf(own[i] - beside[i]) <= least)
            continue;
        if (bins >= FEW_BINS && comes_back(steps, beside, count, i, highest - lowest))
            continue;
        const int last = SM_MIN(i + RIM_REACH, count - 1);
        for (int near = SM_MAX(i - RIM_REACH, 0); near <= last; near++)
            is_rim[near] = true;
    }
}

/* ---- Stuck bins ---- */

/* How far each bin strays from between the views on either side. That is mostly its noise, and
 * little of an object's motion. */
static void measure_activity(sm_sinogram sinogram, float *activity) {
    for (int view = 1; view < sinogram.views - 1; view++) {
        const float *line = sinogram.values + view * sinogram.pitch;
        for (int bin = 0; bin < sinogram.bins; bin++) {
            float change =
                fabsf(2 * line[bin] - line[bin - sinogram.pitch] - line[bin + sinogram.pitch]);
            activity[bin] += isnan(change) ? 0 : change;
        }
    }
}

/* A narrow margin of air is far stiller than the rim beside it. */
static bool is_air(sm_sinogram sinogram, int bin) {
    for (int view = 0; view < sinogram.views; view++)
        if (fabsf(sinogram.values[view * sinogram.pitch + bin]) > NEAR_AIR)
            return false;
    return true;
}

int sm_fill_stuck_bins(sm_context *context, sm_pool *scratch, sm_sinogram sinogram) {
    float *activity = sm_new(context, scratch, sinogram.bins, float);
    float *usual = sm_new(context, scratch, sinogram.bins, float);
    if (!activity || !usual)
        return 0;
    measure_activity(sinogram, activity);
    running_median(activity, sinogram.bins, ACTIVITY_WIDTH, usual);
    int stuck = 0, first = 0, end = sinogram.bins;
    const int widest_margin = SM_MIN(ACTIVITY_WIDTH, sinogram.bins) / 2;
    while (first < widest_margin && is_air(sinogram, first))
        first++;
    while (sinogram.bins - end < widest_margin && is_air(sinogram, end - 1))
        end--;
    for (int bin = first; bin < end; bin++) {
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

/* As find_rims does, of the mean of all views. NULL on failure. */
static const bool *rims_of_mean(sm_context *context, sm_pool *scratch, sm_sinogram sinogram) {
    const int bins = sinogram.bins;
    float *steps = sm_new(context, scratch, bins, float);
    float *spare = sm_new(context, scratch, 2 * (int64_t)bins, float);
    bool *is_rim = sm_new(context, scratch, bins, bool);
    if (!steps || !spare || !is_rim || bins < 2)
        return NULL;
    const float share = 1 / (float)sinogram.views;
    for (int view = 0; view < sinogram.views; view++) {
        const float *line = sinogram.values + view * sinogram.pitch;
        for (int bin = 0; bin < bins - 1; bin++) {
            float step = line[bin + 1] - line[bin];
            steps[bin] += isnan(step) ? 0 : share * step;
        }
    }
    find_rims(steps, bins, spare, spare + bins, is_rim);
    return is_rim;
}

/* An error in one bin bends each neighbour by half as much the other way. The edge of an object
 * does not, unless it stays within a bin or two. */
int sm_fill_erratic_bins(sm_context *context, sm_pool *scratch, sm_sinogram sinogram,
                         double center) {
    const int bins = sinogram.bins;
    float *bends = sm_new(context, scratch, bins, float);
    float *usual = sm_new(context, scratch, bins, float);
    float *stray = sm_new(context, scratch, bins, float);
    float *left = sm_new(context, scratch, bins, float);
    const bool *is_rim = rims_of_mean(context, scratch, sinogram);
    if (!is_rim || !bends || !usual || !stray || !left || sinogram.views < LEAST_VIEWS)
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
            fabs(bin - center) < 1 || is_rim[bin])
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

/* The profile of these steps, less its slope and its rims. A running median would keep a stripe
 * that lies on a steeper slope. `slope` is scratch. */
static void find_level(const float *steps, const bool *is_rim, int bins, float *slope,
                       float *level) {
    running_median(steps, bins - 1, SLOPE_WIDTH, slope);
    level[0] = 0;
    for (int i = 0; i < bins - 1; i++)
        level[i + 1] = level[i] + (is_rim[i] ? 0 : steps[i] - slope[i]);
}

/* What stands out from that profile. */
static void find_relief(const float *level, int bins, int width, float *relief) {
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

/* How far a bin lies above the cubic through two bins on each side; 0 at the detector's ends. */
static float spike_at(const float *steps, int bins, int bin) {
    if (bin < 2 || bin > bins - 3)
        return 0;
    return (3 * (steps[bin - 1] - steps[bin]) - (steps[bin - 2] - steps[bin + 1])) / 6;
}

/* Whether a bin stands out alone from smooth neighbours, in all parts of the scan, and nothing like
 * it lies near its mirror image. */
static bool is_lone_stripe(const float *const *steps, int bins, int bin, double center) {
    const float *whole = steps[WHOLE], spike = spike_at(whole, bins, bin);
    const double opposite = round(2 * center - bin);
    if (spike == 0 || !(opposite >= 2 && opposite <= bins - 3))
        return false;
    const float left =
        fabsf(whole[bin - 1] - spike - whole[bin - 2]) + fabsf(whole[bin] + spike - whole[bin + 1]);
    bool is_lone = left < 0.5f * fabsf(spike);
    for (int part = 0; part < FIFTHS; part++)
        is_lone &= fabsf(spike_at(steps[part], bins, bin) / spike - 1) < 0.5f;
    for (int i = -RIM_REACH; i <= RIM_REACH; i++)
        is_lone &= spike_at(whole, bins, (int)opposite + i) / spike < 0.3f;
    return is_lone;
}

/* The profile leaves out the rims, so their stripes are found one by one. */
static void find_stripes_on_rims(const float *const *steps, const bool *is_rim, int bins,
                                 double center, float *found) {
    for (int bin = 1; bin < bins; bin++)
        if ((is_rim[bin - 1] || is_rim[bin]) && is_lone_stripe(steps, bins, bin, center))
            found[bin] = spike_at(steps[WHOLE], bins, bin);
}

/* Moves what has been found from the steps to the offsets. */
static void take_out(const float *found, int bins, float *const *steps, float *offsets) {
    for (int bin = 0; bin < bins; bin++)
        offsets[bin] += found[bin];
    for (int part = 0; part < PARTS; part++)
        for (int bin = 0; bin < bins - 1; bin++)
            steps[part][bin] -= found[bin + 1] - found[bin];
}

/* Medians leave a ripple, and leave the stripes near the axis, which are their own mirror images.
 * Where most bins have shown a stripe, whatever is as fine and as faint is one too. Data with no
 * stripes have a median offset of about 0, and so stay as they are. `spare` is scratch. */
static void add_ripple(const float *level, int bins, float *spare, float *offsets) {
    for (int bin = 0; bin < bins; bin++)
        spare[bin] = fabsf(offsets[bin]);
    const double most = MOST_RIPPLE * median_or_zero(spare, bins);
    double weights[2 * RIPPLE_REACH + 1], total = 0;
    for (int i = 0; i < SM_COUNT(weights); i++) {
        weights[i] = exp(-0.5 * pow((i - RIPPLE_REACH) / RIPPLE_DEVIATION, 2));
        total += weights[i];
    }
    for (int bin = 0; bin < bins; bin++) {
        double smooth = 0;
        for (int i = 0; i < SM_COUNT(weights); i++)
            smooth += weights[i] * level[reflected(bin + i - RIPPLE_REACH, bins)];
        offsets[bin] += (float)fmin(fmax(level[bin] - smooth / total, -most), most);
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
    bool *is_rim = sm_new(context, scratch, bins, bool);
    float *level = sm_new(context, scratch, bins, float);
    float *offsets = sm_new(context, scratch, bins, float);
    if (!offsets || bins < 2)
        return offsets;
    find_steps(context, scratch, sinogram, steps);
    find_rims(steps[WHOLE], bins, level, spare, is_rim);
    find_stripes_on_rims((const float *const *)steps, is_rim, bins, center, found);
    take_out(found, bins, steps, offsets);
    for (int scale = 0; scale < SM_COUNT(scales); scale++) {
        for (int part = 0; part < PARTS; part++) {
            find_level(steps[part], is_rim, bins, spare, level);
            find_relief(level, bins, scales[scale].width, reliefs[part]);
        }
        mirror(reliefs[WHOLE], bins, center, spare);
        keep_stripes((const float *const *)reliefs, spare, bins, scales[scale].window, found);
        take_out(found, bins, steps, offsets);
    }
    find_level(steps[WHOLE], is_rim, bins, spare, level);
    add_ripple(level, bins, spare, offsets);
    return offsets;
}
