/* Adaptive steepest descent with projection onto convex sets: a SART sweep and positivity, then
 * descent on total variation, whose step shrinks whenever it would undo the sweep. */
#include "solvers/iterative/sart.h"

enum { STEP };
#define MOST_CHANGE_RATIO 0.95
#define STEP_REDUCTION 0.95
/* Differences below this share of the image's root mean square count as smooth. */
#define SMOOTHING 1e-3

static void begin(sm_solver *self) {
    sm_sart_begin(self);
    self->work[0] = sm_image_vector(self);
}

/* |x - before|, and before = x */
static double take_change(sm_solver *self, sm_vector before) {
    sm_set(self, before, SM_AXPY, .a = self->x, .alpha = -1);
    double change = sm_norm(self, before);
    sm_set(self, before, SM_SCALE, .a = self->x, .alpha = 1);
    return change;
}

static bool fits_data(sm_solver *self) {
    double tolerance = sm_number(self->settings->tv_residual), at_x[SM_SUMS] = {0},
           at_0[SM_SUMS] = {0};
    for (int k = 0; tolerance > 0 && k < self->subsets; k++)
        sm_run(self, k, (sm_pass){.data = self->data, .sums = at_0});
    self->vector_ops->finish(self->vector_ops);
    if (tolerance > 0)
        sm_solver_measure(self, at_x);
    return at_x[SM_SUM_MISFIT] < tolerance * tolerance * at_0[SM_SUM_MISFIT];
}

static void iterate(sm_solver *self) {
    sm_vector before = self->work[0], slope = self->back;
    sm_set(self, before, SM_SCALE, .a = self->x, .alpha = 1);
    sm_sart_sweep(self);
    sm_apply_bounds(self, 0);
    double sweep_change = take_change(self, before);
    bool fits = fits_data(self);
    double first_step = sm_number(self->settings->tv_alpha) * sweep_change;
    if (self->iteration == 0)
        self->scalars[STEP] = first_step;
    float smoothing = (float)(SMOOTHING * sm_norm(self, self->x) / sqrt((double)self->x.length));
    for (int step = sm_integer(self->settings->tv_steps); step > 0 && smoothing > 0; step--) {
        /* x = x - step g / |g|, with g the gradient of total variation */
        self->vector_ops->stencil(self->vector_ops, SM_VARIATION_GRADIENT, slope, self->x,
                                  self->size, smoothing);
        double length = sm_norm(self, slope);
        sm_set(self, self->x, SM_AXPY, .a = slope,
               .alpha = length > 0 ? (float)(-self->scalars[STEP] / length) : 0);
    }
    sm_apply_bounds(self, 0);
    if (take_change(self, before) > MOST_CHANGE_RATIO * sweep_change && !fits)
        self->scalars[STEP] *= STEP_REDUCTION;
}

const sm_method sm_asd_pocs = {
    .name = "asd-pocs",
    .has_subsets = true,
    .couples_slices = true,
    .advice = "asd-pocs depends on its step sizes, and tends to blur; for few views, "
              "--algorithm pwls --prior tv is sharper, and needs no tuning",
    .start = "0",
    .begin = begin,
    .iterate = iterate};
