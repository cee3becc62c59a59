/* In parallel beam, every view of a whole object has the same sum, and its centre of mass moves on
 * c + a cos(angle) + b sin(angle), where c is the axis. */
#ifndef SYSMAT_RECON_EVIDENCE_MOMENTS_H
#define SYSMAT_RECON_EVIDENCE_MOMENTS_H

#include "recon/evidence/opposite_rays.h"

typedef struct {
    double sum_spread; /* the deviation of the views' sums, as a share of their mean */
    double center;     /* a fractional bin; NaN if the views cover under about 120 degrees */
    double wobble;     /* how many bins the centres of mass lie off their curve, as an rms */
} sm_moments;

/* Of line integrals as [view, row, bin], on a detector that is turned by `roll` degrees. Neither
 * figure of misfit counts what values of deviation `noise` would give. */
sm_moments sm_find_moments(const sm_array *frames, const sm_beam_layout *layout, double roll,
                           double noise);

#endif
