/* The inner loops of the SPECT operator. */
#ifndef SYSMAT_CPU_SPECT_VIEW_H
#define SYSMAT_CPU_SPECT_VIEW_H

#include <stdbool.h>
#include <stdint.h>

/* Lengths in these loops are multiples of this. */
enum { SM_SPECT_LANES = 16 };

/* Some pixels of one view, from sm_spect_tables. */
typedef struct {
    int64_t pixels, depth; /* floats in a column */
    int taps;
    int64_t pitch; /* floats from one cell to the next */
    int32_t first_cell,
        end_cell; /* that the detector holds; pixels that begin on others are left out */
    const int32_t *cells;
    const float *weights;
    const uint16_t *survival;
} sm_spect_view;

typedef struct {
    /* Each adds `image` to `detector`, or the other way. */
    void (*cast)(const sm_spect_view *view, bool is_back, float *image, float *detector);
    /* out[i] = (out[i], if it adds) + the sum of taps[|k|] in[i + k stride], for |k| up to `reach`.
     */
    void (*blur)(const float *taps, int reach, int64_t stride, int64_t length, const float *in,
                 float *out, bool adds);
} sm_spect_kernels;

#endif
