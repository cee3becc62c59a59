/* Ordered-subsets expectation maximisation; with one subset, MLEM. */
#include "solvers/base/solver.h"

static void iterate(sm_solver *self) {
    for (int k = 0; k < self->subsets; k++) {
        /* b = A_k' (y_k / A_k x) */
        sm_run(self, k, sm_data_pass(self, SM_RULE_RATIO));
        /* x = x b / s_k */
        sm_set(self, self->x, SM_TIMES_RATIO, .a = self->back, .b = self->sensitivity[k]);
        sm_apply_bounds(self, -INFINITY);
    }
}

const sm_method sm_mlem = {
    .name = "mlem", .is_em = true, .is_multiplicative = true, .start = "1", .iterate = iterate};
const sm_method sm_osem = {.name = "osem",
                           .is_em = true,
                           .is_multiplicative = true,
                           .has_subsets = true,
                           .one_subset_is = "mlem",
                           .start = "1",
                           .iterate = iterate};
