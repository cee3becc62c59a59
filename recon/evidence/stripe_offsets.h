/* Finds the stripes of a sinogram, which make rings: bins that read too high or too low in every
 * view, and bins that do not answer at all. */
#ifndef SYSMAT_RECON_EVIDENCE_STRIPE_OFFSETS_H
#define SYSMAT_RECON_EVIDENCE_STRIPE_OFFSETS_H

#include "sysmat/base/pool.h"

/* One detector row of frames [view, row, bin]. */
typedef struct {
    float *values;
    int64_t pitch; /* from one view to the next */
    int views, bins;
} sm_sinogram;

/* Fills in the bins that stand still while their neighbours change, and returns how many. */
int sm_fill_stuck_bins(sm_context *context, sm_pool *scratch, sm_sinogram sinogram);

/* Likewise for lone bins whose error changes from view to view, as that of a pixel which is not
 * linear does. One at the axis, bin `center`, may be a wire, and is left. */
int sm_fill_erratic_bins(sm_context *context, sm_pool *scratch, sm_sinogram sinogram,
                         double center);

/* What each bin reads too much, in `scratch`. The axis is at bin `center`. */
const float *sm_stripe_offsets(sm_context *context, sm_pool *scratch, sm_sinogram sinogram,
                               double center);

#endif
