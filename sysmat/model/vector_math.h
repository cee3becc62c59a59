/* exp and log for the host's inner loops. A call into libm would keep a loop from being
 * vectorised, and its last bit would differ between machines. */
#ifndef SYSMAT_MODEL_VECTOR_MATH_H
#define SYSMAT_MODEL_VECTOR_MATH_H

#include <stdint.h>

/* exp(-exponent) for an exponent from 0 to 40, to 1e-9 in double: a short series, squared six
 * times. */
SM_INLINE sm_real sm_gaussian(sm_real exponent) {
    const sm_real one = 1, x = sm_least(exponent, 40) * (-one / 64), x2 = x * x;
    sm_real power = (1 + x) + x2 * ((one / 2 + x * (one / 6)) +
                                    x2 * ((one / 24 + x * (one / 120)) + x2 * (one / 720)));
    power *= power;
    power *= power;
    power *= power;
    power *= power;
    power *= power;
    return power * power;
}

/* The logarithm of a positive normal float, to float precision. */
SM_INLINE float sm_log(float value) {
    union {
        float real;
        int32_t bits;
    } split = {value};
    const int32_t root_half = 0x3f3504f3;
    int32_t exponent = ((split.bits & 0x7fffffff) - root_half) >> 23;
    split.bits = (split.bits & 0x7fffffff) - exponent * (1 << 23);
    float z = (split.real - 1) / (split.real + 1), z2 = z * z;
    float series = 2 + z2 * (2.0f / 3 + z2 * (2.0f / 5 + z2 * (2.0f / 7 + z2 * (2.0f / 9))));
    return (float)exponent * 0.69314718f + z * series;
}

#endif
