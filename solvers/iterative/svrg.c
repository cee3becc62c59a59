/* MAP-EM's objective, by stochastic variance-reduced gradients. With b_k = A_k' (y_k / A_k x), a
 * pass now and then keeps every b_k at x, and their sum b. In the others, the likelihood's gradient
 * at u is taken as b - s, corrected by how far one subset's b_k has moved. That correction vanishes
 * at the optimum, so the subsets leave no cycle. The first pass is one of MAP-EM, and the next
 * three have s_k for the kept b_k, as plain ordered subsets do. */
#include "solvers/iterative/lalm.h"
#include "solvers/iterative/map_em.h"

enum { SUM = SM_LALM_STATE, KEPT };
/* Of the flat image: lets a pixel near 0 grow. */
#define OFFSET 0.15f
#define LEAST_RHO 0.07
/* A line whose pixels have all but vanished would pull without bound. So a pixel keeps this much of
 * itself in a step, and a correction is at most this much of s. */
#define LEAST_SHARE 0.5f
#define MOST_CORRECTION 0.5f

static void begin(sm_solver *self) {
    int groups = sm_most_groups(self);
    sm_lalm_begin(self, 1 + groups);
    for (int group = 0; group < groups && sm_ok(self->context); group++) {
        sm_vector kept = self->state[KEPT + group];
        int members = (self->subsets - group - 1) / groups + 1;
        if (self->data.memory)
            sm_run_group(self, groups, group,
                         (sm_pass){.rule = SM_RULE_ONE, .data = self->data, .factor = self->factor},
                         kept);
        else
            sm_set(self, kept, SM_SCALE, .a = self->sensitivity[group], .alpha = (float)members);
        sm_set(self, self->state[SUM], SM_AXPY, .a = kept, .alpha = 1);
    }
}

static void warm_up(sm_solver *self, int groups) {
    for (int turn = 0; turn < groups; turn++) {
        int group = sm_group_at(groups, turn);
        sm_run_group(self, groups, group, sm_data_pass(self, SM_RULE_RATIO), self->back);
        sm_set(self, self->work[2], SM_SCALE, .a = self->x, .alpha = LEAST_SHARE / 2);
        sm_map_em_step(self, self->state[KEPT + group], (float)groups);
        sm_set(self, self->x, SM_AT_LEAST, .a = self->work[2], .alpha = 1);
        sm_apply_bounds(self, 0);
    }
    sm_set(self, self->state[SM_LALM_U], SM_SCALE, .a = self->x, .alpha = 1);
}

static void keep_gradients(sm_solver *self, int groups) {
    sm_set(self, self->state[SUM], SM_FILL, .alpha = 0);
    for (int group = 0; group < groups; group++) {
        sm_run_group(self, groups, group, sm_data_pass(self, SM_RULE_RATIO),
                     self->state[KEPT + group]);
        sm_set(self, self->state[SUM], SM_AXPY, .a = self->state[KEPT + group], .alpha = 1);
    }
}

static void step(sm_solver *self, int groups, int group) {
    sm_vector b = self->back, s = self->total_sensitivity, d = self->work[2], size = self->work[3];
    sm_pass pass = sm_data_pass(self, SM_RULE_RATIO);
    pass.image = self->state[SM_LALM_U];
    float times = (float)groups;
    sm_run_group(self, groups, group, pass, b);
    sm_set(self, b, SM_COMBINE, .a = b, .alpha = times, .b = self->state[KEPT + group],
           .beta = -times);
    if (groups > 1)
        sm_set(self, b, SM_WITHIN, .a = s, .alpha = MOST_CORRECTION);
    sm_set(self, b, SM_AXPY, .a = self->state[SUM], .alpha = 1);
    /* D = max(s, b) / (x + offset), and z = s - b */
    sm_set(self, d, SM_SCALE, .a = b, .alpha = 1);
    sm_set(self, d, SM_AT_LEAST, .a = s, .alpha = 1);
    sm_set(self, size, SM_COMBINE, .a = self->x, .alpha = 1, .b = self->level, .beta = OFFSET);
    sm_set(self, size, SM_RECIPROCAL, .a = size);
    sm_set(self, d, SM_PRODUCT, .a = d, .b = size);
    sm_set(self, b, SM_COMBINE, .a = s, .alpha = 1, .b = b, .beta = -1);
    sm_take_lalm_step(self,
                      (sm_lalm_step){b, d, LEAST_RHO, LEAST_SHARE, (float)fmin(3.0 / groups, 1)});
}

static void iterate(sm_solver *self) {
    int groups = sm_most_groups(self);
    if (self->iteration == 0)
        warm_up(self, groups);
    else if (groups > 1 && self->iteration % 4 == 0)
        keep_gradients(self, groups);
    else
        for (int turn = 0; turn < groups; turn++)
            step(self, groups, sm_group_at(groups, turn));
}

const sm_method sm_svrg = {.name = "svrg",
                           .is_em = true,
                           .is_multiplicative = true,
                           .has_subsets = true,
                           .priors = SM_EVERY_PRIOR,
                           .chooses = true,
                           .subsets_per_root = 1.4,
                           .start = "mean",
                           .begin = begin,
                           .iterate = iterate};
