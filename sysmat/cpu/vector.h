/* A vector of SM_WIDTH floats, which is as wide as suits the instruction set.
 *
 * A kernel whose data come in packs of 1, 4, 8 or 16 floats defines SM_PACK first. A pack is then
 * SM_PARTS vectors: one, but for NEON. Its registers hold four floats, and GCC keeps any wider
 * vector in memory. */
#ifndef SYSMAT_CPU_VECTOR_H
#define SYSMAT_CPU_VECTOR_H

#include "sysmat/base/fours.h"
#include "sysmat/cpu/variant.h"
#include "sysmat/model/portable.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#ifdef __AVX2__
#include <immintrin.h>
#endif
#ifdef SM_NEON
#include <arm_neon.h>
#endif

#ifndef SM_WIDTH
#if defined(SM_NEON) && (!defined(SM_PACK) || SM_PACK > 4)
#define SM_WIDTH 4
#elif defined(SM_PACK)
#define SM_WIDTH SM_PACK
#elif defined(__AVX512F__)
#define SM_WIDTH 16
#else
#define SM_WIDTH 8
#endif
#endif

#ifndef SM_PACK
#define SM_PACK SM_WIDTH
#endif
#define SM_PARTS (SM_PACK / SM_WIDTH)

/* How many vectors the processor holds. */
#if defined(SM_NEON) || defined(__AVX512F__)
#define SM_REGISTERS 32
#else
#define SM_REGISTERS 16
#endif

#if SM_WIDTH == 1
typedef float vector;
#else
typedef float vector __attribute__((vector_size(4 * SM_WIDTH), aligned(4)));
typedef int32_t index_vector __attribute__((vector_size(4 * SM_WIDTH), aligned(4)));
#endif

/* Has an address computed once, as NEON loads a pair of vectors only at a constant from one. */
#if defined(SM_NEON) && SM_PACK > 4
#define SM_KEEP_ADDRESS(pointer) __asm__("" : "+r"(pointer))
#else
#define SM_KEEP_ADDRESS(pointer) (void)(pointer)
#endif

typedef struct {
    vector parts[SM_PARTS];
} sm_pack;

/* Two vectors that are in registers at the same moment are loaded or stored by one instruction. */
SM_INLINE sm_pack sm_paired(sm_pack pack) {
#if SM_PARTS == 2
    __asm__("" : "+w"(pack.parts[0]), "+w"(pack.parts[1]));
#endif
    return pack;
}

/* Pack `index` of those at `floats`. */
SM_INLINE sm_pack sm_load_pack(const float *floats, ptrdiff_t index) {
    sm_pack pack;
    for (int part = 0; part < SM_PARTS; part++)
        pack.parts[part] = ((const vector *)floats)[index * SM_PARTS + part];
    return sm_paired(pack);
}

SM_INLINE void sm_store_pack(float *floats, ptrdiff_t index, sm_pack pack) {
    pack = sm_paired(pack);
    for (int part = 0; part < SM_PARTS; part++)
        ((vector *)floats)[index * SM_PARTS + part] = pack.parts[part];
}

SM_INLINE sm_pack sm_add_packs(sm_pack a, sm_pack b) {
    for (int part = 0; part < SM_PARTS; part++)
        a.parts[part] += b.parts[part];
    return a;
}

SM_INLINE sm_pack sm_scale_pack(vector weight, sm_pack pack) {
    for (int part = 0; part < SM_PARTS; part++)
        pack.parts[part] = weight * pack.parts[part];
    return pack;
}

/* sum + weight * pack */
SM_INLINE sm_pack sm_add_scaled(sm_pack sum, vector weight, sm_pack pack) {
    return sm_add_packs(sum, sm_scale_pack(weight, pack));
}

#if SM_WIDTH == 4 && defined(SM_NEON)
#define SM_NEON_VECTOR

/* NEON permutes bytes. These are the places of each float's four. */
SM_INLINE uint8x16_t sm_byte_order(index_vector order) {
    return (uint8x16_t)((uint32x4_t)order * 0x04040404 + 0x03020100);
}

/* A place beyond the two vectors gives 0. */
SM_INLINE vector sm_permute_bytes(vector low, vector high, uint8x16_t order) {
    return (vector)vqtbl2q_u8((uint8x16x2_t){{(uint8x16_t)low, (uint8x16_t)high}}, order);
}
#endif

