/* Vector operations, sums, and the rule of a pass. Part of kernels.h. */
#ifndef SYSMAT_GPU_KERNELS_VECTOR_H
#define SYSMAT_GPU_KERNELS_VECTOR_H

#include "sysmat/model/element.h"
#include "sysmat/model/rule.h"
#include "sysmat/model/stencil.h"

typedef SM_GLOBAL float *sm_floats;
typedef SM_GLOBAL const float *sm_given_floats;
typedef SM_GLOBAL const int *sm_given_ints;

SM_INLINE float sm_value_or(sm_given_floats values, sm_long at, float otherwise) {
    return values ? values[at] : otherwise;
}

SM_KERNEL map_vector(sm_arguments args, sm_floats out, sm_given_floats a, sm_given_floats b,
                     sm_given_floats c) {
    sm_long i = SM_THREAD;
    if (i < args.threads)
        out[i] =
            sm_map_element(args.choice, args.choice == SM_FILL ? 0 : out[i], sm_value_or(a, i, 0),
                           sm_value_or(b, i, 0), sm_value_or(c, i, 0), args.alpha, args.beta);
}

SM_KERNEL apply_stencil(sm_arguments args, sm_floats out, sm_given_floats in) {
    sm_long i = SM_THREAD, pixels = (sm_long)args.size[0] * args.size[1] * args.size[2];
    if (i >= args.threads)
        return;
    sm_volume image = {in + (i - i % pixels), args.size[0], args.size[1], args.size[2]};
    out[i] = sm_stencil_element(args.choice, image, (int)(i % pixels), args.alpha);
}

/* `partial` is [sum][SM_SUM_THREADS], here and below, and is added to. */
SM_KERNEL multiply_pairs(sm_arguments args, sm_floats partial, sm_given_floats a,
                         sm_given_floats b) {
    if (SM_THREAD >= args.threads)
        return;
    float sum = 0;
    for (sm_long i = SM_THREAD; i < args.count; i += args.threads)
        sum += a[i] * b[i];
    partial[SM_THREAD] += sum;
}

/* Leaves `partial` zero, for the next sums. */
SM_KERNEL add_up(sm_arguments args, sm_floats results, sm_floats partial) {
    sm_long result = SM_THREAD;
    if (result >= args.threads)
        return;
    float sum = 0;
    for (int i = (int)(result % SM_SUM_RESULTS); i < SM_SUM_THREADS; i += SM_SUM_RESULTS) {
        sum += partial[result / SM_SUM_RESULTS * SM_SUM_THREADS + i];
        partial[result / SM_SUM_RESULTS * SM_SUM_THREADS + i] = 0;
    }
    results[result] = sum;
}

/* The data vectors of a pass, in [slice][row] order. Any may be null. */
typedef struct {
    sm_given_floats data, factor, additive, scale;
    sm_floats expected, partial;
} sm_pass_vectors;

/* Applies the rule to bin `at`, and returns what to backproject. */
SM_INLINE float sm_rule_at(int rule, const sm_pass_vectors *pass, sm_long at, float data,
                           float additive, int is_event, float forward) {
    float factor = sm_value_or(pass->factor, at, 1),
          expected = sm_expected(data, forward, factor, additive);
    if (pass->expected)
        pass->expected[at] = expected;
    if (pass->partial) {
        float difference = sm_counted(data) - expected;
        sm_floats own = pass->partial + SM_THREAD;
        own[(sm_long)SM_SUM_LIKELIHOOD * SM_SUM_THREADS] +=
            sm_likelihood(rule, data, expected) + (is_event ? expected : 0);
        own[(sm_long)SM_SUM_MISFIT * SM_SUM_THREADS] += difference * difference;
        own[(sm_long)SM_SUM_ENERGY * SM_SUM_THREADS] += expected * expected;
    }
    return sm_to_backproject(rule, data, expected, factor, sm_value_or(pass->scale, at, 1));
}

SM_INLINE float sm_rule_for_bin(int rule, const sm_pass_vectors *pass, sm_long at, float forward) {
    return sm_rule_at(rule, pass, at, sm_value_or(pass->data, at, 0),
                      sm_value_or(pass->additive, at, 0), 0, forward);
}

#endif
