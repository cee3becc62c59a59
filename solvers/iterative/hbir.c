/* OS-HBIR. The formula is missing from our copy of the paper; this is our reading of its text. */
#include "solvers/base/solver.h"

static void begin(sm_solver *self) {
    self->work[0] = sm_image_vector(self);
    self->work_data = sm_data_vector(self);
}

static void iterate(sm_solver *self) {
    sm_pass pass = sm_data_pass(self, SM_RULE_RESIDUAL);
    pass.expected = self->work_data;
    for (int k = 0; k < self->subsets; k++) {
        /* b = A_k' (y_k - A_k x), and d = A_k' (A_k x) */
        sm_run(self, k, pass);
        sm_run(self, k,
               (sm_pass){.rule = SM_RULE_DATA,
                         .data = self->work_data,
                         .factor = self->factor,
                         .back = self->work[0]});
        /* Where the subset sees nothing, b and d may both be a model's ringing. */
        if (!self->has_negative_weights)
            sm_set(self, self->work[0], SM_BOUND, .a = self->sensitivity[k], .alpha = -INFINITY,
                   .beta = INFINITY);
        /* x = x + L x b / d */
        sm_set(self, self->x, SM_PLUS_RELATIVE, .a = self->back, .b = self->work[0],
               .alpha = sm_relaxation(self));
        sm_apply_bounds(self, 0);
    }
}

const sm_method sm_hbir = {.name = "hbir",
                           .is_multiplicative = true,
                           .has_subsets = true,
                           .start = "mean",
                           .begin = begin,
                           .iterate = iterate};
