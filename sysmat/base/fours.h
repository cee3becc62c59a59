/* Vectors of four floats, which every processor has, for moving images between layouts. */
#ifndef SYSMAT_BASE_FOURS_H
#define SYSMAT_BASE_FOURS_H

#include <stdint.h>

typedef float sm_four __attribute__((vector_size(16), aligned(4)));

/* Four of the eight values in `a` and `b`. */
#ifdef __clang__
#define SM_SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
typedef int32_t sm_four_indices __attribute__((vector_size(16)));
#define SM_SHUFFLE(a, b, ...) __builtin_shuffle(a, b, (sm_four_indices){__VA_ARGS__})
#endif

static inline __attribute__((always_inline)) void sm_transpose_fours(sm_four *rows) {
    sm_four a = SM_SHUFFLE(rows[0], rows[1], 0, 4, 1, 5);
    sm_four b = SM_SHUFFLE(rows[0], rows[1], 2, 6, 3, 7);
    sm_four c = SM_SHUFFLE(rows[2], rows[3], 0, 4, 1, 5);
    sm_four d = SM_SHUFFLE(rows[2], rows[3], 2, 6, 3, 7);
    rows[0] = SM_SHUFFLE(a, c, 0, 1, 4, 5);
    rows[1] = SM_SHUFFLE(a, c, 2, 3, 6, 7);
    rows[2] = SM_SHUFFLE(b, d, 0, 1, 4, 5);
    rows[3] = SM_SHUFFLE(b, d, 2, 3, 6, 7);
}

#endif
