/* The walk along one chord of a ring scanner, for all of its ring pairs at once.
 *
 * t runs along the chord from -1/2 to 1/2. A line between two rings crosses the boundaries between
 * planes at values of t that do not depend on the chord, so these are sorted once. Lines that are
 * shifts of one another by whole planes cross together, and are the lanes of a vector. The walk
 * goes through the chord's pixels and these crossings side by side, and keeps only what changes. */
#ifndef SYSMAT_CPU_PLANE_CROSSINGS_WALK_H
#define SYSMAT_CPU_PLANE_CROSSINGS_WALK_H

#include <stdint.h>

enum { SM_WALK_LANES = 16 };

/* SM_WALK_LANES lines from `line` on cross the lower boundaries of the planes from `slot` on. */
typedef struct {
    float t;
    int32_t slot, line;
} sm_crossing;

/* The same lines begin in those planes. */
typedef struct {
    int32_t slot, line;
    int32_t sign; /* -1 if they run downwards, else 1 */
} sm_line_start;

/* A column of voxels is kept in `period` runs of `run` slots, so that planes which are one shift
 * apart are neighbours. There is a slot for the plane beyond the last, too. */
typedef struct {
    int period, run;
    const sm_crossing *crossings; /* by t, with one at -INFINITY before and one at INFINITY after */
    const sm_line_start *starts;
    int64_t crossing_count, start_count;
} sm_crossings;

static inline int sm_slot_count(const sm_crossings *all) {
    return all->period * all->run;
}

static inline int sm_slot_of_plane(const sm_crossings *all, int plane) {
    return plane % all->period * all->run + plane / all->period;
}

/* The chord's stretch in one pixel. Its first step is the stretch before the image. */
typedef struct {
    float end, length; /* in t */
    int32_t pixel;
} sm_walk_step;

typedef struct {
    const sm_crossings *all;
    const sm_walk_step *steps;
    int count, planes;
    void *scratch; /* SM_WALK_SCRATCH columns, and one float */
} sm_walk;

enum { SM_WALK_SCRATCH = 3 };

typedef struct {
    /* `lines` holds each line's value times its sign, as a whole number of `unit`s, so that a plane
     * which all lines have left is exactly empty. Writes a column for each step. */
    void (*back)(const sm_walk *walk, const int32_t *lines, float unit, float *columns);
    /* `rises` holds a column for each pixel: each voxel less the one below it. Adds each line's
     * integral over t, times its sign, to `lines`. */
    void (*forward)(const sm_walk *walk, const float *rises, float *lines);
} sm_walk_kernels;

#endif
