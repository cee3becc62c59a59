/* The simultaneous algebraic reconstruction technique; with one subset, SIRT. */
#include "solvers/iterative/sart.h"

void sm_sart_begin(sm_solver *self) {
    /* w = 1 / A 1. The rule tells a model that rings that these are sums to divide by. */
    self->work_data = sm_data_vector(self);
    sm_set(self, self->back, SM_FILL, .alpha = 1);
    for (int k = 0; k < self->subsets; k++)
        sm_run(self, k,
               (sm_pass){.image = self->back,
                         .rule = SM_RULE_ONE,
                         .factor = self->factor,
                         .expected = self->work_data});
    sm_set(self, self->work_data, SM_RECIPROCAL, .a = self->work_data);
}

void sm_sart_sweep(sm_solver *self) {
    sm_pass pass = sm_data_pass(self, SM_RULE_RESIDUAL);
    pass.scale = self->work_data;
    for (int k = 0; k < self->subsets; k++) {
        /* b = A_k' w (y_k - A_k x) */
        sm_run(self, k, pass);
        /* x = x + L b / s_k */
        sm_set(self, self->x, SM_PLUS_RATIO, .a = self->back, .b = self->sensitivity[k],
               .alpha = sm_relaxation(self));
        sm_apply_bounds(self, -INFINITY);
    }
}

const sm_method sm_sart = {.name = "sart",
                           .has_subsets = true,
                           .one_subset_is = "sirt",
                           .start = "0",
                           .begin = sm_sart_begin,
                           .iterate = sm_sart_sweep};
const sm_method sm_sirt = {
    .name = "sirt", .start = "0", .begin = sm_sart_begin, .iterate = sm_sart_sweep};
