/* Conjugate gradients for least squares, with Tikhonov's prior if there is a beta. The state is the
 * direction p, the residual r = y - A x, and gamma = |b|^2, where b = A' r - beta L' L x. */
#include "solvers/base/penalty.h"
#include "solvers/iterative/stiffness.h"

/* The last is the data's greatest curvature along any step so far; with no prior, a lower bound. */
enum { GAMMA, SLOPE, DATA_CURVATURE };

/* The rounding of b is measured once |b| is under this share of |A| |r|. */
#define NEAR_ROUNDING 1e-5
/* x is at the optimum once |b| is under so many times that rounding. */
#define ROUNDINGS 4

/* The power of 2 that brings a vector's length near 1. It changes no digit, and keeps products in
 * the range of floats whatever the units of the matrix. */
static float unit_for(double squares) {
    if (!(squares > 0 && isfinite(squares)))
        return 1;
    return (float)exp2(sm_clamp(-logb(sqrt(squares)), -120, 120));
}

/* a' b, where b is `back`. A device adds up in float, so b is scaled if the sum leaves that range.
 */
static double times_back(sm_solver *self, sm_vector a) {
    sm_vector_ops *ops = self->vector_ops;
    double product = ops->dot(ops, a, self->back);
    if (fabs(product) > 1e-20 && fabs(product) < 1e30)
        return product;
    float unit = fabs(product) < 1 ? 0x1p60f : 0x1p-60f;
    sm_set(self, self->back, SM_SCALE, .a = self->back, .alpha = unit);
    product = ops->dot(ops, a, self->back) / unit;
    sm_set(self, self->back, SM_SCALE, .a = self->back, .alpha = 1 / unit);
    return a.memory == self->back.memory ? product / unit : product;
}

static void backproject(sm_solver *self, sm_vector data, sm_vector image, double *sums) {
    sm_run(self, 0,
           (sm_pass){.rule = SM_RULE_DATA,
                     .data = data,
                     .factor = self->factor,
                     .back = image,
                     .sums = sums});
}

/* Finds b and gamma, and then p = b + (new gamma / gamma) p. Returns |r|^2. */
static double renew_direction(sm_solver *self, double gamma) {
    sm_vector p = self->state[0];
    double sums[SM_SUMS] = {0};
    backproject(self, self->state_data, self->back, sums);
    if (self->records) {
        sm_find_prior_slope(self, self->x, self->work[0], self->work[1]);
        sm_set(self, self->back, SM_AXPY, .a = self->work[0], .alpha = (float)-self->penalty.beta);
        sm_set(self, self->back, SM_BOUND, .a = sm_unknowns(self), .alpha = -INFINITY,
               .beta = INFINITY);
    }
    self->scalars[GAMMA] = times_back(self, self->back);
    sm_set(self, p, SM_COMBINE, .a = self->back, .alpha = 1, .b = p,
           .beta = gamma > 0 ? (float)(self->scalars[GAMMA] / gamma) : 0);
    if (self->records)
        self->scalars[SLOPE] = times_back(self, p);
    self->vector_ops->finish(self->vector_ops);
    for (int i = 0; self->sums && i < SM_SUMS; i++)
        self->sums[i] += sums[i];
    return sums[SM_SUM_MISFIT];
}

/* The square of the rounding in A' r, which differs between matrices and back ends. It is found by
 * backprojecting a multiple of r, whose digits are other ones. With no prior, `back` is A' r. */
static double measure_rounding(sm_solver *self) {
    const float multiple = 0.7f;
    if (!self->work[0].memory)
        self->work[0] = sm_image_vector(self);
    if (!sm_ranks_agree(self->context))
        return 0;
    if (self->records)
        backproject(self, self->state_data, self->back, NULL);
    sm_set(self, self->work_data, SM_SCALE, .a = self->state_data, .alpha = multiple);
    backproject(self, self->work_data, self->work[0], NULL);
    sm_set(self, self->back, SM_AXPY, .a = self->work[0], .alpha = -1 / multiple);
    return times_back(self, self->back);
}

/* At the optimum b is only rounding. Steps along that would grow without end, most of all where no
 * ray sees them, so there p is 0. Just short of it, a step by gamma raises the cost once b' p is
 * under half of gamma, so p starts again from b. */
static void stay_at_optimum(sm_solver *self) {
    sm_vector p = self->state[0];
    double gamma = self->scalars[GAMMA];
    if (!self->records && times_back(self, p) < gamma / 2)
        sm_set(self, p, SM_SCALE, .a = self->back, .alpha = 1);
    if (gamma <= ROUNDINGS * ROUNDINGS * measure_rounding(self)) {
        sm_set(self, p, SM_FILL, .alpha = 0);
        self->scalars[SLOPE] = 0;
    }
}

