#include "sysmat/geometry/coverage.h"

#include <math.h>
#include <stdlib.h>

#define SAME_ANGLE 1e-4
/* A gap is a hole if it is over twice any other, or this wide and far above those around it. */
#define LEAST_OF_MANY_HOLES 10

typedef struct {
    double angle;
    int view;
} entry;

static double wrap(double angle, double period) {
    return angle - period * floor(angle / period);
}

static int ascending(const void *left, const void *right) {
    const entry *a = left, *b = right;
    return a->angle != b->angle ? (a->angle > b->angle) - (a->angle < b->angle) : a->view - b->view;
}

/* `index` may lie one turn to either side. */
static int turned(const sm_coverage *self, int index) {
    return (index + self->count) % self->count;
}

double sm_gap_after(const sm_coverage *coverage, int index) {
    index = turned(coverage, index);
    return index + 1 < coverage->count
               ? coverage->angles[index + 1] - coverage->angles[index]
               : coverage->angles[0] + coverage->period - coverage->angles[index];
}

static void find_holes(sm_coverage *self) {
    double widest = 0, second = 0;
    for (int i = 0; i < self->count; i++) {
        second = fmax(second, fmin(widest, sm_gap_after(self, i)));
        widest = fmax(widest, sm_gap_after(self, i));
    }
    self->is_whole = true;
    for (int i = 0; self->count > 1 && i < self->count; i++) {
        double gap = sm_gap_after(self, i);
        double around = fmax(fmax(sm_gap_after(self, i - 1), sm_gap_after(self, i + 1)),
                             self->period / self->count);
        self->ends_arc[i] =
            gap > 2 * second + SAME_ANGLE || (gap > LEAST_OF_MANY_HOLES && gap > 4 * around);
        self->is_whole &= !self->ends_arc[i];
    }
}

/* What a distinct angle stands for on one `side`, -1 or 0: half the gap or, beside a hole, half of
 * the step on its other side. */
static double half_step(const sm_coverage *self, int index, int side) {
    int own = turned(self, index + side), other = turned(self, index - 1 - side);
    return sm_gap_after(self, self->ends_arc[own] ? other : own) / 2;
}

static void measure_arcs(sm_coverage *self) {
    for (int i = 0; i < self->count; i++)
        self->before[i] = self->after[i] = INFINITY;
    for (int step = 0; step < 2 * self->count; step++) {
        int up = step % self->count, last = turned(self, up - 1), down = self->count - 1 - up;
        self->before[up] = self->ends_arc[last] ? half_step(self, up, -1)
                                                : self->before[last] + sm_gap_after(self, last);
        self->after[down] = self->ends_arc[down]
                                ? half_step(self, down, 0)
                                : self->after[turned(self, down + 1)] + sm_gap_after(self, down);
    }
}

bool sm_find_coverage(sm_context *context, sm_pool *pool, const double *angles, int views,
                      double period, sm_coverage *out) {
    entry *sorted = sm_new(context, pool, views, entry);
    int *starts = sm_new(context, pool, views + 1, int);
    *out = (sm_coverage){.period = period,
                         .angles = sm_new(context, pool, views, double),
                         .view = sm_new(context, pool, views, int),
                         .ends_arc = sm_new(context, pool, views, bool),
                         .before = sm_new(context, pool, views, double),
                         .after = sm_new(context, pool, views, double),
                         .shares = sm_new(context, pool, views, double)};
    if (!sm_ok(context))
        return false;
    for (int view = 0; view < views; view++) {
        double angle = wrap(angles[view], period);
        sorted[view] = (entry){period - angle < SAME_ANGLE ? 0 : angle, view};
    }
    qsort(sorted, (size_t)views, sizeof *sorted, ascending);
    for (int i = 0; i < views; i++) {
        if (i == 0 || sorted[i].angle - out->angles[out->count - 1] > SAME_ANGLE) {
            out->view[out->count] = sorted[i].view;
            out->angles[out->count++] = sorted[i].angle;
        }
        starts[out->count] = i + 1;
    }
    find_holes(out);
    measure_arcs(out);
    for (int i = 0; i < out->count; i++) {
        double share = half_step(out, i, -1) + half_step(out, i, 0);
        out->total += share;
        for (int at = starts[i]; at < starts[i + 1]; at++)
            out->shares[sorted[at].view] = share / (starts[i + 1] - starts[i]);
    }
    return true;
}

int sm_angle_before(const sm_coverage *coverage, double angle, double *past) {
    double wrapped = wrap(angle, coverage->period);
    int low = 0, high = coverage->count;
    while (low < high) {
        int middle = low + (high - low) / 2;
        if (coverage->angles[middle] <= wrapped)
            low = middle + 1;
        else
            high = middle;
    }
    int index = turned(coverage, low - 1);
    *past = wrapped - coverage->angles[index] + (low ? 0 : coverage->period);
    return index;
}

double sm_depth_in_arc(const sm_coverage *coverage, double angle) {
    double past = 0;
    int index = sm_angle_before(coverage, angle, &past);
    if (past <= coverage->after[index])
        return fmin(coverage->before[index] + past, coverage->after[index] - past);
    return fmax(
        coverage->before[turned(coverage, index + 1)] - (sm_gap_after(coverage, index) - past), 0);
}

bool sm_unwrap_angles(double *angles, int64_t count) {
    int64_t rising = 0, falling = 0, jumps = 0;
    double least = INFINITY, most = -INFINITY;
    for (int64_t i = 0; i < count; i++) {
        double step = i > 0 ? angles[i] - angles[i - 1] : 0;
        rising += remainder(step, 360) > SAME_ANGLE;
        falling += remainder(step, 360) < -SAME_ANGLE;
        jumps += fabs(step) > 180 + SAME_ANGLE;
        least = fmin(least, angles[i]);
        most = fmax(most, angles[i]);
    }
    if (jumps == 0 || (rising > 0 && falling > 0) || most - least > 360 + SAME_ANGLE)
        return false;
    for (int64_t i = 1; i < count; i++)
        angles[i] -= 360 * round((angles[i] - angles[i - 1]) / 360);
    return true;
}
