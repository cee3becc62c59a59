#include "solvers/iterative/stiffness.h"

/* How many times stiffer than the rest a part may be, for the steps alone to be trusted. */
#define MOST_STIFFNESS 30
#define SAFETY 2

double sm_evenness(const float *weights, int64_t count) {
    double sum = 0, logarithms = 0, positive = 0;
    for (int64_t i = 0; i < count; i++) {
        if (!(weights[i] > 0))
            continue;
        positive++;
        sum += weights[i];
        logarithms += logf(weights[i]);
    }
    return positive > 0 ? exp(logarithms / positive) / (sum / positive) : 1;
}

void sm_confirm_distance(const sm_solver *self, sm_stiffness stiffness, sm_approach *approach) {
    /* How many times the soft data's curvature the softest pattern has, with the prior; and how
     * much of the prior's stiffness the method's steps do not allow for. */
    double softest = 1, unforeseen = stiffness.of_prior;
    if (self->penalty.prior != SM_TIKHONOV) {
        /* At a wavelength w, the data's curvature grows as w, and the prior's falls as 1 / w^2. */
        softest = sm_clamp(cbrt(stiffness.of_prior), 1, stiffness.growth);
        double left = self->size[2] > 1 ? 1 : pow(0.25, stiffness.levels - 1);
        unforeseen *= left / softest;
    } else if (self->prior_matrix.rows == 0) {
        softest += stiffness.of_prior;
        unforeseen = 0;
    }
    if (fmax(stiffness.of_data / softest, unforeseen) > MOST_STIFFNESS)
        approach->distance = fmax(approach->distance, fmin(SAFETY * stiffness.step / softest, 1));
}
