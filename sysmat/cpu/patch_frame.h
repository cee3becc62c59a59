/* Where the tiles of a 2D scan fall on the detector. */
#ifndef SYSMAT_CPU_PATCH_FRAME_H
#define SYSMAT_CPU_PATCH_FRAME_H

#include "sysmat/cpu/patch_layout.h"

/* A scan whose only view is the aspect, which it borrows. */
sm_scan sm_aspect_scan(const sm_scan *scan, const sm_aspect *aspect);
/* Fills in the geometry of an aspect that has its view. */
void sm_aim_aspect(const sm_scan *scan, sm_aspect *aspect);

/* The fractional bin on which a point of the grid falls. */
static inline double sm_aspect_bin(const sm_scan *scan, const sm_aspect *aspect, double x,
                                   double y) {
    double across = (aspect->bin + aspect->rise[0] * x + aspect->rise[1] * y) /
                    (aspect->depth + aspect->depth_rise[0] * x + aspect->depth_rise[1] * y);
    return scan->setup.lengths.center +
           (aspect->pitch > 0 ? atan(across * aspect->pitch) / aspect->pitch : across);
}

typedef struct {
    double x, y; /* the tile's centre on the grid */
    double bin;  /* on which that falls */
    double
        reach; /* more bins than any point of the tile falls from there; infinite near the source */
    double half[2]; /* sm_patch_frame.half, by `is_across` */
} sm_tile_shadow;

sm_tile_shadow sm_shadow_of(const sm_patch_plan *plan, const sm_aspect *aspect, int tile);

void sm_find_frame(const sm_patch_plan *plan, const sm_aspect *aspect, int tile, bool is_across,
                   sm_patch_frame *frame);

/* The first slot of an aspect's bin. */
static inline int32_t sm_slot_of(const sm_patch_plan *plan, const sm_aspect *aspect, int64_t bin) {
    return (int32_t)((int64_t)aspect->slot + (bin - aspect->first_bin) * sm_slot_pitch(plan));
}

#endif
