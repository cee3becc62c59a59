/* The window of values that --type turns into whole numbers, where --window does not give it. */
#ifndef SYSMAT_RECON_PLAN_WINDOW_H
#define SYSMAT_RECON_PLAN_WINDOW_H

#include "sysmat/base/array.h"

/* Fills `samples` with at most `most` finite values from all over the array. Returns how many. */
int64_t sm_sample_values(const sm_array *array, int64_t most, float *samples);
/* Finds a window that rare outliers do not stretch. It sorts the samples. */
void sm_window_of_samples(float *samples, int64_t count, double *window);

/* The values that its window leaves out. */
int64_t sm_count_clipped(sm_context *context, const sm_array *array, const double *window);
/* Says how an image is stored, and what `share` of its values were clipped. */
void sm_tell_of_window(sm_context *context, const sm_array *image, double share, bool is_given);

/* For an image that has all of its values and is to be stored as whole numbers: finds its window if
 * it has none, and tells of it. `is_given` is whether the user chose the one that it has. */
bool sm_settle_window(sm_context *context, sm_array *image, bool is_given);

#endif
