/* The way that is left is taken to be at least that of the last third of the steps. Where steps
 * shrink slowly, it is more. If the distance falls as a power of the count k, the way from 2k/3 to
 * k is a fixed share r of the way from 4k/9 to 2k/3, and r / (1 - r) times it is left. */
#include "solvers/base/approach.h"

#include <math.h>

enum { LEAST_STEPS = 6, LEAST_WINDOW = 3 };
#define GREATEST_SHARE 0.9
#define SAFETY 2

void sm_begin_approach(sm_approach *self) {
    *self = (sm_approach){.distance = INFINITY};
}

/* The way of the last `count` steps, of which the earliest may count in part. */
static double recent_way(const sm_approach *self, double count) {
    double way = 0;
    for (int back = 0; back < count; back++)
        way += fmin(count - back, 1) * self->lengths[((int)self->steps - 1 - back) % SM_STEPS_KEPT];
    return way;
}

void sm_note_step(sm_approach *self, double length, double least) {
    self->lengths[(int)self->steps % SM_STEPS_KEPT] = length;
    self->steps++;
    if (self->steps < LEAST_STEPS)
        return;
    double steps = fmin(self->steps, SM_STEPS_KEPT);
    double late = recent_way(self, steps / 3), early = recent_way(self, steps * 5 / 9) - late;
    double share = late < GREATEST_SHARE * early ? late / early : GREATEST_SHARE;
    double estimate =
        fmax(recent_way(self, fmax(steps / 3, LEAST_WINDOW)), SAFETY * late * share / (1 - share));
    self->distance = isfinite(late + least) ? fmax(estimate, least) : INFINITY;
}
