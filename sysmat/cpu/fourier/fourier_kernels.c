/* Decimation in frequency, its transpose, and gridding. */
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

enum { TAP_PITCH = SM_FOURIER_LANES + SM_GRID_TAPS, FRACTION_BITS = 32, STEP_BITS = 23 };
_Static_assert(SM_GRID_STEPS == 1 << (FRACTION_BITS - STEP_BITS), "the bits of a step");

SM_INLINE int64_t fixed(double value) {
    return (int64_t)(value * 0x1p32);
}

SM_INLINE const float *taps_at(const sm_gridding *job, int64_t place) {
    return job->taps + SM_FOURIER_LANES + (size_t)((uint32_t)place >> STEP_BITS) * TAP_PITCH;
}

/* The samples whose first tap lies from 3 rows before the band up to its last row, where the band
 * starts at row `top`. */
SM_INLINE void grid_ray(const sm_gridding *job, int ray, double top, sm_complexes *band) {
    const double *step = job->steps[ray], rise = fabs(step[1]) > 1e-12 ? step[1] : 1e-12;
    double a = (top - 2) / rise, b = (top + SM_FOURIER_LANES + 1) / rise;
    int first = (int)ceil(sm_clamp(sm_least(a, b), -job->reach, job->reach + 1)),
        last = (int)floor(sm_clamp(sm_most(a, b), -job->reach - 1, job->reach));
    const sm_complex *samples = job->samples + (int64_t)ray * (2 * job->reach + 1) + job->reach;
    double x = first * step[0] - 1, width = job->size[0];
    int64_t across = fixed(x - floor(x / width) * width), down = fixed(first * step[1] - 1 - top),
            dx = fixed(step[0] - floor(step[0] / width) * width), dy = fixed(step[1]),
            end = fixed(width);
    for (int k = first; k <= last; k++, across += dx, down += dy) {
        across -= across >= end ? end : 0;
        const float *wide = taps_at(job, across),
                    *high = taps_at(job, down) - (down >> FRACTION_BITS);
        sm_complexes *cells = band + (across >> FRACTION_BITS);
        sm_complex value = samples[k];
        const float taps[] = {wide[0], wide[1], wide[2], wide[3]};
        SM_INDEPENDENT
        SM_UNROLL(1)
        for (int lane = 0; lane < SM_FOURIER_LANES; lane++) {
            float re = value.re * high[lane], im = value.im * high[lane];
            SM_UNROLL(4)
            for (int tap = 0; tap < SM_GRID_TAPS; tap++) {
                cells[tap].re[lane] += taps[tap] * re;
                cells[tap].im[lane] += taps[tap] * im;
            }
        }
    }
}

void SM_VARIANT_OF(sm_grid)(const sm_gridding *job, int first_row, sm_complexes *band) {
    for (int ray = 0; ray < job->rays; ray++) {
        int wraps = (int)(job->reach * fabs(job->steps[ray][1]) / job->size[1]) + 2;
        for (int wrap = -wraps; wrap < wraps; wrap++)
            grid_ray(job, ray, first_row + (double)wrap * job->size[1], band);
    }
}
