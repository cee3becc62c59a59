/* A vector of SM_WIDTH floats, which the build defines for each compilation. */
#ifndef SYSMAT_CPU_VECTOR_H
#define SYSMAT_CPU_VECTOR_H

#include "sysmat/cpu/fours.h"
#include "sysmat/cpu/variant.h"
#include "sysmat/model/portable.h"

#include <stdint.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif

#if SM_WIDTH == 1
typedef float vector;
#else
typedef float vector __attribute__((vector_size(4 * SM_WIDTH), aligned(4)));
typedef int32_t index_vector __attribute__((vector_size(4 * SM_WIDTH), aligned(4)));
#endif

#if SM_WIDTH > 1
/* An index wraps around. */
SM_INLINE vector sm_permute(vector in, index_vector order) {
#if SM_WIDTH == 8 && defined(__AVX2__)
    return _mm256_permutevar8x32_ps(in, (__m256i)order);
#elif SM_WIDTH == 16 && defined(__AVX512F__)
    return _mm512_permutexvar_ps((__m512i)order, in);
#elif defined(__clang__)
    vector out = in;
    for (int lane = 0; lane < SM_WIDTH; lane++)
        out[lane] = in[order[lane] & (SM_WIDTH - 1)];
    return out;
#else
    return __builtin_shuffle(in, order);
#endif
}

SM_INLINE vector sm_lesser(vector a, vector b) {
#if SM_WIDTH == 8 && defined(__AVX2__)
    return _mm256_min_ps(a, b);
#elif SM_WIDTH == 16 && defined(__AVX512F__)
    return _mm512_min_ps(a, b);
#else
    index_vector is_less = a < b;
    return (vector)(((index_vector)a & is_less) | ((index_vector)b & ~is_less));
#endif
}

SM_INLINE vector sm_greater(vector a, vector b) {
#if SM_WIDTH == 8 && defined(__AVX2__)
    return _mm256_max_ps(a, b);
#elif SM_WIDTH == 16 && defined(__AVX512F__)
    return _mm512_max_ps(a, b);
#else
    return -sm_lesser(-a, -b);
#endif
}
#endif

/* Four 16-bit whole numbers as floats. */
SM_INLINE sm_four sm_widen(const void *numbers) {
#ifdef __AVX2__
    return _mm_cvtepi32_ps(_mm_cvtepi16_epi32(_mm_loadl_epi64(numbers)));
#else
    const int16_t *at = numbers;
    return (sm_four){at[0], at[1], at[2], at[3]};
#endif
}

/* Stops the compiler from loading a value once for each use. */
#if defined(__AVX512F__) || (defined(__AVX2__) && SM_WIDTH <= 8)
#define SM_KEEP_IN_REGISTER(value) __asm__("" : "+v"(value))
#else
#define SM_KEEP_IN_REGISTER(value) (void)(value)
#endif

#endif
