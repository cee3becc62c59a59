/* What happens to each bin between the forward and the back projection of a pass. */
#ifndef SYSMAT_MODEL_RULE_H
#define SYSMAT_MODEL_RULE_H

#include "sysmat/model/portable.h"

/* With expected = factor * (A x) + additive, a pass backprojects factor times ... */
enum {
    SM_RULE_DATA,    /* data */
    SM_RULE_ONE,     /* 1 */
    SM_RULE_RATIO,   /* data / expected */
    SM_RULE_RESIDUAL /* scale * (data - expected) */
};

/* The sums that a pass takes over its bins. */
enum {
    /* Under SM_RULE_RATIO, data * ln(expected) - expected. Under SM_RULE_RESIDUAL,
     * -scale * (data - expected)^2 / 2. */
    SM_SUM_LIKELIHOOD,
    SM_SUM_MISFIT, /* (data - expected)^2 */
    SM_SUM_ENERGY, /* expected^2 */
    SM_SUMS
};

/* A bin whose data is NaN is left out: each of these is 0 there. */

SM_INLINE float sm_counted(float data) {
    return isnan(data) ? 0 : data;
}

SM_INLINE float sm_expected(float data, float forward, float factor, float additive) {
    float expected = factor * forward + additive;
    return isnan(data) ? 0 : expected;
}

SM_INLINE float sm_to_backproject(int rule, float data, float expected, float factor, float scale) {
    float value = rule == SM_RULE_DATA ? data : rule == SM_RULE_ONE ? 1 : scale * (data - expected);
    if (rule == SM_RULE_RATIO) {
        /* The cap keeps a sum of ratios finite where a pixel has decayed to almost nothing. */
        float ratio = data / (expected > 0 ? expected : 1);
        ratio = ratio < 1e30f ? ratio : 1e30f;
        value = expected > 0 ? ratio : 0;
    }
    value *= factor;
    return isnan(data) ? 0 : value;
}

SM_INLINE float sm_likelihood(int rule, float data, float expected, float scale) {
    float difference = sm_counted(data) - expected;
    if (rule == SM_RULE_RESIDUAL)
        return -scale * difference * difference / 2;
    if (rule != SM_RULE_RATIO)
        return 0;
    return sm_counted(data) * sm_log(expected > 0 ? expected : 1) - expected;
}

#endif
