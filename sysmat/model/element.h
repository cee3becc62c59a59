/* The solvers' vector operations, one element at a time. A quotient by zero is 0. */
#ifndef SYSMAT_MODEL_ELEMENT_H
#define SYSMAT_MODEL_ELEMENT_H

#include "sysmat/model/portable.h"

/* out becomes ... */
enum {
    SM_FILL,            /* alpha */
    SM_SCALE,           /* alpha a */
    SM_AXPY,            /* out + alpha a */
    SM_COMBINE,         /* alpha a + beta b */
    SM_PRODUCT,         /* a b */
    SM_RECIPROCAL,      /* 1 / a */
    SM_SUM_QUOTIENT,    /* (a + b) / c */
    SM_TIMES_RATIO,     /* out a / b, or out where b is 0 */
    SM_PLUS_RATIO,      /* out + alpha a / b */
    SM_PLUS_RELATIVE,   /* out + alpha out a / b */
    SM_PLUS_DIFFERENCE, /* a + alpha (b - c) */
    SM_BOUND,           /* out clamped to [alpha, beta], or 0 where a is 0 */
    SM_MAP_COUNT
};

SM_INLINE float sm_quotient(float a, float b) {
    float quotient = a / (b != 0 ? b : 1);
    return b != 0 ? quotient : 0;
}

SM_INLINE float sm_map_element(int map, float out, float a, float b, float c, float alpha,
                               float beta) {
    switch (map) {
    case SM_FILL:
        return alpha;
    case SM_SCALE:
        return alpha * a;
    case SM_AXPY:
        return out + alpha * a;
    case SM_COMBINE:
        return alpha * a + beta * b;
    case SM_PRODUCT:
        return a * b;
    case SM_RECIPROCAL:
        return sm_quotient(1, a);
    case SM_SUM_QUOTIENT:
        return sm_quotient(a + b, c);
    case SM_TIMES_RATIO:
        return b != 0 ? sm_quotient(out * a, b) : out;
    case SM_PLUS_RATIO:
        return out + alpha * sm_quotient(a, b);
    case SM_PLUS_RELATIVE:
        return out + alpha * out * sm_quotient(a, b);
    case SM_PLUS_DIFFERENCE:
        return a + alpha * (b - c);
    default:
        return a == 0 ? 0 : out < alpha ? alpha : out > beta ? beta : out;
    }
}

#endif
