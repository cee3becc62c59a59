/* Penalised weighted least squares, |A x - y|^2_W / 2 + beta R(x) for x >= 0, by OS-LALM (Nien and
 * Fessler). The relaxed form is no faster here, as it bears fewer subsets. */
#include "solvers/iterative/lalm.h"

/* Subsets would leave x circling the optimum, so after some passes they are joined, by halves. */
enum { PASSES_WITH_ALL = 12, PASSES_FOR_A_HALVING = 8 };
/* From then on, momentum fades by about this much in a pass. */
#define LATE_RHO 0.2

static void begin(sm_solver *self) {
    sm_lalm_begin(self, 0);
    /* D = A' W A 1 */
    sm_vector zeros = sm_data_vector(self);
    sm_set(self, zeros, SM_SCALE, .a = self->data, .alpha = 0);
    sm_set(self, self->back, SM_FILL, .alpha = -1);
    sm_run_group(
        self, 1, 0,
        (sm_pass){self->back, SM_RULE_RESIDUAL, zeros, self->factor, .scale = self->weights},
        self->work[2]);
    if (self->state)
        sm_set(self, self->state[SM_LALM_U], SM_SCALE, .a = self->x, .alpha = 1);
}

static void iterate(sm_solver *self) {
    int groups = sm_most_groups(self);
    for (int done = PASSES_WITH_ALL; done <= self->iteration && groups > 1;
         done += PASSES_FOR_A_HALVING)
        groups = (groups + 1) / 2;
    sm_pass pass = sm_data_pass(self, SM_RULE_RESIDUAL);
    pass.image = self->state[SM_LALM_U];
    pass.scale = self->weights;
    for (int turn = 0; turn < groups; turn++) {
        /* z = groups A_k' W (A_k u - y_k) */
        sm_run_group(self, groups, sm_group_at(groups, turn), pass, self->back);
        sm_set(self, self->back, SM_SCALE, .a = self->back, .alpha = (float)-groups);
        sm_take_lalm_step(self,
                          (sm_lalm_step){self->back, self->work[2],
                                         self->iteration < PASSES_WITH_ALL ? 0 : LATE_RHO / groups,
                                         .renewal = (float)fmin(2.0 / groups, 1)});
    }
}

const sm_method sm_pwls = {.name = "pwls",
                           .has_subsets = true,
                           .priors = 1 << SM_QUADRATIC | 1 << SM_HUBER,
                           .chooses = true,
                           .subsets_per_root = 1.6,
                           .has_weights = true,
                           .start = "fbp",
                           .begin = begin,
                           .iterate = iterate};
