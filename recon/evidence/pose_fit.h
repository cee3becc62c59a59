/* Least-squares fits of how the detector stands, for a scan on a circle. Each says how sure it is.
 */
#ifndef SYSMAT_RECON_EVIDENCE_POSE_FIT_H
#define SYSMAT_RECON_EVIDENCE_POSE_FIT_H

#include "recon/evidence/opposite_rays.h"

typedef struct {
    double value;
    double doubt; /* its standard error; infinite if the data do not tell */
} sm_estimate;

typedef struct {
    sm_estimate roll;       /* degrees */
    sm_estimate center_row; /* of a cone */
} sm_fitted_pose;

/* Starts from the layout's centre and central row, and from `roll`. Opposite rays give the roll.
 * If the object `is_whole`, within the detector's width, then the sums over planes through two
 * sources give it too, and a flat cone's central row. */
sm_fitted_pose sm_fit_pose(sm_context *context, const sm_array *frames,
                           const sm_beam_layout *layout, double roll, bool is_whole);

/* The roll alone, in degrees, from the opposite rays of a few rows. It is cheap enough to check
 * every scan with. */
sm_estimate sm_glance_at_roll(sm_context *context, const sm_array *frames,
                              const sm_beam_layout *layout);

#endif
