/* A ray measured from the opposite side falls on the bin that mirrors its own about the axis, so
 * the axis is the mirror that makes such pairs agree best. */
#include "recon/prepare/center.h"

#include "sysmat/base/gaps.h"
#include "sysmat/geometry/coverage.h"

#include "sysmat/model/beam.h"
#include <math.h>
#include <stdlib.h>

enum { MOST_VIEWS = 48, MOST_TRIALS = 600, MOST_SLICES = 5, LEAST_OVERLAP = 5, LEAST_PAIRS = 8 };
/* A helix never comes round to where it was, so its angles lie on a circle of many turns. */
#define HELIX_PERIOD 36e5
/* Degrees that a half turn may lack, and its ends still be compared. */
#define WIDEST_SEAM 8.0

/* Two views, and how far an angle lies from the first towards the second. */
typedef struct {
    int views[2];
    double share; /* NaN if the angle is too far outside the scan */
} blend;

typedef struct {
    const sm_sinograms *data;
    sm_coverage coverage;
    /* [slice][view][bin], of the slices that are used: the rays, and their opposites. */
    float *values, *opposites;
    /* In a fan, where each ray's opposite lies: [tried angle][bins + half bins from the axis]. */
    blend *fan_blends;
    int slices, tried;
    bool joins_ends;           /* of a half turn, as it has no opposite views */
    double angles[MOST_VIEWS]; /* at which views are compared with their opposites */
} search;

static int64_t index_of(const sm_sinograms *data, int view, int slice, int bin) {
    return view * data->view_stride + slice * data->slice_stride + bin * data->bin_stride;
}

static double value_of(const sm_sinograms *data, int view, int slice, int bin) {
    return data->values[index_of(data, view, slice, bin)];
}

/* The covariance of neighbouring bins, to which noise adds nothing. */
static double structure_of(const sm_sinograms *data, int slice) {
    double count = 0, sum = 0, products = 0;
    for (int view = 0; view < data->views; view += data->views / 16 + 1) {
        for (int bin = 1; bin < data->bins; bin++) {
            double a = value_of(data, view, slice, bin - 1), b = value_of(data, view, slice, bin);
            if (isfinite(a + b)) {
                count++;
                sum += (a + b) / 2;
                products += a * b;
            }
        }
    }
    return count > 0 ? products / count - pow(sum / count, 2) : 0;
}

static void copy_slice(sm_context *context, const sm_sinograms *data, const float *from, int slice,
                       float *to) {
#pragma omp parallel for num_threads(sm_threads(context))
    for (int view = 0; view < data->views; view++) {
        float *line = to + (int64_t)view * data->bins;
        for (int bin = 0; bin < data->bins; bin++) {
            float value = from[index_of(data, view, slice, bin)];
            line[bin] = isfinite(value) ? value : NAN;
        }
        sm_bridge_gaps(line, data->bins);
    }
}

/* Makes room for so many slices. */
static bool open_search(sm_context *context, sm_pool *pool, search *self, int slices) {
    const sm_sinograms *data = self->data;
    int64_t count = (int64_t)data->views * data->bins * slices;
    self->opposites = self->values = sm_new(context, pool, count, float);
    if (data->half_turn_later)
        self->opposites = sm_new(context, pool, count, float);
    return sm_find_coverage(context, pool, data->angles, data->views,
                            data->half_turn_later ? HELIX_PERIOD : 360, &self->coverage) &&
           self->coverage.count > 1;
}

static void take_slice(sm_context *context, search *self, int slice) {
    const sm_sinograms *data = self->data;
    int64_t at = (int64_t)data->views * data->bins * self->slices++;
    copy_slice(context, data, data->values, slice, self->values + at);
    if (data->half_turn_later)
        copy_slice(context, data, data->half_turn_later, slice, self->opposites + at);
}

/* Of those with the most in them, the nearest to the middle: in a cone only that has opposite rays.
 */
static void take_slices(sm_context *context, sm_pool *pool, search *self) {
    const sm_sinograms *data = self->data;
    double *structure = sm_new(context, pool, data->slices, double), most = -INFINITY;
    for (int slice = 0; structure && slice < data->slices; slice++)
        most = fmax(most, structure[slice] = structure_of(data, slice));
    for (int i = 0; structure && i <= data->slices && self->slices < MOST_SLICES; i++) {
        int slice = data->slices / 2 + (i % 2 ? -(i + 1) / 2 : i / 2);
        if (slice < 0 || slice >= data->slices || structure[slice] < most - fabs(most) / 2)
            continue;
        take_slice(context, self, slice);
    }
}

