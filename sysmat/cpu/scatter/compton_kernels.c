/* Every function here is plain arithmetic, so that the loop over the lanes is vectorised. */
#include "sysmat/cpu/scatter/compton.h"
#include "sysmat/cpu/variant.h"
#include "sysmat/model/portable.h"

/* exp(x) for |x| up to 16: a series, squared four times. It is within 1e-3 up to |x| = 6. */
SM_INLINE float exponential(float x) {
    x *= 1.0f / 16;
    float power =
        1 + x * (1 + x * (1.0f / 2 + x * (1.0f / 6 + x * (1.0f / 24 + x * (1.0f / 120)))));
    power *= power;
    power *= power;
    power *= power;
    return power * power;
}

SM_INLINE float at_most(float value, float limit) {
    return value < limit ? value : limit;
}

/* 1 over the chance that a normal variable lies above z, by Page's approximation, to 2e-4. */
SM_INLINE float odds_against(float z) {
    z = -at_most(-at_most(z, 4.8f), 4.8f);
    return 1 + exponential(z * (1.5976f + 0.070566f * z * z));
}

sm_compton_kernel SM_VARIANT_OF(sm_compton);
float SM_VARIANT_OF(sm_compton)(sm_relative_window window, const sm_legs *first,
                                const sm_legs *second, int blocks, sm_leg_shares *shares) {
    const float over_sigma = 1 / window.sigma;
    float sums[SM_LEG_LANES] = {0};
    for (int block = 0; block < blocks; block++) {
        const sm_legs *a = first + block, *b = second + block;
        sm_leg_shares *out = shares + block;
        SM_INDEPENDENT
        for (int i = 0; i < SM_LEG_LANES; i++) {
            /* 1 less the cosine of the angle by which the photon turns. */
            const float turn = 1 + a->direction[0][i] * b->direction[0][i] +
                               a->direction[1][i] * b->direction[1][i] +
                               a->direction[2][i] * b->direction[2][i];
            const float energy = 1 / (1 + turn);
            const float klein_nishina = energy * energy * (energy + 1 + turn - turn * (2 - turn));

            const float steepness = over_sigma * sqrtf(1 + turn);
            const float low = odds_against((window.low - energy) * steepness);
            const float high = odds_against((window.high - energy) * steepness);
            const float efficiency = (high - low) / (high * low);

            /* The share by which mu is higher at that energy. This gives the total Klein-Nishina
             * cross section to 0.1% down to 300 keV, and to 1% below. */
            const float rise = turn / (2.383f + 0.91f * turn);
            const float common = klein_nishina * efficiency * a->weight[i] * b->weight[i];
            out->from[0][i] = common * a->activity[i] * exponential(-at_most(rise * b->mu[i], 16));
            out->from[1][i] = common * b->activity[i] * exponential(-at_most(rise * a->mu[i], 16));
            sums[i] += out->from[0][i] + out->from[1][i];
        }
    }
    float sum = 0;
    for (int i = 0; i < SM_LEG_LANES; i++)
        sum += sums[i];
    return sum;
}
