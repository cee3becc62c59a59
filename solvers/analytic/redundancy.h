/* What each ray counts for in a filtered backprojection, from the rays as they are.
 *
 * A line may be measured once, or twice from opposite sides. Its weights add up to the same either
 * way, and change smoothly from one ray to the next. */
#ifndef SYSMAT_SOLVERS_ANALYTIC_REDUNDANCY_H
#define SYSMAT_SOLVERS_ANALYTIC_REDUNDANCY_H

#include "sysmat/geometry/coverage.h"
#include "sysmat/geometry/trajectory.h"

/* A circle's source may rise by this share of the detector's height at the axis. */
#define SM_MOST_RISE 0.05

typedef struct {
    const sm_scan *scan;
    double centre[2], radius;     /* of the source's circle */
    double *angles;               /* [view]: of the source about it, or of parallel rays' normal */
    sm_coverage turn;             /* over 360 degrees */
    sm_coverage lines;            /* parallel rays only: over 180 */
    double low, high;             /* the signed distances from the axis that every view measures */
    double bin_width, row_height; /* the least at the axis */
    double tilt;                  /* of a laminography's rays, in degrees; else 0 */
} sm_trajectory;

/* Returns what keeps filtered backprojection from this scan, or NULL. */
const char *sm_survey_trajectory(sm_context *context, sm_pool *pool, const sm_scan *scan,
                                 sm_trajectory *trajectory);

/* Whether the views go far enough round for all that both sides of the detector see. */
bool sm_has_all_lines(const sm_trajectory *trajectory);

/* Warns if some lines through the image were never measured. */
void sm_warn_of_missing_lines(sm_context *context, const sm_trajectory *trajectory);

/* Bins past the detector's narrower side that filtering must fill, as the opposite views see there.
 */
int sm_trajectory_margin(const sm_trajectory *trajectory);

/* What each bin of the central row is multiplied by before it is filtered with a ramp whose unit is
 * one bin. */
void sm_weigh_rays(const sm_trajectory *trajectory, int view, float *weights);

#endif
