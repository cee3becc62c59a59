/* Every function here is plain arithmetic, so that the loop over the lanes is vectorised. */
#include "sysmat/cpu/scatter/compton.h"
#include "sysmat/cpu/variant.h"
#include "sysmat/model/portable.h"

/* exp(x) for |x| up to 16: a series, squared four times. It is within 1e-3 up to |x| = 6. */
SM_INLINE float exponential(float x) {
    const float c1 = 1.0f / 16, c2 = c1 / 32, c3 = c2 / 48, c4 = c3 / 64, c5 = c4 / 80;
    float power = 1 + x * (c1 + x * (c2 + x * (c3 + x * (c4 + x * c5))));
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

/* 1 less the cosine of the angle by which the photon turns. */
SM_INLINE float turn_of(const sm_legs *a, const sm_legs *b, int i) {
    return 1 + a->direction[0][i] * b->direction[0][i] + a->direction[1][i] * b->direction[1][i] +
           a->direction[2][i] * b->direction[2][i];
}

/* Between the passes, for one block of points. */
typedef struct {
    float energy[SM_LEG_LANES];
    float steepness[SM_LEG_LANES]; /* 1 over the sigma of its measurement */
    float rise[SM_LEG_LANES];      /* the share by which mu is higher at that energy */
    float common[SM_LEG_LANES];    /* to both legs' shares */
} photons;

SM_INLINE void turn_photons(const sm_legs *a, const sm_legs *b, float over_sigma, photons *out) {
    SM_INDEPENDENT
    for (int i = 0; i < SM_LEG_LANES; i++) {
        const float turn = turn_of(a, b, i), energy = 1 / (1 + turn);
        const float klein_nishina = energy * energy * (energy + 1 + turn - turn * (2 - turn));
        out->energy[i] = energy;
        out->steepness[i] = over_sigma * sqrtf(1 + turn);
        /* This gives the total Klein-Nishina cross section to 0.1% down to 300 keV, and to 1%
         * below.
         */
        out->rise[i] = turn / (2.383f + 0.91f * turn);
        out->common[i] = klein_nishina * a->weight[i] * b->weight[i];
    }
}

SM_INLINE void count_in_window(sm_relative_window window, photons *self) {
    for (int i = 0; i < SM_LEG_LANES; i++) {
        const float low = odds_against((window.low - self->energy[i]) * self->steepness[i]);
        const float high = odds_against((window.high - self->energy[i]) * self->steepness[i]);
        self->common[i] *= (high - low) / (high * low);
    }
}

SM_INLINE void count_above(float low, photons *self) {
    for (int i = 0; i < SM_LEG_LANES; i++)
        self->common[i] /= odds_against((low - self->energy[i]) * self->steepness[i]);
}

/* In one pass, each point would be a chain of steps too long for the processor to overlap with the
 * next. So there are three. */
sm_compton_kernel SM_VARIANT_OF(sm_compton);
float SM_VARIANT_OF(sm_compton)(sm_relative_window window, const sm_legs *first,
                                const sm_legs *second, int blocks, sm_leg_shares *shares) {
    photons turned[SM_MOST_LEG_BLOCKS];
    for (int block = 0; block < blocks; block++)
        turn_photons(first + block, second + block, 1 / window.sigma, turned + block);

    /* Few windows end so low that even an unscattered photon could be measured above them. */
    const int has_ceiling = window.high - 1 < 4 * window.sigma;
    for (int block = 0; block < blocks; block++) {
        if (has_ceiling)
            count_in_window(window, turned + block);
        else
            count_above(window.low, turned + block);
    }

    float sums[SM_LEG_LANES] = {0};
    for (int block = 0; block < blocks; block++) {
        const sm_legs *a = first + block, *b = second + block;
        const photons *in = turned + block;
        sm_leg_shares *out = shares + block;
        SM_INDEPENDENT
        for (int i = 0; i < SM_LEG_LANES; i++) {
            const float common = in->common[i], rise = in->rise[i];
            const float on_a = common * a->activity[i] * exponential(-at_most(rise * b->mu[i], 16));
            const float on_b = common * b->activity[i] * exponential(-at_most(rise * a->mu[i], 16));
            out->from[0][i] = on_a;
            out->from[1][i] = on_b;
            sums[i] += on_a + on_b;
        }
    }
    /* By halves, so that the additions do not wait for one another. */
    for (int i = 0; i < 4; i++)
        sums[i] = (sums[i] + sums[i + 4]) + (sums[i + 8] + sums[i + 12]);
    return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}