static void begin(sm_solver *self) {
    sm_keep_state(self, 1);
    self->state_data = sm_data_vector(self);
    self->work_data = sm_data_vector(self);
    if (!self->penalty.is_settled)
        return;
    self->work[0] = sm_image_vector(self);
    self->work[1] = sm_image_vector(self);
    self->records = sm_new(self->context, &self->pool, self->slices, sm_slice_record);
}

static void restart(sm_solver *self) {
    sm_vector r = self->state_data, q = self->work_data;
    sm_run(
        self, 0,
        (sm_pass){
            .image = self->x, .factor = self->factor, .additive = self->additive, .expected = q});
    sm_set(self, r, SM_COMBINE, .a = self->data, .alpha = 1, .b = q, .beta = -1);
    renew_direction(self, 0);
    for (int slice = 0; self->records && slice < self->slices; slice++)
        sm_begin_approach(&self->records[slice].approach);
}

/* The slices share their steps, and so their estimate. */
static void note_step(sm_solver *self, double length) {
    double share = length > 0 ? length / fmax(sm_norm(self, self->x), length) : 0;
    for (int slice = 0; slice < self->slices; slice++)
        sm_note_step(&self->records[slice].approach, share, 0);
}

/* The finest patterns have about the greatest curvature of the data, over the image's side. */
static void confirm_distance(sm_solver *self) {
    double soft = self->scalars[DATA_CURVATURE] / SM_MAX(self->size[0], self->size[1]);
    double size = sm_norm(self, self->x);
    if (!(soft * size > 0))
        return;
    double of_prior =
        self->penalty.beta * sm_norm(self, self->work[1]) / sqrt((double)self->x.length);
    sm_stiffness stiffness = {.of_data = 1,
                              .of_prior = of_prior / soft,
                              .step = sqrt(self->scalars[GAMMA]) / soft / size,
                              .growth = 1,
                              .levels = 1};
    for (int slice = 0; slice < self->slices; slice++)
        sm_confirm_distance(self, stiffness, &self->records[slice].approach);
}

static void iterate(sm_solver *self) {
    sm_vector r = self->state_data, q = self->work_data, d = self->back;
    double gamma = self->scalars[GAMMA], sums[SM_SUMS] = {0};
    /* d = p in a convenient unit, and q = A d */
    float unit = unit_for(gamma);
    sm_set(self, d, SM_SCALE, .a = self->state[0], .alpha = unit);
    sm_run(self, 0,
           (sm_pass){.image = d, .data = r, .factor = self->factor, .expected = q, .sums = sums});
    self->vector_ops->finish(self->vector_ops);
    /* alpha = b' d / (|q|^2 + beta |L d|^2). Without rounding, b' p is gamma. But b never vanishes
     * with a prior, as it is then a difference, and steps by gamma would grow from its noise. */
    double slope = (self->records ? self->scalars[SLOPE] : gamma) * unit;
    double curvature = sums[SM_SUM_ENERGY] + 2 * self->penalty.beta * sm_prior_cost(self, d);
    if (!isfinite(gamma + curvature))
        sm_bad_input(self->context, "cgls overflowed float32; scale the data down");
    float alpha = curvature > 0 ? (float)(slope / curvature) : 0;
    sm_set(self, self->x, SM_AXPY, .a = d, .alpha = alpha);
    sm_set(self, r, SM_AXPY, .a = q, .alpha = -alpha);
    if (self->records) {
        double size = sm_norm(self, d);
        note_step(self, fabsf(alpha) * size);
        if (size > 0)
            self->scalars[DATA_CURVATURE] =
                fmax(self->scalars[DATA_CURVATURE], sums[SM_SUM_ENERGY] / (size * size));
    } else if (gamma > 0) {
        self->scalars[DATA_CURVATURE] =
            fmax(self->scalars[DATA_CURVATURE], curvature / (gamma * unit * unit));
    }
    double misfit = renew_direction(self, gamma);
    if (self->records)
        confirm_distance(self);
    double greatest_gamma = self->scalars[DATA_CURVATURE] * misfit;
    if (self->scalars[GAMMA] < NEAR_ROUNDING * NEAR_ROUNDING * greatest_gamma)
        stay_at_optimum(self);
}

static bool check(sm_context *context, const sm_method_settings *settings) {
    if (sm_number(settings->relax) != 1)
        return sm_bad_usage(context, "cgls has no --relax");
    if (isfinite(sm_number(settings->min)) || settings->max.is_given)
        return sm_bad_usage(context, "cgls cannot keep --min or --max; use pwls or sart");
    return true;
}

const sm_method sm_cgls = {.name = "cgls",
                           .priors = 1 << SM_TIKHONOV,
                           .usual_prior = SM_TIKHONOV,
                           .takes_prior_matrix = true,
                           .couples_slices = true,
                           .start = "0",
                           .check = check,
                           .begin = begin,
                           .restart = restart,
                           .iterate = iterate};