static blend blend_at(const search *self, double angle) {
    const sm_coverage *coverage = &self->coverage;
    double past = 0;
    int count = coverage->count, index = sm_angle_before(coverage, angle, &past);
    bool is_outside = coverage->ends_arc[index];
    if (is_outside && past < sm_gap_after(coverage, index) / 2) {
        past += sm_gap_after(coverage, index - 1);
        index = (index + count - 1) % count;
    } else if (is_outside) {
        past -= sm_gap_after(coverage, index);
        index = (index + 1) % count;
    }
    double share = past / sm_gap_after(coverage, index);
    double outside = (fabs(share - 0.5) - 0.5) * sm_gap_after(coverage, index);
    if (fabs(share - 0.5) >= 1.51)
        share = self->joins_ends && outside < WIDEST_SEAM / 2 ? sm_clamp(share, -1, 2) : NAN;
    return (blend){{coverage->view[index], coverage->view[(index + 1) % count]}, share};
}

static double blended(const sm_sinograms *data, const float *values, blend at, int slice, int bin) {
    const float *column = values + (int64_t)slice * data->views * data->bins + bin;
    double first = column[(int64_t)at.views[0] * data->bins];
    return first + at.share * (column[(int64_t)at.views[1] * data->bins] - first);
}

/* A half turn has no opposite views, only its two ends a step apart. They meet half way. */
static void choose_angles(search *self) {
    const sm_coverage *coverage = &self->coverage;
    int usable = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (int i = 0, seen = 0; i < coverage->count; i++) {
            if (!(fabs(blend_at(self, coverage->angles[i] + 180).share - 0.5) < 0.51))
                continue;
            usable += pass == 0;
            if (pass == 1 && (int64_t)seen++ * MOST_VIEWS >= (int64_t)self->tried * usable &&
                self->tried < MOST_VIEWS)
                self->angles[self->tried++] = coverage->angles[i];
        }
    }
    self->joins_ends = usable == 0;
    for (int i = 0; !usable && !self->tried && i < coverage->count; i++)
        if (coverage->ends_arc[i])
            self->angles[self->tried++] =
                coverage->angles[i] + (sm_gap_after(coverage, i) - 180) / 2;
}

static bool find_fan_blends(sm_context *context, sm_pool *pool, search *self) {
    const sm_sinograms *data = self->data;
    if (data->fan_pitch == 0)
        return sm_ok(context);
    const int64_t places = 2 * (int64_t)data->bins;
    self->fan_blends = sm_new(context, pool, self->tried * places, blend);
    if (!self->fan_blends)
        return false;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t place = 0; place < places; place++) {
        double across = (double)(place - data->bins) / 2 * data->fan_pitch;
        double turn = 2 * (data->is_curved ? across : atan(across)) * 180 / SM_PI;
        for (int i = 0; i < self->tried; i++)
            self->fan_blends[i * places + place] = blend_at(self, self->angles[i] + 180 - turn);
    }
    return true;
}

typedef struct {
    double cost, pairs, variance;
} trial;

/* The pairs' squared difference as a share of their variance, so that empty margins do not win. */
static trial try_axis(const search *self, int doubled) {
    const sm_sinograms *data = self->data;
    int first = SM_MAX(doubled - (data->bins - 1), 0), last = SM_MIN(doubled, data->bins - 1);
    double pairs = 0, sums[SM_MOST_COMPARED_SLICES] = {0}, squares = 0, differences = 0;
    for (int i = 0; i < self->tried; i++) {
        blend near = blend_at(self, self->angles[i]), far = blend_at(self, self->angles[i] + 180);
        for (int bin = first; bin <= last; bin++) {
            if (self->fan_blends)
                far = self->fan_blends[(2 * (int64_t)i + 1) * data->bins + (2 * bin - doubled)];
            /* A bin that mirrors itself would agree with itself through any stripe. */
            if (isnan(near.share + far.share) || 2 * bin == doubled)
                continue;
            pairs++;
            for (int slice = 0; slice < self->slices; slice++) {
                double own = blended(data, self->values, near, slice, bin),
                       other = blended(data, self->opposites, far, slice, doubled - bin);
                sums[slice] += own + other;
                squares += own * own + other * other;
                differences += (own - other) * (own - other);
            }
        }
    }
    double variance = squares;
    for (int slice = 0; slice < self->slices; slice++)
        variance -= sums[slice] * sums[slice] / (2 * fmax(pairs, 1));
    bool is_enough = last - first + 1 >= LEAST_OVERLAP &&
                     pairs >= fmax(LEAST_PAIRS, SM_MIN(data->bins / 4, 4 * MOST_VIEWS));
    return (trial){is_enough && variance > 1e-12 * squares ? differences / variance : INFINITY,
                   pairs * self->slices, variance / fmax(2 * pairs * self->slices, 1)};
}

