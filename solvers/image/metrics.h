/* Figures of image quality. docs/methods.md defines each. */
#ifndef SYSMAT_METRICS_H
#define SYSMAT_METRICS_H

#include "sysmat/base/json.h"

/* `planes` pictures of `height` by `width`. */
typedef struct {
    const float *reference, *image;
    const float *regions; /* labels, or NULL */
    int64_t planes, height, width;
} sm_comparison;

/* Adds pe, mse, psnr, ssim and mrd to `figures`; with regions, noise_to_signal and "regions" too.
 */
bool sm_compare(sm_context *context, const sm_comparison *pair, cJSON *figures);

/* |a - b| / |b|; 0 if both are 0. */
double sm_relative_deviation(const float *a, const float *b, int64_t count);

#endif
