/* The inner loops of the operators that put a factor beside the geometry: SPECT and time of flight.
 */
#ifndef SYSMAT_CPU_FACTORS_H
#define SYSMAT_CPU_FACTORS_H

#include <stdbool.h>
#include <stdint.h>

/* Lengths in these loops are multiples of the first. A pass takes so many time bins at once. */
enum { SM_FACTOR_LANES = 16, SM_TIME_GROUP = 8, SM_LONGEST_TOF_SEGMENT = 32 };

/* Some pixels of one view, from sm_spect_tables. */
typedef struct {
    int64_t pixels, depth; /* floats in a column */
    int taps;
    int64_t pitch; /* floats from one cell to the next */
    const int32_t *cells;
    const float *weights;
    const uint16_t *survival;
} sm_spect_view;

/* Up to SM_LONGEST_TOF_SEGMENT weights of a stored row, and a group of time bins. */
typedef struct {
    int count;
    int64_t length;               /* floats side by side: lanes, for each shift */
    const int64_t *places, *next; /* [count]; the second are only fetched */
    const float *weights, *steps; /* [count]: the geometry's, and where they lie in the table */
    const float *table;           /* [step][pitch], from the group's first bin */
    int64_t pitch;
} sm_tof_row_segment;

typedef struct {
    /* Each adds `image` to `detector`, or the other way. */
    void (*cast)(const sm_spect_view *view, bool is_back, float *image, float *detector);
    /* out[i] = (out[i], if it adds) + the sum of taps[|k|] in[i + k stride], for |k| up to `reach`.
     */
    void (*blur)(const float *taps, int reach, int64_t stride, int64_t length, const float *in,
                 float *out, bool adds);
    /* `values` is [SM_TIME_GROUP][length]. Adds to it, or to `image`. */
    void (*multiply_tof)(const sm_tof_row_segment *row_segment, bool is_back, float *image,
                         float *values);
} sm_factor_kernels;

#endif
