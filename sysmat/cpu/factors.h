/* The inner loops of the operators that put a factor beside the geometry: SPECT and time of flight.
 */
#ifndef SYSMAT_CPU_FACTORS_H
#define SYSMAT_CPU_FACTORS_H

#include <stdbool.h>
#include <stdint.h>

/* Lengths in these loops are multiples of the first. A pass takes so many time bins at once. */
enum { SM_FACTOR_LANES = 16, SM_TIME_GROUP = 8 };

/* One view of a camera. A pixel's column adds to `taps` neighbouring columns of the detector. */
typedef struct {
    int64_t pixels, depth; /* floats in a column */
    int taps;
    int64_t pitch;            /* from one detector column to the next */
    const int32_t *starts;    /* [pixel], or -1 */
    const float *weights;     /* [pixel][taps] */
    const uint16_t *survival; /* [pixel][depth], as a share of UINT16_MAX; or NULL */
} sm_camera_view;

/* One stored row, with a weight for each time bin of a group. */
typedef struct {
    int count;
    int64_t length;        /* floats side by side: lanes, for each shift */
    const int64_t *places; /* [count] */
    const float *weights;  /* [count][SM_TIME_GROUP] */
} sm_timed_row;

typedef struct {
    /* Each adds `image` to `detector`, or the other way. */
    void (*cast)(const sm_camera_view *view, bool is_back, float *image, float *detector);
    /* out[i] = (out[i], if it adds) + the sum of taps[|k|] in[i + k stride], for |k| up to `reach`.
     */
    void (*blur)(const float *taps, int reach, int64_t stride, int64_t length, const float *in,
                 float *out, bool adds);
    /* `values` is [SM_TIME_GROUP][length]. The forward product overwrites it. */
    void (*multiply_timed)(const sm_timed_row *row, bool is_back, float *image, float *values);
} sm_factor_kernels;

#endif
