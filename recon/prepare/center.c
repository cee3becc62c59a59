/* A ray measured from the opposite side falls on the bin that mirrors its own about the axis, so
 * the axis is the mirror that makes such pairs agree best. */
#include "recon/prepare/center.h"

#include "sysmat/base/gaps.h"
#include "sysmat/geometry/coverage.h"

#include "sysmat/model/beam.h"
#include <math.h>
#include <stdlib.h>

enum { MOST_VIEWS = 48, MOST_TRIALS = 600, MOST_SLICES = 5, LEAST_OVERLAP = 5, LEAST_PAIRS = 8 };

typedef struct {
    const sm_sinograms *data;
    sm_coverage coverage;
    float *values; /* [slice][view][bin], of the slices that are used */
    int slices, tried;
    double angles[MOST_VIEWS]; /* at which views are compared with their opposites */
} search;

static double value_of(const sm_sinograms *data, int view, int slice, int bin) {
    return data
        ->values[view * data->view_stride + slice * data->slice_stride + bin * data->bin_stride];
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

/* Of those with the most in them, the nearest to the middle: in a cone only that has opposite rays.
 */
static void take_slices(sm_context *context, sm_pool *pool, search *self) {
    const sm_sinograms *data = self->data;
    double *structure = sm_new(context, pool, data->slices, double), most = -INFINITY;
    int64_t each = (int64_t)data->views * data->bins;
    self->values = sm_new(context, pool, each * SM_MIN(data->slices, MOST_SLICES), float);
    for (int slice = 0; self->values && slice < data->slices; slice++)
        most = fmax(most, structure[slice] = structure_of(data, slice));
    for (int i = 0; self->values && i <= data->slices && self->slices < MOST_SLICES; i++) {
        int slice = data->slices / 2 + (i % 2 ? -(i + 1) / 2 : i / 2);
        if (slice < 0 || slice >= data->slices || structure[slice] < most - fabs(most) / 2)
            continue;
        float *line = self->values + each * self->slices++;
        for (int view = 0; view < data->views; view++, line += data->bins) {
            for (int bin = 0; bin < data->bins; bin++) {
                double value = value_of(data, view, slice, bin);
                line[bin] = isfinite(value) ? (float)value : NAN;
            }
            sm_bridge_gaps(line, data->bins);
        }
    }
}

/* Two views, and how far an angle lies from the first towards the second. */
typedef struct {
    int views[2];
    double share; /* NaN if the angle is more than a step outside the scan */
} blend;

static blend blend_at(const sm_coverage *coverage, double angle) {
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
    return (blend){{coverage->view[index], coverage->view[(index + 1) % count]},
                   fabs(share - 0.5) < 1.51 ? share : NAN};
}

static double blended(const search *self, blend at, int slice, int bin) {
    const sm_sinograms *data = self->data;
    const float *column = self->values + (int64_t)slice * data->views * data->bins + bin;
    double first = column[(int64_t)at.views[0] * data->bins];
    return first + at.share * (column[(int64_t)at.views[1] * data->bins] - first);
}

/* A half turn has no opposite views, only its two ends a step apart. They meet half way. */
static void choose_angles(search *self) {
    const sm_coverage *coverage = &self->coverage;
    int usable = 0;
    for (int pass = 0; pass < 2; pass++) {
        for (int i = 0, seen = 0; i < coverage->count; i++) {
            if (!(fabs(blend_at(coverage, coverage->angles[i] + 180).share - 0.5) < 0.51))
                continue;
            usable += pass == 0;
            if (pass == 1 && (int64_t)seen++ * MOST_VIEWS >= (int64_t)self->tried * usable &&
                self->tried < MOST_VIEWS)
                self->angles[self->tried++] = coverage->angles[i];
        }
    }
    for (int i = 0; !usable && !self->tried && i < coverage->count; i++)
        if (coverage->ends_arc[i])
            self->angles[self->tried++] =
                coverage->angles[i] + (sm_gap_after(coverage, i) - 180) / 2;
}

typedef struct {
    double cost, pairs;
} trial;

/* The pairs' squared difference as a share of their variance, so that empty margins do not win. */
static trial try_axis(const search *self, int doubled) {
    const sm_sinograms *data = self->data;
    int first = SM_MAX(doubled - (data->bins - 1), 0), last = SM_MIN(doubled, data->bins - 1);
    double pairs = 0, sums[MOST_SLICES] = {0}, squares = 0, differences = 0;
    for (int i = 0; i < self->tried; i++) {
        blend near = blend_at(&self->coverage, self->angles[i]),
              far = blend_at(&self->coverage, self->angles[i] + 180);
        for (int bin = first; bin <= last; bin++) {
            double across = (bin - doubled / 2.0) * data->fan_pitch;
            if (data->fan_pitch != 0)
                far = blend_at(&self->coverage,
                               self->angles[i] + 180 -
                                   2 * (data->is_curved ? across : atan(across)) * 180 / SM_PI);
            /* A bin that mirrors itself would agree with itself through any stripe. */
            if (isnan(near.share + far.share) || 2 * bin == doubled)
                continue;
            pairs++;
            for (int slice = 0; slice < self->slices; slice++) {
                double own = blended(self, near, slice, bin),
                       other = blended(self, far, slice, doubled - bin);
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
                   pairs * self->slices};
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
    sm_axis found = {NAN, 0, cost};
    /* Among unrelated pairs, the best of many mirrors is a few deviations below 1. */
    if (!(cost < fmax(1 - 9 * chance, 0.03)))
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
#pragma omp parallel for schedule(dynamic, 8) num_threads(sm_threads(context))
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
    take_slices(context, &scratch, &self);
    if (sm_find_coverage(context, &scratch, data->angles, data->views, 360, &self.coverage) &&
        self.coverage.count > 1) {
        choose_angles(&self);
        try_axes(context, &self, trials, count);
        found = judge(trials, count);
    }
    sm_pool_free(&scratch);
    return found;
}

/* The centre of mass moves on c + a cos(angle) + b sin(angle). */
double sm_center_by_mass(const sm_sinograms *data) {
    double normal[3][3] = {{0}}, right[3] = {0};
    for (int view = 0; view < data->views; view++) {
        double mass = 0, moment = 0, angle = data->angles[view] * SM_PI / 180,
               terms[] = {1, cos(angle), sin(angle)};
        for (int i = 0; i < data->slices * data->bins; i++) {
            double value = value_of(data, view, i / data->bins, i % data->bins);
            mass += isfinite(value) ? value : 0;
            moment += isfinite(value) ? value * (i % data->bins) : 0;
        }
        if (!(mass > 0))
            return NAN;
        for (int i = 0; i < 3; i++) {
            right[i] += terms[i] * moment / mass;
            for (int k = 0; k < 3; k++)
                normal[i][k] += terms[i] * terms[k];
        }
    }
    double whole = sm_determinant(normal[0], normal[1], normal[2]),
           center = sm_determinant(right, normal[1], normal[2]) / whole;
    return whole > 0.004 * pow(data->views, 3) && center > 0 && center < data->bins - 1 ? center
                                                                                        : NAN;
}
