#include "solvers/iterative/lalm.h"

enum { STEPS };
/* Huber's prior is stiff where the image is flat, so a step goes at it several times. */
enum { HUBER_TURNS = 3 };
/* The stencil's curvature allows for neighbours that all move the other way, which not all can. */
#define TIGHTER 0.71f

void sm_lalm_begin(sm_solver *self, int further) {
    sm_keep_state(self, SM_LALM_STATE + further);
    for (int i = 0; i < SM_COUNT(self->work); i++)
        self->work[i] = sm_image_vector(self);
    sm_apply_bounds(self, 0);
}

int sm_most_groups(const sm_solver *self) {
    int most = (int)(self->method->subsets_per_root * sqrt(self->views) + 2.5);
    return (int)sm_divide_up(self->subsets, sm_divide_up(self->subsets, most));
}

static bool share_a_factor(int a, int b) {
    return b ? share_a_factor(b, a % b) : a > 1;
}

int sm_group_at(int groups, int turn) {
    int stride = (int)lround(0.382 * groups);
    for (int i = 1; share_a_factor(groups, stride); i++)
        stride += i % 2 ? i : -i;
    return (int)((int64_t)turn * stride % groups);
}

void sm_run_group(sm_solver *self, int groups, int group, sm_pass pass, sm_vector out) {
    int count = 0;
    for (int k = group; k < self->subsets; k += groups, count++) {
        pass.back = count ? self->work[0] : out;
        sm_run(self, k, pass);
        if (count)
            sm_set(self, out, SM_AXPY, .a = pass.back, .alpha = 1);
    }
}

void sm_take_lalm_step(sm_solver *self, sm_lalm_step step) {
    sm_vector x = self->x, u = self->state[SM_LALM_U], g = self->state[SM_LALM_G],
              above = self->work[0], below = self->work[1];
    double steps = ++self->scalars[STEPS];
    float rho = (float)sm_clamp(SM_PI / steps, step.least_rho, 1), beta = (float)self->penalty.beta;
    float fresh = steps > 1 ? rho / (1 + rho) : 1;
    sm_set(self, g, SM_COMBINE, .a = step.z, .alpha = fresh, .b = g, .beta = 1 - fresh);
    sm_set(self, step.z, SM_COMBINE, .a = step.z, .alpha = rho, .b = g, .beta = 1 - rho);
    self->x = u;
    for (int turn = self->penalty.prior == SM_HUBER ? HUBER_TURNS : 1; turn > 0; turn--) {
        /* z carries rho D (u - its first value) along. */
        sm_find_slope(self);
        sm_set(self, above, SM_COMBINE, .a = step.z, .alpha = 1, .b = above, .beta = beta);
        sm_set(self, below, SM_COMBINE, .a = step.d, .alpha = rho, .b = below,
               .beta = TIGHTER * beta);
        sm_set(self, self->work[3], SM_SCALE, .a = u, .alpha = 1);
        sm_set(self, u, SM_PLUS_RATIO, .a = above, .b = below, .alpha = -1);
        if (step.least_share > 0)
            sm_set(self, u, SM_AT_LEAST, .a = self->work[3], .alpha = step.least_share);
        sm_apply_bounds(self, 0);
        if (turn > 1) {
            sm_set(self, above, SM_COMBINE, .a = u, .alpha = rho, .b = self->work[3], .beta = -rho);
            sm_set(self, above, SM_PRODUCT, .a = above, .b = step.d);
            sm_set(self, step.z, SM_AXPY, .a = above, .alpha = 1);
        }
    }
    self->x = x;
    sm_set(self, x, SM_COMBINE, .a = u, .alpha = step.renewal, .b = x, .beta = 1 - step.renewal);
}
