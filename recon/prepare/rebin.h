/* From a cylinder's 3D sinograms to a stack of 2D ones. */
#ifndef SYSMAT_RECON_PREPARE_REBIN_H
#define SYSMAT_RECON_PREPARE_REBIN_H

#include "sysmat/base/array.h"
#include "sysmat/geometry/scan.h"

/* Gives [view, plane, bin], each the value of one line, by SSRB or FORE. The bins are the
 * scanner's, or evenly spaced by its bin width. */
sm_array *sm_rebin(sm_context *context, const sm_scan *scan, const float *data, bool is_fourier,
                   bool is_even);

/* Sinograms of one plane and slope, as [view][bin] of evenly spaced bins, for FORE. */
typedef struct {
    const float *ahead, *behind; /* with that slope, and with the opposite one */
    double plane, slope;         /* the slope is planes for each bin width along the line */
    double lines;
    bool is_level; /* of the least slope, or nearly */
} sm_oblique;

/* Adds them up as `out`, [plane][view][bin]. */
bool sm_fourier_rebin(sm_context *context, const sm_oblique *list, int count, const int *sizes,
                      float *out);

#endif
