/* A helical scan as filtered backprojection sees it: its shape, and which views see which planes.
 *
 * Angles are in radians. A view's progress is how far the source has turned since the first view.
 * The rays are rebinned to parallel views, whose central rays are evenly spaced in progress. */
#ifndef SYSMAT_SOLVERS_ANALYTIC_HELIX_H
#define SYSMAT_SOLVERS_ANALYTIC_HELIX_H

#include "sysmat/geometry/scan.h"

typedef struct {
    const sm_scan *scan;
    double radius;
    double first_angle, sense;    /* of the source; 1 if its angle grows, and otherwise -1 */
    double first_z, climb;        /* of the source; its rise for a radian of progress */
    double progress;              /* of the last view */
    double bin_width, row_height; /* at the axis */
    double low, high;             /* the signed distances from the axis that the detector spans */
    double bottom, top;           /* the detector's edges above the source, in rows */
    int half_turn;                /* parallel views in one */
    bool is_lopsided; /* one side of the detector is wider, so opposite rays fill in the other */
} sm_helix;

/* Views from `first` up to `end`. */
typedef struct {
    int first, end;
} sm_view_range;

/* Whether it is a cone whose source moves along z by too much for a circle. */
bool sm_is_helical(const sm_scan *scan);

/* Of a scan that `sm_is_helical`. Returns what keeps filtered backprojection from it, or NULL. */
const char *sm_survey_helix(const sm_scan *scan, sm_helix *helix);

/* Fails if the scan is not one for filtered backprojection, as where its pitch is too great. Warns
 * of those planes from `first` up to `end` that lack half a turn. */
bool sm_check_helix(sm_context *context, const sm_scan *scan, const char *name, int first, int end);

double sm_helix_progress(const sm_helix *helix, int view);

/* Where the detector has the rays that pass the axis at a signed distance. */
typedef struct {
    double bin;
    double level_row; /* of the ray that is level */
    double row_step;  /* to a ray that is steeper by a row's height over the radius */
} sm_detector_column;
sm_detector_column sm_column_at(const sm_helix *helix, double distance);

/* How far the image's corners are from the axis. */
double sm_corner_distance(const sm_shape *shape);

/* The least and the greatest height, over the source of its central ray, that a parallel view sees
 * anywhere in the image. */
void sm_heights_seen(const sm_helix *helix, double *lowest, double *highest);

/* The parallel views that may see the planes from `first` up to `end`. There may be none. */
sm_view_range sm_parallel_views_of(const sm_helix *helix, int first, int end);
/* The scan's views that those are made from. There are at least two. */
sm_view_range sm_views_behind(const sm_helix *helix, sm_view_range parallel);

#endif
