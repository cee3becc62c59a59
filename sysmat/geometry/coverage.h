/* Which part of a circle a set of angles covers. Their order, and whole turns, do not matter. */
#ifndef SYSMAT_GEOMETRY_COVERAGE_H
#define SYSMAT_GEOMETRY_COVERAGE_H

#include "sysmat/base/pool.h"

/* All angles are in degrees. */
typedef struct {
    double period;
    int count;      /* of distinct angles */
    double *angles; /* those, ascending from 0 */
    int *view;      /* one of the views at each */
    /* Whether the gap after each is a hole in the scan, and no step of it. */
    bool *ends_arc;
    /* How far its arc runs before and after each, with half a step past a last view. Infinite on a
     * whole circle. */
    double *before, *after;
    double *shares; /* [view]: the angle that each stands for */
    double total;   /* of those */
    bool is_whole;
} sm_coverage;

bool sm_find_coverage(sm_context *context, sm_pool *pool, const double *angles, int views,
                      double period, sm_coverage *out);

/* The last distinct angle at or before `angle`, round the circle; `past` is how far before. */
int sm_angle_before(const sm_coverage *coverage, double angle, double *past);

/* From a distinct angle to the next. */
double sm_gap_after(const sm_coverage *coverage, int index);

/* How far `angle` is from the nearer end of its arc; 0 in a hole. */
double sm_depth_in_arc(const sm_coverage *coverage, double angle);

/* Undoes the jumps of angles that were wrapped into one turn, such as 350, 355, 0, 5. Angles that
 * do not go round steadily one way are left as they are. Returns whether any changed. */
bool sm_unwrap_angles(double *angles, int64_t count);

#endif
