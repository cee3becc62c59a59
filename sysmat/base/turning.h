/* Puts an image's voxels in another order, by swapping and reversing its axes. */
#ifndef SYSMAT_BASE_TURNING_H
#define SYSMAT_BASE_TURNING_H

#include "sysmat/base/affine.h"

/* For the new columns, rows and slices: the old axis that each was, and whether it is reversed. */
typedef struct {
    int from[3];
    bool is_reversed[3];
    bool is_oblique; /* no order of the axes fits exactly */
} sm_turning;

/* The turning after which the axes run most nearly along the coordinates of `affine`. */
sm_turning sm_nearest_turning(const sm_affine *affine);
sm_turning sm_undo_turning(sm_turning turning);
bool sm_turns_anything(sm_turning turning);

void sm_turned_sizes(sm_turning turning, const int64_t *sizes, int64_t *turned);
/* From the new column, row and slice to the old ones, of an image that had `sizes`. */
sm_affine sm_turning_affine(sm_turning turning, const int64_t *sizes);
/* Copies the values of such an image, which have `bytes` each. */
void sm_turn_values(sm_turning turning, const int64_t *sizes, size_t bytes, const void *from,
                    void *to);

#endif
