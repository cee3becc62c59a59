/* Where the tiles of a 2D scan fall on the detector. */
#ifndef SYSMAT_CPU_DENSE_2D_SHADOW_H
#define SYSMAT_CPU_DENSE_2D_SHADOW_H

#include "sysmat/cpu/dense_2d/layout.h"

/* A scan whose only view is the canonical view, which it borrows. */
sm_scan sm_canonical_view_scan(const sm_scan *scan, const sm_canonical_view *canonical_view);
/* Fills in the geometry of a canonical view that has its view. */
void sm_aim_canonical_view(const sm_scan *scan, sm_canonical_view *canonical_view);

/* The fractional bin on which a point of the grid falls. */
static inline double sm_canonical_view_bin(const sm_scan *scan,
                                           const sm_canonical_view *canonical_view, double x,
                                           double y) {
    double across =
        (canonical_view->bin + canonical_view->rise[0] * x + canonical_view->rise[1] * y) /
        (canonical_view->depth + canonical_view->depth_rise[0] * x +
         canonical_view->depth_rise[1] * y);
    return scan->setup.lengths.center +
           (canonical_view->pitch > 0 ? atan(across * canonical_view->pitch) / canonical_view->pitch
                                      : across);
}

typedef struct {
    double x, y; /* the tile's centre on the grid */
    double bin;  /* on which that falls */
    double
        reach; /* more bins than any point of the tile falls from there; infinite near the source */
    double half[2]; /* sm_patch_geometry.half, by `is_across` */
} sm_tile_shadow;

sm_tile_shadow sm_shadow_of(const sm_patch_plan *plan, const sm_canonical_view *canonical_view,
                            int tile);

void sm_find_patch_geometry(const sm_patch_plan *plan, const sm_canonical_view *canonical_view,
                            int tile, bool is_across, sm_patch_geometry *geometry);

/* The first slot of a canonical view's bin. */
static inline int32_t sm_slot_of(const sm_patch_plan *plan, const sm_canonical_view *canonical_view,
                                 int64_t bin) {
    return (int32_t)((int64_t)canonical_view->slot +
                     (bin - canonical_view->first_bin) * sm_slot_pitch(plan));
}

#endif
