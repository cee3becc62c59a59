/* Figures of image quality. docs/methods.md defines each. */
#ifndef SYSMAT_METRICS_H
#define SYSMAT_METRICS_H

#include "sysmat/base/json.h"

enum { SM_MOST_LABELS = 256 };

/* `planes` pictures of `height` by `width`. */
typedef struct {
    const float *reference, *image;
    const float *regions; /* labels, or NULL */
    int64_t planes, height, width;
} sm_comparison;

typedef struct {
    double pixels, mean, spread, true_mean; /* `spread` is the sum of squared deviations */
} sm_region;

/* The sums behind the figures, which add up over the parts of an image. Starts as {0}. */
typedef struct {
    double peak; /* the whole reference's greatest value less its least */
    double pixels, error_energy, true_energy, relative_errors, non_zero_pixels;
    double windows, similarity;
    sm_region *regions; /* [label], or NULL */
} sm_quality;

/* Regions go into `pool`. */
sm_quality sm_measure_quality(sm_context *context, sm_pool *pool, const sm_comparison *pair,
                              double peak);
void sm_add_quality(sm_context *context, sm_pool *pool, sm_quality *sum, const sm_quality *part);
/* Adds pe, mse, psnr, ssim and mrd to `figures`; with regions, noise_to_signal and "regions" too.
 */
bool sm_print_quality(sm_context *context, const sm_quality *quality, cJSON *figures);

/* All three, for a whole image. */
bool sm_compare(sm_context *context, const sm_comparison *pair, cJSON *figures);

/* |a - b| / |b|; 0 if both are 0. */
double sm_relative_deviation(const float *a, const float *b, int64_t count);

#endif
