#include "sysmat/geometry/crystals.h"

#include <math.h>
#include <stdlib.h>

/* Of the scanner's size: what float32 may have done to a place. */
#define ROUNDING 1e-6

typedef struct {
    double key[2];
    int number;
} keyed;

static int compare_keys(const void *a, const void *b) {
    const keyed *first = a, *second = b;
    int which = first->key[0] == second->key[0];
    return (first->key[which] > second->key[which]) - (first->key[which] < second->key[which]);
}

static double slack(const sm_crystals *self) {
    return ROUNDING * fmax(self->outer_radius, fmax(self->high, -self->low));
}

/* Gives magnitudes on `axes` axes, from `first` on, one value where they all but agree. */
static void snap(sm_crystals *self, keyed *keys, int first, int axes) {
    int count = self->count * axes;
    for (int i = 0; i < count; i++)
        keys[i] = (keyed){{fabs(self->places[i / axes][first + i % axes])}, i};
    qsort(keys, (size_t)count, sizeof *keys, compare_keys);
    double value = 0;
    for (const keyed *at = keys; at < keys + count; at++) {
        double *own = &self->places[at->number / axes][first + at->number % axes];
        value = at->key[0] - value > slack(self) ? at->key[0] : value;
        *own = *own < 0 ? 0 - value : value;
    }
}

/* Numbers the distinct values of those axes, in order, and returns how many there are. */
static int classify(const sm_crystals *self, keyed *keys, int first, int axes, int *class_of) {
    for (int i = 0; i < self->count; i++)
        keys[i] = (keyed){{self->places[i][first], self->places[i][first + axes - 1]}, i};
    qsort(keys, (size_t)self->count, sizeof *keys, compare_keys);
    int last = 0;
    for (int i = 0; i < self->count; i++)
        class_of[keys[i].number] = last += i > 0 && compare_keys(keys + i - 1, keys + i) != 0;
    return last + 1;
}

static void arrange(sm_crystals *self, keyed *keys) {
    snap(self, keys, 0, 2);
    snap(self, keys, 2, 1);
    self->columns = classify(self, keys, 0, 2, self->column_of);
    self->rings = classify(self, keys, 2, 1, self->level_of);
    if ((int64_t)self->columns * self->rings != self->count || self->rings > 1024) {
        self->rings = 1;
        for (self->columns = 0; self->columns < self->count; self->columns++)
            self->column_of[self->columns] = self->columns;
    }
    for (int i = 0; i < self->count; i++) {
        self->at[sm_ring_of(self, i) * self->columns + self->column_of[i]] = i;
        self->ring_z[sm_ring_of(self, i)] = self->rings > 1 ? self->places[i][2] : 0;
    }
    self->is_mirrored = true;
    for (int ring = 0; ring < self->rings; ring++)
        self->is_mirrored &= self->ring_z[ring] == -self->ring_z[self->rings - 1 - ring];
}

bool sm_read_crystals(sm_context *context, sm_pool *pool, const sm_geometry *geometry,
                      sm_crystals *out) {
    sm_pool scratch = {0};
    int64_t numbers = geometry->crystals.value.count;
    const double *list = sm_value(geometry->crystals).values;
    int count = (int)SM_MIN(numbers / SM_CRYSTAL_FIELDS, SM_MOST_CRYSTALS + 1);
    if (!list || numbers % SM_CRYSTAL_FIELDS || count < 2 || count > SM_MOST_CRYSTALS)
        sm_bad_usage(context,
                     "--crystals takes from 2 to %d crystals, each with x, y, z and an efficiency",
                     SM_MOST_CRYSTALS);
    *out = (sm_crystals){.count = count,
                         .places = sm_allocate(context, pool, (size_t)count, sizeof(double[3])),
                         .efficiencies = sm_new(context, pool, count, float),
                         .column_of = sm_new(context, pool, count, int),
                         .level_of = sm_new(context, pool, count, int),
                         .at = sm_new(context, pool, count, int),
                         .ring_z = sm_new(context, pool, count, double),
                         .inner_radius = INFINITY,
                         .low = INFINITY,
                         .high = -INFINITY};
    keyed *keys = sm_new(context, &scratch, 2 * count, keyed);
    for (int i = 0; keys && list && i < count; i++, list += SM_CRYSTAL_FIELDS) {
        if (!(fabs(list[0]) + fabs(list[1]) + fabs(list[2]) + list[3] < 1e9 && list[3] >= 0))
            sm_bad_input(context, "crystal %d (from 0) has an impossible place or efficiency", i);
        for (int axis = 0; axis < 3; axis++)
            out->places[i][axis] = list[axis];
        out->efficiencies[i] = (float)list[3];
        out->inner_radius = fmin(out->inner_radius, hypot(list[0], list[1]));
        out->outer_radius = fmax(out->outer_radius, hypot(list[0], list[1]));
        out->low = fmin(out->low, list[2]);
        out->high = fmax(out->high, list[2]);
    }
    if (keys && sm_ok(context)) {
        arrange(out, keys);
        out->tree = sm_plant_tree(context, pool, out->places[0], count);
    }
    for (int i = 0; i < out->tree.count && sm_ok(context); i++) {
        double distance = INFINITY;
        int other = sm_nearest(&out->tree, out->places[i], i, &distance);
        if (distance == 0)
            sm_bad_input(context, "crystals %d and %d (from 0) lie in the same place", i, other);
        out->spacing += distance / count;
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

int sm_ring_period(const sm_crystals *self, double plane) {
    const double *z = self->ring_z;
    for (int period = 1; period <= self->rings / 2; period++) {
        int repeats = (self->rings - 1) / period, last = repeats * period, ring = period;
        double length = (z[last] - z[0]) / repeats;
        length = plane > 0 ? round(length / plane) * plane : length;
        for (; ring < self->rings; ring++) {
            int shifts = ring / period;
            if (fabs(z[ring] - z[ring % period] - shifts * length) > 2 * slack(self))
                break;
        }
        if (ring == self->rings)
            return period;
    }
    return 0;
}
