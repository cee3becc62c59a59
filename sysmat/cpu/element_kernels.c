/* Vectorised loops over rule.h, element.h and stencil.h. Each switch makes its choice a constant.
 */
#include "sysmat/cpu/kernels.h"
#include "sysmat/model/element.h"

#include <float.h>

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
            likelihood[i] = sm_likelihood(rule, measured, expected[i], scale[i]);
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
        MAP(SM_PLUS_DIFFERENCE);
    default:
        MAP(SM_BOUND);
    }
}

static void blur_line(int axis, sm_volume image, int y, int z, float sigma, float *restrict out) {
    float all = 0;
    for (int x = 0; x < image.nx; x++)
        out[x] = 0;
    for (int k = -sm_blur_reach(sigma); k <= sm_blur_reach(sigma); k++) {
        int dx = axis == 0 ? k : 0, dy = axis == 1 ? k : 0, dz = axis == 2 ? k : 0;
        float tap = sm_blur_tap(sigma, k);
        all += tap;
        if (!sm_is_inside(image, 0, y + dy, z + dz))
            continue;
        const float *line = image.values + ((ptrdiff_t)(z + dz) * image.ny + y + dy) * image.nx;
        for (int x = SM_MAX(-dx, 0); x < image.nx - SM_MAX(dx, 0); x++)
            out[x] += tap * line[x + dx];
    }
    for (int x = 0; x < image.nx; x++)
        out[x] *= 1 / all;
}

void SM_VARIANT_OF(sm_stencil)(int which, sm_volume image, int y, int z, float alpha, float *out) {
    if (which >= SM_BLUR) {
        blur_line(which - SM_BLUR, image, y, z, alpha, out);
        return;
    }
    for (int x = 0; x < image.nx; x++)
        out[x] = sm_variation_gradient(image, x, y, z, alpha);
}

void SM_VARIANT_OF(sm_flat_field)(int64_t bins, const double *white, const double *dark,
                                  float *values) {
    for (int64_t bin = 0; bin < bins; bin++) {
        float beam = (float)(white[bin] - dark[bin]);
        float ratio = (float)(values[bin] - dark[bin]) / beam;
        float integral = -sm_log(ratio);
        values[bin] = ((beam > 0) & (ratio >= FLT_MIN) & (ratio <= FLT_MAX)) ? integral : NAN;
    }
}
