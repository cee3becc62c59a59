/* Fourier transforms of many lines at once, with a line in each vector lane.
 *
 * KISS FFT, the one C library in Debian whose licence suits MIT, takes a line at a time, and
 * needs 2.5 times SciPy's time for a 2048² transform alone. */
#ifndef SYSMAT_CPU_FOURIER_FOURIER_H
#define SYSMAT_CPU_FOURIER_FOURIER_H

#include "sysmat/base/pool.h"

enum { SM_FOURIER_LANES = 16 };

/* One element of each line. */
typedef struct {
    float re[SM_FOURIER_LANES], im[SM_FOURIER_LANES];
} sm_complexes;

typedef struct {
    float re, im;
} sm_complex;

typedef struct {
    int length;
    sm_complex *roots; /* exp(-2 pi i k / length) */
    int32_t *place;    /* where frequency k lies in a spectrum */
} sm_fourier;

/* For the least length of the form 2^a 3^b that is even and at least `least`. */
bool sm_plan_fourier(sm_context *context, sm_pool *pool, int64_t least, sm_fourier *plan);
/* The same from more lengths, with b up to 5 and not 3, for where the length changes no result. */
bool sm_plan_tight_fourier(sm_context *context, sm_pool *pool, int64_t least, sm_fourier *plan);

static inline int sm_fourier_radix(int length) {
    return length % 3 == 0 ? 3 : length % 4 == 0 ? 4 : 2;
}

/* In place: from lines to spectra in the order of `place`, or back. Neither is normalised. */
typedef void sm_transformer(const sm_fourier *plan, bool is_inverse, sm_complexes *lines);

#endif
