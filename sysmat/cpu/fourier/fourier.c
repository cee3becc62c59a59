#include "sysmat/cpu/fourier/fourier.h"

#include <math.h>

static bool plan_with(sm_context *context, sm_pool *pool, int64_t least, int most_threes,
                      sm_fourier *plan) {
    if (least > 1 << 28)
        return sm_bad_input(context, "a line of %" PRId64 " values is too long to filter", least);
    int length = 1 << 29;
    for (int threes = 2; threes <= 2 * most_threes; threes *= 3) {
        int candidate = threes;
        while (candidate < least)
            candidate *= 2;
        length = SM_MIN(length, candidate);
    }
    *plan = (sm_fourier){length, sm_new(context, pool, length, sm_complex),
                         sm_new(context, pool, length, int32_t)};
    for (int k = 0; plan->place && k < length; k++) {
        double angle = -2 * SM_PI * k / length;
        plan->roots[k] = (sm_complex){(float)cos(angle), (float)sin(angle)};
        for (int rest = k, part = length; part > 1;) {
            int radix = sm_fourier_radix(part);
            part /= radix;
            plan->place[k] += rest % radix * part;
            rest /= radix;
        }
    }
    return sm_ok(context);
}

bool sm_plan_fourier(sm_context *context, sm_pool *pool, int64_t least, sm_fourier *plan) {
    return plan_with(context, pool, least, 27, plan);
}

bool sm_plan_tight_fourier(sm_context *context, sm_pool *pool, int64_t least, sm_fourier *plan) {
    return plan_with(context, pool, least, 243, plan);
}
