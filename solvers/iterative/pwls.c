/* Penalised weighted least squares, |A x - y|^2_W / 2 + beta R(x) within bounds, by L-BFGS.
 *
 * The data term is a parabola along any line, so its gradients at x and at the trial give it
 * exactly, and its gradient at every point between. R lies below a parabola that touches it. Each
 * step goes to the lowest point of their sum, so the objective cannot rise. */
#include "solvers/base/penalty.h"
#include "solvers/iterative/curvature.h"
#include "solvers/iterative/lbfgs.h"

/* Of the data curvature, at the finest level of the preconditioner and in the plain step. */
#define FINEST_SHARE 0.8f
#define PLAIN_SHARE 4.0f
#define MARGIN 0.1f
/* Bounds seldom let a step go beyond the trial, and any shorter one is free. So it goes too far. */
#define REACH 2
enum { TURNS_AT_A_CORNER = 3 };

/* out = A' W (y - A image) */
static void find_pull(sm_solver *self, sm_vector image, sm_vector out) {
    sm_pass pass = sm_data_pass(self, SM_RULE_RESIDUAL);
    pass.image = image;
    pass.scale = self->weights;
    pass.back = out;
    sm_run(self, 0, pass);
}

/* Gradients and curvatures would leave the range of floats if the objective were in very small or
 * large units. A power of 2 changes no digit, so the image does not depend on it. */
static void choose_unit(sm_solver *self) {
    enum { WIDEST_EXPONENT = 24, FLOAT_EXPONENT = 120 };
    double sums[SM_SUMS] = {0};
    sm_run(self, 0,
           (sm_pass){
               .rule = SM_RULE_RESIDUAL, .data = self->data, .scale = self->weights, .sums = sums});
    self->vector_ops->finish(self->vector_ops);
    /* Ranks take the same unit, so that a checkpoint serves any number of them. */
    double totals[] = {-sums[SM_SUM_LIKELIHOOD], (double)self->bins * self->slices};
    if (self->context->communicator && sm_ranks_agree(self->context))
        self->context->communicator->sum_doubles(totals, SM_COUNT(totals));
    double cost_of_a_bin = totals[0] / totals[1];
    if (!isfinite(cost_of_a_bin))
        sm_bad_input(self->context, "pwls overflowed float32; scale the data or --weights down");
    if (!(cost_of_a_bin > 0) || fabs(logb(cost_of_a_bin)) < WIDEST_EXPONENT)
        return;
    self->weight_unit = exp2(sm_clamp(-logb(cost_of_a_bin), -FLOAT_EXPONENT, FLOAT_EXPONENT));
    bool has_weights = self->weights.memory;
    if (!has_weights)
        self->weights = sm_data_vector(self);
    sm_set(self, self->weights, has_weights ? SM_SCALE : SM_FILL, .a = self->weights,
           .alpha = (float)self->weight_unit);
}

static void begin(sm_solver *self) {
    sm_lbfgs *lbfgs = self->own = sm_new(self->context, &self->pool, 1, sm_lbfgs);
    if (!lbfgs || !sm_lbfgs_begin(self, lbfgs, 0))
        return;
    lbfgs->plain_share = PLAIN_SHARE;
    lbfgs->margin = MARGIN;
    lbfgs->preconditioner.levels[0].data_share = FINEST_SHARE;
    for (int slice = 0; slice < self->slices; slice++) {
        sm_slice_coefficients *own = &self->each[slice];
        own->high = (float)sm_number_or(self->settings->max, INFINITY);
        own->low = fminf(sm_lower_bound(self->settings, 0), own->high);
    }
    choose_unit(self);
    sm_find_data_curvature(self, &lbfgs->preconditioner);
}

static void restart(sm_solver *self) {
    sm_set(self, self->x, SM_BOUND, .a = sm_unknowns(self), .alpha = self->each->low,
           .beta = self->each->high);
    sm_lbfgs_restart(self, REACH);
    find_pull(self, self->x, self->state[SM_LBFGS_PULL]);
}

/* Moves each length to the lowest point of a parabola that touches the objective there. */
static void improve_lengths(sm_solver *self, sm_lbfgs *lbfgs) {
    double beta = self->penalty.beta * self->weight_unit;
    sm_lbfgs_follow_prior(self, lbfgs);
    for (int slice = 0; slice < self->slices; slice++) {
        sm_search_line *line = &lbfgs->lines[slice];
        const double *prior = self->slice_sums[slice];
        /* Only rounding can make it negative. */
        double data_curvature = fabs(line->data_curvature);
        double slope =
            line->data_slope + line->length * data_curvature + beta * prior[SM_ALONG_SLOPE];
        double curvature = data_curvature + beta * prior[SM_ALONG_CURVATURE];
        if (curvature > 0 && isfinite(slope + curvature))
            line->length = sm_clamp(line->length - slope / curvature, 0, line->longest);
    }
}

/* The pass has summed the data term at the trial, and the parabola leads from there to the step. */
static void note_objective(sm_solver *self, const sm_lbfgs *lbfgs) {
    self->vector_ops->finish(self->vector_ops);
    double cost = -self->sums[SM_SUM_LIKELIHOOD];
    for (int slice = 0; slice < self->slices; slice++) {
        const sm_search_line *line = &lbfgs->lines[slice];
        cost +=
            (line->length - 1) * (line->data_slope + (line->length + 1) * line->data_curvature / 2);
    }
    self->objective = cost / self->weight_unit + self->penalty.beta * sm_prior_cost(self, self->x);
}

static void iterate(sm_solver *self) {
    sm_lbfgs *lbfgs = self->own;
    sm_lbfgs_propose(self, lbfgs);
    find_pull(self, lbfgs->trial, self->back);
    sm_lbfgs_measure(self, lbfgs);
    /* The first parabola is exact for a prior with no corner. */
    int turns = sm_has_corner(self->penalty.prior) ? TURNS_AT_A_CORNER : 1;
    for (int turn = 0; turn < turns; turn++)
        improve_lengths(self, lbfgs);
    sm_lbfgs_advance(self, lbfgs);
    if (self->sums)
        note_objective(self, lbfgs);
}

const sm_method sm_pwls = {.name = "pwls",
                           .ignores_subsets = true,
                           .priors = SM_EVERY_PRIOR & ~(1 << SM_RELATIVE_DIFFERENCE),
                           .usual_prior = SM_HUBER,
                           .takes_prior_matrix = true,
                           .chooses = true,
                           .images = SM_LBFGS_STATE + 9,
                           .has_weights = true,
                           .start = "fbp",
                           .begin = begin,
                           .restart = restart,
                           .iterate = iterate};
