/* The headers in this folder are written in the C that C11, CUDA and OpenCL all compile. The host
 * computes geometry in double, and a device (SM_DEVICE) in float, as does a file that defines
 * SM_SINGLE. */
#ifndef SYSMAT_MODEL_PORTABLE_H
#define SYSMAT_MODEL_PORTABLE_H

#if defined(__OPENCL_VERSION__)
#define SM_DEVICE
#define SM_INLINE static
#define SM_GLOBAL __global
#elif defined(__CUDACC__)
#define SM_DEVICE
#define SM_INLINE static __device__ __forceinline__
#define SM_GLOBAL
#else
#ifdef SM_SINGLE
#include <tgmath.h>
#undef I
#else
#include <math.h>
#endif
#define SM_INLINE static inline __attribute__((always_inline))
#define SM_GLOBAL
#endif

#if defined(SM_DEVICE) || defined(SM_SINGLE)
typedef float sm_real;
/* Positions closer than this, in pixels, count as equal. */
#define SM_CLOSE 1e-4f
#else
typedef double sm_real;
#define SM_CLOSE 1e-9
#endif

SM_INLINE sm_real sm_least(sm_real a, sm_real b) {
    return a < b ? a : b;
}

SM_INLINE sm_real sm_most(sm_real a, sm_real b) {
    return a > b ? a : b;
}

SM_INLINE sm_real sm_clamp(sm_real value, sm_real low, sm_real high) {
    return sm_least(sm_most(value, low), high);
}

/* The cell, of `count` centred on 0, that holds `position`; the nearest one if it lies outside. */
SM_INLINE int sm_cell(sm_real position, int count) {
    return (int)sm_clamp(position + 0.5f * (sm_real)count, 0, (sm_real)(count - 1));
}

SM_INLINE sm_real sm_cell_centre(int cell, int count) {
    return (sm_real)cell - 0.5f * (sm_real)(count - 1);
}

#if defined(__OPENCL_VERSION__) || defined(__CUDACC__)
#define sm_gaussian(exponent) exp(-(exponent))
#define sm_log(value) log(value)
#else
#include "sysmat/model/vector_math.h"
#endif

#endif