#if SM_WIDTH > 1
/* A lane whose index is out of range gets any of the values, or 0. */
SM_INLINE vector sm_permute(vector in, index_vector order) {
#if SM_WIDTH == 8 && defined(__AVX2__)
    return _mm256_permutevar8x32_ps(in, (__m256i)order);
#elif SM_WIDTH == 16 && defined(__AVX512F__)
    return _mm512_permutexvar_ps((__m512i)order, in);
#elif defined(SM_NEON_VECTOR)
    return (vector)vqtbl1q_u8((uint8x16_t)in, sm_byte_order(order));
#elif defined(__clang__)
    vector out = in;
    for (int lane = 0; lane < SM_WIDTH; lane++)
        out[lane] = in[order[lane] & (SM_WIDTH - 1)];
    return out;
#else
    return __builtin_shuffle(in, order);
#endif
}

/* From the 2 SM_WIDTH floats of `low` and then `high`. */
SM_INLINE vector sm_permute_pair(vector low, vector high, index_vector order) {
#if SM_WIDTH == 8 && defined(__AVX2__)
    return _mm256_blendv_ps(sm_permute(low, order), sm_permute(high, order), (__m256)(order << 28));
#elif SM_WIDTH == 16 && defined(__AVX512F__)
    return _mm512_permutex2var_ps(low, (__m512i)order, high);
#elif defined(SM_NEON_VECTOR)
    return sm_permute_bytes(low, high, sm_byte_order(order));
#else
    vector out = low;
    for (int lane = 0; lane < SM_WIDTH; lane++)
        out[lane] = order[lane] < SM_WIDTH ? low[order[lane]] : high[order[lane] % SM_WIDTH];
    return out;
#endif
}

/* From the floats of a pack. */
SM_INLINE vector sm_permute_pack(sm_pack pack, index_vector order) {
#if SM_PARTS == 1
    return sm_permute(pack.parts[0], order);
#else
    return sm_permute_pair(pack.parts[0], pack.parts[1], order);
#endif
}

/* In these two, an `a` that is NaN gives `b`. */
SM_INLINE vector sm_lesser(vector a, vector b) {
#if SM_WIDTH == 8 && defined(__AVX2__)
    return _mm256_min_ps(a, b);
#elif SM_WIDTH == 16 && defined(__AVX512F__)
    return _mm512_min_ps(a, b);
#elif defined(SM_NEON_VECTOR)
    return vminnmq_f32(a, b);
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
#elif defined(SM_NEON_VECTOR)
    return vmaxnmq_f32(a, b);
#else
    return -sm_lesser(-a, -b);
#endif
}

/* Whether a comparison held in any lane. */
SM_INLINE bool sm_is_any(index_vector truths) {
#if SM_WIDTH == 8 && defined(__AVX2__)
    return _mm256_movemask_ps((__m256)truths) != 0;
#elif SM_WIDTH == 16 && defined(__AVX512F__)
    return _mm512_test_epi32_mask((__m512i)truths, (__m512i)truths) != 0;
#elif defined(SM_NEON_VECTOR)
    return vmaxvq_u32((uint32x4_t)truths) != 0;
#else
    int any = 0;
    for (int lane = 0; lane < SM_WIDTH; lane++)
        any |= truths[lane];
    return any != 0;
#endif
}
#endif

/* Four 16-bit whole numbers as floats. */
SM_INLINE sm_four sm_widen(const void *numbers) {
#ifdef __AVX2__
    return _mm_cvtepi32_ps(_mm_cvtepi16_epi32(_mm_loadl_epi64(numbers)));
#elif defined(SM_NEON)
    return vcvtq_f32_s32(vmovl_s16(vld1_s16(numbers)));
#else
    const int16_t *at = numbers;
    return (sm_four){at[0], at[1], at[2], at[3]};
#endif
}

/* Stops the compiler from loading a value once for each use, as x86's arithmetic can. */
#if defined(__AVX512F__) || (defined(__AVX2__) && SM_WIDTH <= 8)
#define SM_KEEP_IN_REGISTER(value) __asm__("" : "+v"(value))
#else
#define SM_KEEP_IN_REGISTER(value) (void)(value)
#endif

#endif
