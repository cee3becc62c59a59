/* Folding: one stored row stands for every matrix row that a symmetry of the grid turns it into.
 *
 * A lane is a symmetry of the plane, with or without the z mirror. Lane l of stored row r, shifted
 * s times along the axis, is matrix row sm_fold_target(r, l, s). It has the stored row's weights,
 * at the columns that sm_fold_column gives. */
#ifndef SYSMAT_FOLD_H
#define SYSMAT_FOLD_H

#include "sysmat/geometry/scan.h"
#include "sysmat/model/symmetry.h"

enum { SM_MOST_FOLD_LANES = 16, SM_MOST_SHIFTS = 1024, SM_MOST_PLANES = 4096 };

typedef struct {
    int order;                   /* 1, 2, 4 or 8 */
    int elements[SM_SYMMETRIES]; /* a group, in ascending order */
    int mirrors;                 /* 2 with the z mirror, else 1 */
    int lanes;                   /* lane = mirror * order + position in `elements` */
    int shift_planes;            /* planes that one shift moves; 0 without shifts */
    int padding;                 /* stored columns count this many planes more at each end */
    int32_t rows;                /* stored */
    int32_t *targets;            /* [rows][lanes]: at shift 0; -1 for an idle lane */
    int32_t *shifts, *steps;     /* [rows]: how many, and matrix rows between two; or NULL */
} sm_fold;

static inline int sm_fold_shifts(const sm_fold *fold, int64_t row) {
    return fold->shifts ? fold->shifts[row] : 1;
}

static inline int sm_most_shifts(const sm_fold *fold) {
    int most = 1;
    for (int32_t row = 0; fold->shifts && row < fold->rows; row++)
        most = SM_MAX(most, fold->shifts[row]);
    return most;
}

static inline int64_t sm_fold_target(const sm_fold *fold, int64_t row, int lane, int shift) {
    int64_t target = fold->targets[row * fold->lanes + lane];
    if (target < 0 || shift == 0)
        return target;
    return target + (int64_t)(lane < fold->order ? shift : -shift) * fold->steps[row];
}

static inline int sm_fold_planes(const sm_fold *fold, const sm_shape *shape) {
    return shape->image[2] + 2 * fold->padding;
}

/* The image's plane for a stored plane, or -1 in the padding. */
static inline int sm_fold_plane(const sm_fold *fold, const sm_shape *shape, int mirror, int plane) {
    plane -= fold->padding;
    if (plane < 0 || plane >= shape->image[2])
        return -1;
    return mirror ? shape->image[2] - 1 - plane : plane;
}

static inline int32_t sm_move_pixel(const sm_shape *shape, int element, int32_t pixel) {
    return sm_move_in_plane(shape->image[0], shape->image[1], element, pixel);
}

/* The matrix column for a stored column, or -1 in the padding. */
int32_t sm_fold_column(const sm_fold *fold, const sm_shape *shape, int32_t column, int lane,
                       int shift);

/* One of some equal runs of items. No symmetry leads out of a family of sections, so threads can
 * fold families apart. */
typedef struct {
    int first, next; /* of its family, in rising order; `next` is -1 for the last */
} sm_section;

/* Things to fold, such as rays, and how symmetries carry one to another. */
typedef struct sm_orbits sm_orbits;
struct sm_orbits {
    int64_t count;
    const sm_section *sections; /* or NULL, and then one thread makes all of the calls below */
    int section_count;
    bool may_fold, may_swap, may_mirror;
    /* The item that `item` becomes, or -1. Of equal ones, it prefers one that is not yet `taken`,
     * which may be NULL. */
    int64_t (*image_of)(sm_orbits *self, int64_t item, int element, int mirror,
                        const uint8_t *taken);
    /* What it costs to store an item; NULL if all cost the same. */
    double (*cost_of)(sm_orbits *self, int64_t item);
};

/* Picks the group that pays best and covers the items with its orbits, each item once. The
 * `targets` that it leaves in `pool` are items. */
bool sm_fold_orbits(sm_context *context, sm_pool *pool, sm_orbits *orbits, sm_fold *fold);

/* Fails unless the group is one, and its lanes and shifts fit the shape. */
bool sm_fold_check_group(sm_context *context, const sm_fold *fold, const sm_shape *shape);
/* Fails unless each matrix row is the target of exactly one lane. */
bool sm_fold_check_targets(sm_context *context, const sm_fold *fold, const sm_shape *shape);

#endif
