/* Finds the rotation axis. */
#ifndef SYSMAT_RECON_PREPARE_CENTER_H
#define SYSMAT_RECON_PREPARE_CENTER_H

#include "sysmat/base/context.h"

/* Line integrals, with their axes in any order. */
typedef struct {
    const float *values;
    int views, slices, bins;
    int64_t view_stride, slice_stride, bin_stride;
    const double *angles; /* degrees */
    double
        fan_pitch; /* a bin's width over the detector's distance from the source; 0 if parallel */
    bool is_curved;
    /* On a helix, a ray of `values` is measured again half a turn later, as a ray of these, and
     * the angles count whole turns. NULL on a circle. */
    const float *half_turn_later;
} sm_sinograms;

typedef struct {
    double center; /* the fractional bin onto which the axis projects; NaN if none stands out */
    double doubt;  /* how many bins away the data fit as well */
    double disagreement; /* of opposite rays: 0 if they are equal, and 1 if unrelated */
    double variance;     /* of the rays that were compared */
    double pairs;        /* how many of those there were */
} sm_axis;

/* It uses a few of the slices that hold something. */
sm_axis sm_find_center(sm_context *context, const sm_sinograms *data);

enum { SM_MOST_COMPARED_SLICES = 12 };

/* The disagreement of all of the slices, up to so many, about the best axis within a bin of
 * `center`. */
double sm_disagreement_near(sm_context *context, const sm_sinograms *data, double center);

#endif
