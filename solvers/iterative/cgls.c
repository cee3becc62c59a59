/* Conjugate gradients for least squares. The state is the direction p, the residual r = y - A x,
 * and gamma = |A' r|^2. */
#include "solvers/base/solver.h"

enum { GAMMA };

/* b = A' r, and returns |b|^2 */
static double gradient(sm_solver *self) {
    sm_run(self, 0,
           (sm_pass){.rule = SM_RULE_DATA,
                     .data = self->state_data,
                     .factor = self->factor,
                     .back = self->back,
                     .sums = self->sums});
    return self->vector_ops->dot(self->vector_ops, self->back, self->back);
}

static void begin(sm_solver *self) {
    sm_keep_state(self, 1);
    sm_vector r = self->state_data = sm_data_vector(self),
              q = self->work_data = sm_data_vector(self);
    sm_run(
        self, 0,
        (sm_pass){
            .image = self->x, .factor = self->factor, .additive = self->additive, .expected = q});
    sm_set(self, r, SM_COMBINE, .a = self->data, .alpha = 1, .b = q, .beta = -1);
    self->scalars[GAMMA] = gradient(self);
    if (self->state)
        sm_set(self, self->state[0], SM_SCALE, .a = self->back, .alpha = 1);
}

static void iterate(sm_solver *self) {
    sm_vector p = self->state[0], r = self->state_data, q = self->work_data;
    double gamma = self->scalars[GAMMA], sums[SM_SUMS] = {0};
    /* q = A p, and alpha = gamma / |q|^2 */
    sm_run(self, 0,
           (sm_pass){.image = p, .data = r, .factor = self->factor, .expected = q, .sums = sums});
    self->vector_ops->finish(self->vector_ops);
    if (!isfinite(gamma + sums[SM_SUM_ENERGY]))
        sm_bad_input(self->context, "cgls overflowed float32; scale the data down");
    float alpha = sums[SM_SUM_ENERGY] > 0 ? (float)(gamma / sums[SM_SUM_ENERGY]) : 0;
    sm_set(self, self->x, SM_AXPY, .a = p, .alpha = alpha);
    sm_set(self, r, SM_AXPY, .a = q, .alpha = -alpha);
    /* p = A' r + (new gamma / gamma) p */
    self->scalars[GAMMA] = gradient(self);
    sm_set(self, p, SM_COMBINE, .a = self->back, .alpha = 1, .b = p,
           .beta = gamma > 0 ? (float)(self->scalars[GAMMA] / gamma) : 0);
}

static bool check(sm_context *context, const sm_method_settings *settings) {
    if (sm_number(settings->relax) != 1)
        return sm_bad_usage(context, "cgls has no --relax");
    if (settings->min.is_given || settings->max.is_given)
        return sm_bad_usage(context, "cgls cannot keep --min or --max; use sart");
    return true;
}

const sm_method sm_cgls = {.name = "cgls",
                           .couples_slices = true,
                           .start = "0",
                           .check = check,
                           .begin = begin,
                           .iterate = iterate};
