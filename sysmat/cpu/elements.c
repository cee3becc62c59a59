/* Vectorised loops over rule.h and element.h. Each switch makes its choice a constant. */
#include "sysmat/cpu/kernels.h"
#include "sysmat/model/element.h"

SM_INLINE void rule_loop(int rule, bool measures, const sm_rule_job *job) {
    float expected[SM_RULE_PIECE], likelihood[SM_RULE_PIECE], difference[SM_RULE_PIECE];
    const float *data = job->data, *member = job->member, *factor = job->factor;
    const float *additive = job->additive, *scale = job->scale;
    float *values = job->values, *out = job->expected;
    int count = job->count;
#pragma omp simd
    for (int i = 0; i < count; i++) {
        float measured = data[i] + member[i];
        expected[i] = sm_expected(measured, values[i], factor[i], additive[i]);
        values[i] = sm_to_backproject(rule, measured, expected[i], factor[i], scale[i]);
        if (measures) {
            difference[i] = sm_counted(measured) - expected[i];
            likelihood[i] = sm_likelihood(rule, measured, expected[i]);
        }
    }
    if (out) {
#pragma omp simd
        for (int i = 0; i < count; i++)
            out[i] = isnan(member[i]) ? out[i] : expected[i];
    }
    if (!measures)
        return;
    double total = 0, misfit = 0, energy = 0;
#pragma omp simd reduction(+ : total, misfit, energy)
    for (int i = 0; i < count; i++) {
        total += likelihood[i];
        misfit += (double)difference[i] * difference[i];
        energy += (double)expected[i] * expected[i];
    }
    job->sums[SM_SUM_LIKELIHOOD] += total;
    job->sums[SM_SUM_MISFIT] += misfit;
    job->sums[SM_SUM_ENERGY] += energy;
}

#define RULE(constant)                                                                             \
    case constant:                                                                                 \
        job->sums ? rule_loop(constant, true, job) : rule_loop(constant, false, job);              \
        break

void SM_VARIANT_OF(sm_rule)(const sm_rule_job *job) {
    switch (job->rule) {
        RULE(SM_RULE_DATA);
        RULE(SM_RULE_ONE);
        RULE(SM_RULE_RATIO);
    default:
        RULE(SM_RULE_RESIDUAL);
    }
}

SM_INLINE void map_loop(int map, size_t count, float *out, const float *a, const float *b,
                        const float *c, float alpha, float beta) {
#pragma omp simd
    for (size_t i = 0; i < count; i++)
        out[i] = sm_map_element(map, out[i], a[i], b[i], c[i], alpha, beta);
}

#define MAP(constant)                                                                              \
    case constant:                                                                                 \
        map_loop(constant, count, out, a, b, c, alpha, beta);                                      \
        break

void SM_VARIANT_OF(sm_map)(int map, size_t count, float *out, const float *a, const float *b,
                           const float *c, float alpha, float beta) {
    switch (map) {
        MAP(SM_FILL);
        MAP(SM_SCALE);
        MAP(SM_AXPY);
        MAP(SM_COMBINE);
        MAP(SM_PRODUCT);
        MAP(SM_RECIPROCAL);
        MAP(SM_SUM_QUOTIENT);
        MAP(SM_TIMES_RATIO);
        MAP(SM_PLUS_RATIO);
        MAP(SM_PLUS_RELATIVE);
    default:
        MAP(SM_BOUND);
    }
}
