/* Complete-data OSEM. The state is each subset's complete data, c_k.
 *
 * The paper keeps their sum by adding the new c_k and subtracting the old. In float32 that leaves
 * rounding noise, of either sign, in pixels that are decaying to 0. So the sum is made of two parts
 * that only grow: this pass's subsets so far, and the last pass's subsets that are still to come.
 */
#include "solvers/base/solver.h"

/* c_k = x A_k' (y_k / A_k x) */
static void complete_data(sm_solver *self, int k) {
    sm_run(self, k, sm_data_pass(self, SM_RULE_RATIO));
    sm_set(self, self->state[k], SM_PRODUCT, .a = self->x, .b = self->back);
}

static void begin(sm_solver *self) {
    sm_keep_state(self, self->subsets);
    self->work[0] = sm_image_vector(self);
    self->work[1] = sm_image_vector(self);
    for (int k = 1; k < self->subsets && sm_ranks_agree(self->context); k++)
        complete_data(self, k);
}

static void iterate(sm_solver *self) {
    sm_vector *c = self->state, so_far = self->work[0], zeros = self->work[1];
    int last = self->subsets - 1;
    /* c_k = the sum of c_j for j >= k, until subset k is reached */
    for (int k = last - 1; k > 0; k--)
        sm_set(self, c[k], SM_AXPY, .a = c[k + 1], .alpha = 1);
    for (int k = 0; k <= last; k++) {
        complete_data(self, k);
        sm_set(self, so_far, k ? SM_AXPY : SM_SCALE, .a = c[k], .alpha = 1);
        /* x = sum of c / s */
        sm_set(self, self->x, SM_SUM_QUOTIENT, .a = so_far, .b = k < last ? c[k + 1] : zeros,
               .c = self->total_sensitivity);
        sm_apply_bounds(self, -INFINITY);
    }
}

const sm_method sm_cosem = {.name = "cosem",
                            .is_em = true,
                            .is_multiplicative = true,
                            .has_subsets = true,
                            .one_subset_is = "mlem",
                            .start = "1",
                            .begin = begin,
                            .iterate = iterate};