/* A cost that few pairs bear out counts for less. */
static double score_of(trial found) {
    return found.cost + 0.5 / fmax(found.pairs, 1);
}

/* Whole and half bins mirror bins onto bins. A parabola through the best three refines them. */
static sm_axis judge(const trial *trials, int count) {
    int best = 0;
    for (int i = 0; i < count; i++)
        best = score_of(trials[i]) < score_of(trials[best]) ? i : best;
    double cost = trials[best].cost, chance = 1 / sqrt(fmax(trials[best].pairs, 1));
    sm_axis found = {.center = NAN,
                     .disagreement = cost,
                     .variance = trials[best].variance,
                     .pairs = trials[best].pairs};
    /* Among unrelated pairs, the best of many mirrors is a few deviations below 1. */
    if (!(cost < fmax(fmax(1 - 9 * chance, exp(-14 * chance)), 0.03)))
        return found;
    for (int i = 0; i < count; i++)
        if (score_of(trials[i]) < score_of(trials[best]) * (1 + chance))
            found.doubt = fmax(found.doubt, abs(i - best) / 2.0);
    double curvature =
        best > 0 && best + 1 < count ? trials[best - 1].cost - 2 * cost + trials[best + 1].cost : 0;
    if (curvature > 0 && isfinite(curvature))
        found.center =
            (best + (trials[best - 1].cost - trials[best + 1].cost) / (2 * curvature)) / 2;
    return found;
}

/* On a wide detector, every few first, and then all near the best of those. */
static void try_axes(sm_context *context, const search *self, trial *trials, int count) {
    int stride = self->tried > 4 ? count / MOST_TRIALS + 1 : 1, best = 0;
    for (int round = 0; round < (stride > 1 ? 2 : 1); round++) {
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
        for (int doubled = 0; doubled < count; doubled++)
            if (round ? abs(doubled - best) < 3 * stride : doubled % stride == 0)
                trials[doubled] = try_axis(self, doubled);
            else if (!round)
                trials[doubled] = (trial){INFINITY, 0};
        for (int i = 0; i < count; i++)
            best = score_of(trials[i]) < score_of(trials[best]) ? i : best;
    }
}

sm_axis sm_find_center(sm_context *context, const sm_sinograms *data) {
    sm_pool scratch = {0};
    search self = {.data = data};
    sm_axis found = {NAN, 0, INFINITY};
    int count = 2 * data->bins - 1;
    trial *trials = sm_new(context, &scratch, count, trial);
    if (open_search(context, &scratch, &self, SM_MIN(data->slices, MOST_SLICES))) {
        take_slices(context, &scratch, &self);
        choose_angles(&self);
        if (find_fan_blends(context, &scratch, &self)) {
            try_axes(context, &self, trials, count);
            found = judge(trials, count);
        }
    }
    sm_pool_free(&scratch);
    return found;
}

double sm_disagreement_near(sm_context *context, const sm_sinograms *data, double center) {
    sm_pool scratch = {0};
    search self = {.data = data};
    const int slices = SM_MIN(data->slices, SM_MOST_COMPARED_SLICES);
    double least = INFINITY;
    if (open_search(context, &scratch, &self, slices)) {
        for (int slice = 0; slice < slices; slice++)
            take_slice(context, &self, slice);
        choose_angles(&self);
    }
    if (self.slices > 0 && find_fan_blends(context, &scratch, &self)) {
        double costs[5];
        int best = 1;
#pragma omp parallel for num_threads(sm_threads(context))
        for (int i = 0; i < SM_COUNT(costs); i++)
            costs[i] = try_axis(&self, (int)round(2 * center) + i - 2).cost;
        for (int i = 2; i < SM_COUNT(costs) - 1; i++)
            best = costs[i] < costs[best] ? i : best;
        double slope = (costs[best + 1] - costs[best - 1]) / 2;
        double curvature = costs[best - 1] - 2 * costs[best] + costs[best + 1];
        least = fmin(costs[best], fmin(costs[best - 1], costs[best + 1]));
        if (isfinite(curvature) && 2 * fabs(slope) < curvature)
            least = fmax(least - slope * slope / (2 * curvature), least / 4);
    }
    sm_pool_free(&scratch);
    return least;
}
