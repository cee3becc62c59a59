/* The chords of a ring scanner as tracks in the plane, and the pixels that they pass through. */
#ifndef SYSMAT_CPU_PLANE_CROSSINGS_CHORD_STEPS_H
#define SYSMAT_CPU_PLANE_CROSSINGS_CHORD_STEPS_H

#include "sysmat/cpu/plane_crossings/walk.h"
#include "sysmat/geometry/scan.h"
#include "sysmat/model/spatial.h"

/* Writes the tracks of one of a chord's --rays, and returns how many: two halves if it runs along
 * a face between pixels, and else one. */
int sm_chord_tracks(const sm_scan *scan, int chord, int ray, bool is_reversed, sm_track *out);

static inline int sm_most_steps(const sm_shape *shape) {
    return shape->image[0] + shape->image[1] + 1;
}

/* Returns how many, or 0 if the track misses the image. The first has the pixel beyond the last. */
int sm_track_steps(const sm_scan *scan, const sm_track *track, sm_walk_step *steps);

#endif
