/* MAP-EM, for the likelihood less beta times a prior U.
 *
 * With g the gradient of U and h a bound on twice its curvature, the step is
 *     x = x + x (b - s_k - beta g) / (s_k + beta x h),  where b = A_k' (y_k / A_k x).
 * It is OSEM at beta = 0, stands still just where the objective's gradient is 0, and unlike the
 * one-step-late form keeps x positive for any beta. */
#include "solvers/iterative/map_em.h"

#include "solvers/base/penalty.h"

static void begin(sm_solver *self) {
    self->work[0] = sm_image_vector(self);
    self->work[1] = sm_image_vector(self);
}

void sm_map_em_step(sm_solver *self, sm_vector x, sm_vector sensitivity, float subsets) {
    float beta = (float)(self->penalty.beta / subsets);
    sm_vector above = self->work[0], below = self->work[1];
    /* x = x (b + beta (x h - g)) / (s_k + beta x h) */
    sm_find_prior_slope(self, x, above, below);
    sm_set(self, below, SM_PRODUCT, .a = below, .b = x);
    sm_set(self, above, SM_PLUS_DIFFERENCE, .a = self->back, .alpha = beta, .b = below, .c = above);
    sm_set(self, below, SM_COMBINE, .a = sensitivity, .alpha = 1, .b = below, .beta = beta);
    sm_set(self, x, SM_TIMES_RATIO, .a = above, .b = below);
}

static void iterate(sm_solver *self) {
    for (int k = 0; k < self->subsets; k++) {
        sm_run(self, k, sm_data_pass(self, SM_RULE_RATIO));
        sm_map_em_step(self, self->x, self->sensitivity[k], (float)self->subsets);
        sm_apply_bounds(self, 0);
    }
}

const sm_method sm_map_em = {.name = "map-em",
                             .is_em = true,
                             .is_multiplicative = true,
                             .has_subsets = true,
                             .priors = SM_EVERY_PRIOR,
                             .usual_prior = SM_RELATIVE_DIFFERENCE,
                             .needs_beta = true,
                             .start = "1",
                             .begin = begin,
                             .iterate = iterate};
