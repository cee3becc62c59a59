/* MAP-EM, for the likelihood less beta times a prior U over each pixel's 8 or 26 neighbours.
 *
 * With g the gradient of U and h a bound on twice its curvature, the step is
 *     x = x + x (b - s_k - beta g) / (s_k + beta x h),  where b = A_k' (y_k / A_k x).
 * It is OSEM at beta = 0, stands still just where the objective's gradient is 0, and unlike the
 * one-step-late form keeps x positive for any beta. */
#include "solvers/base/solver.h"

static void begin(sm_solver *self) {
    self->work[0] = sm_image_vector(self);
    self->work[1] = sm_image_vector(self);
}

static void iterate(sm_solver *self) {
    bool is_quadratic = sm_is_word(self->settings->prior, "quadratic");
    float beta = (float)(sm_number(self->settings->beta) / self->subsets);
    float gamma = is_quadratic ? 0 : (float)sm_number(self->settings->gamma);
    sm_vector above = self->work[0], below = self->work[1];
    sm_space *space = self->space;
    for (int k = 0; k < self->subsets; k++) {
        sm_run(self, k, sm_data_pass(self, SM_RULE_RATIO));
        /* x = x (b + beta (x h - g)) / (s_k + beta x h) */
        space->stencil(space, is_quadratic ? SM_QUADRATIC_PULL : SM_DIFFERENCE_PULL, above, self->x,
                       self->size, gamma);
        space->stencil(space, is_quadratic ? SM_QUADRATIC_STIFFNESS : SM_DIFFERENCE_STIFFNESS,
                       below, self->x, self->size, gamma);
        sm_set(self, above, SM_COMBINE, .a = self->back, .alpha = 1, .b = above, .beta = beta);
        sm_set(self, below, SM_COMBINE, .a = self->sensitivity[k], .alpha = 1, .b = below,
               .beta = beta);
        sm_set(self, self->x, SM_TIMES_RATIO, .a = above, .b = below);
        sm_apply_bounds(self, -INFINITY);
    }
}

const sm_method sm_map_em = {.name = "map-em",
                             .is_em = true,
                             .is_multiplicative = true,
                             .has_subsets = true,
                             .has_prior = true,
                             .start = "1",
                             .begin = begin,
                             .iterate = iterate};
