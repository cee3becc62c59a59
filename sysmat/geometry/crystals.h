/* PET scanners that are given by their crystals' places.
 *
 * Crystals that stand above one another form a column. Where every column has a crystal in every
 * ring, a line is a chord between two columns times a pair of rings, as in a cylinder. Otherwise
 * each crystal is a column of its own, in one ring. */
#ifndef SYSMAT_GEOMETRY_CRYSTALS_H
#define SYSMAT_GEOMETRY_CRYSTALS_H

#include "sysmat/base/pool.h"
#include "sysmat/geometry/geometry.h"
#include "sysmat/geometry/nearest.h"

/* --crystals lists x, y, z and the efficiency of each. */
enum { SM_CRYSTAL_FIELDS = 4, SM_MOST_CRYSTALS = 1 << 20 };

typedef struct {
    int count, columns, rings; /* `count` is 0 for an ideal cylinder */
    double (*places)[3];
    float *efficiencies;
    int *column_of, *level_of; /* a level is a height that some crystal has */
    int *at;                   /* [ring][column] */
    double *ring_z;            /* 0, where the one ring is not level */
    sm_point_tree tree;
    double spacing; /* from a crystal to its nearest neighbour, on average */
    double inner_radius, outer_radius, low, high;
    bool is_mirrored; /* along z */
    /* Once the scan is built: */
    int *chord_of;  /* [column][column]: view * bins + bin, or -1 */
    int (*ends)[2]; /* [chord]: its columns; -1 where a view has fewer chords than bins */
    int *images;    /* [mirror][symmetry][column]: the column that it becomes, or -1 */
} sm_crystals;

/* Places that differ from symmetric ones only by rounding are made symmetric. */
bool sm_read_crystals(sm_context *context, sm_pool *pool, const sm_geometry *geometry,
                      sm_crystals *out);

/* The fewest rings after which they repeat, by a whole number of planes unless `plane` is 0; or 0.
 */
int sm_ring_period(const sm_crystals *self, double plane);

static inline int sm_ring_of(const sm_crystals *self, int crystal) {
    return self->rings > 1 ? self->level_of[crystal] : 0;
}

#endif
