/* Estimates that a few wild values do not move. */
#ifndef SYSMAT_RECON_EVIDENCE_STATISTICS_H
#define SYSMAT_RECON_EVIDENCE_STATISTICS_H

#include "sysmat/base/array.h"

/* The value that `share` of the finite ones lie below; NaN if none is finite. Reorders them. */
double sm_quantile(float *values, int64_t count, double share);

static inline double sm_median(float *values, int64_t count) {
    return sm_quantile(values, count, 0.5);
}

/* The same of an even sample of an array, which is left as it is. */
double sm_sampled_quantile(sm_context *context, const sm_array *array, double share);

/* The deviation of the noise in lines of `bins` values, from their second differences. An object's
 * edges are too few to count. 0 if the lines are too short to tell. */
double sm_noise_level(sm_context *context, const float *values, int64_t lines, int64_t bins);

/* The rms by which a value of frames [view, row, bin] differs from what the views on either side
 * suggest, scaled to be the deviation of noise. Views that lie far apart add to it. */
double sm_roughness_over_views(const sm_array *frames);

#endif
