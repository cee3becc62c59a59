/* Decimation in frequency, and its transpose. */
#include "sysmat/cpu/fourier/fourier.h"
#include "sysmat/cpu/variant.h"
#include "sysmat/model/portable.h"

/* So many elements fit in the nearest cache. */
enum { NEAR_LENGTH = 192 };

SM_INLINE sm_complex turned(sm_complex a, sm_complex by, float sign) {
    return (sm_complex){a.re * by.re - sign * a.im * by.im, a.im * by.re + sign * a.re * by.im};
}

SM_INLINE sm_complex plus(sm_complex a, float times, sm_complex b) {
    return (sm_complex){a.re + times * b.re, a.im + times * b.im};
}

SM_INLINE sm_complex plus_i(sm_complex a, float times, sm_complex b) {
    return (sm_complex){a.re - times * b.im, a.im + times * b.re};
}

SM_INLINE void small_transform(int radix, float sign, sm_complex *x) {
    if (radix == 3) {
        sm_complex sum = plus(x[1], 1, x[2]), apart = plus(x[1], -1, x[2]),
                   middle = plus(x[0], -0.5f, sum);
        x[0] = plus(x[0], 1, sum);
        x[1] = plus_i(middle, -sign * 0.8660254f, apart);
        x[2] = plus_i(middle, sign * 0.8660254f, apart);
        return;
    }
    sm_complex even = plus(x[0], 1, x[radix / 2]), odd = plus(x[0], -1, x[radix / 2]);
    if (radix == 2) {
        x[0] = even;
        x[1] = odd;
        return;
    }
    sm_complex sum = plus(x[1], 1, x[3]), apart = plus(x[1], -1, x[3]);
    x[0] = plus(even, 1, sum);
    x[1] = plus_i(odd, -sign, apart);
    x[2] = plus(even, -1, sum);
    x[3] = plus_i(odd, sign, apart);
}

/* One stage of each of the transforms of `part` elements that make up `count`. */
SM_INLINE void stage_by(int radix, bool is_inverse, const sm_fourier *plan, sm_complexes *lines,
                        ptrdiff_t count, ptrdiff_t part) {
    const float sign = is_inverse ? -1 : 1;
    const ptrdiff_t apart = part / radix, stride = plan->length / part;
    for (ptrdiff_t j = 0; j < apart; j++) {
        sm_complex roots[4];
        for (int q = 1; q < radix; q++)
            roots[q] = plan->roots[q * j * stride];
        for (sm_complexes *at = lines + j; at < lines + count; at += part) {
            SM_INDEPENDENT
            SM_UNROLL(1)
            for (int lane = 0; lane < SM_FOURIER_LANES; lane++) {
                sm_complex x[4];
                SM_UNROLL(4)
                for (int q = 0; q < radix; q++) {
                    x[q] = (sm_complex){at[q * apart].re[lane], at[q * apart].im[lane]};
                    if (is_inverse && q)
                        x[q] = turned(x[q], roots[q], sign);
                }
                small_transform(radix, sign, x);
                SM_UNROLL(4)
                for (int q = 0; q < radix; q++) {
                    if (!is_inverse && q)
                        x[q] = turned(x[q], roots[q], sign);
                    at[q * apart].re[lane] = x[q].re;
                    at[q * apart].im[lane] = x[q].im;
                }
            }
        }
    }
}

#define STAGE(radix)                                                                               \
    (is_inverse ? stage_by(radix, true, plan, lines, count, part)                                  \
                : stage_by(radix, false, plan, lines, count, part))

static void stage(const sm_fourier *plan, bool is_inverse, sm_complexes *lines, int count,
                  int part) {
    int radix = sm_fourier_radix(part);
    radix == 4 ? STAGE(4) : radix == 3 ? STAGE(3) : STAGE(2);
}

static void transform(const sm_fourier *plan, bool is_inverse, sm_complexes *lines, int count,
                      int part) {
    int less = part / sm_fourier_radix(part), together = count > NEAR_LENGTH ? less : count;
    if (!is_inverse)
        stage(plan, false, lines, count, part);
    for (int first = 0; less > 1 && first < count; first += together)
        transform(plan, is_inverse, lines + first, together, less);
    if (is_inverse)
        stage(plan, true, lines, count, part);
}

void SM_VARIANT_OF(sm_transform)(const sm_fourier *plan, bool is_inverse, sm_complexes *lines) {
    transform(plan, is_inverse, lines, plan->length, plan->length);
}
