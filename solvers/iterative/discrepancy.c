/* The residual grows with beta. The search widens until it has one beta on each side of the noise,
 * and then interpolates their logarithms. */
#include "solvers/iterative/discrepancy.h"

enum { MOST_WIDENINGS = 6, MOST_REFINEMENTS = 12 };
#define FIRST_FACTOR 4.0
#define WIDEST_FACTOR 1e3
/* A residual this close to the noise will do, and so will betas this close together. */
#define CLOSE_RESIDUAL 0.002
#define CLOSE_BETA 0.01

/* The logarithms of a beta, and of its residual over the noise. */
typedef struct {
    double beta, excess;
} trial;

static trial try_beta(sm_solver *self, const sm_discrepancy *goal, double log_beta) {
    double sums[SM_SUMS] = {0};
    self->penalty.beta = exp(log_beta);
    sm_solver_restart(self, goal->start);
    for (int i = 0; i < goal->iterations && sm_ranks_agree(self->context); i++) {
        self->method->iterate(self);
        sm_progress(self->context, "finding beta", (i + 1.0) / (goal->iterations + 1));
        if (sm_solver_distance(self) < self->tolerance)
            break;
    }
    sm_solver_measure(self, sums);
    double residual = sqrt(sums[SM_SUM_MISFIT] / (double)goal->bins);
    return (trial){log_beta, log(fmax(residual / goal->noise, 1e-30))};
}

static bool is_close(trial found) {
    return fabs(found.excess) < CLOSE_RESIDUAL;
}

static bool refuse(sm_solver *self, const sm_discrepancy *goal, trial last) {
    double residual = goal->noise * exp(last.excess);
    if (last.excess > 0)
        return sm_bad_input(
            self->context,
            "--noise %g is below the residual of %.4g that even a tiny beta leaves; "
            "give the deviation of one bin's noise and model error, or --beta auto",
            goal->noise, residual);
    return sm_bad_input(
        self->context,
        "--noise %g is above the residual of %.4g that even a huge beta leaves; give "
        "the deviation of one bin's noise, in the units of the data",
        goal->noise, residual);
}

bool sm_fit_beta_to_noise(sm_solver *self, const sm_discrepancy *goal) {
    trial last = try_beta(self, goal, self->penalty.beta > 0 ? log(self->penalty.beta) : 0);
    trial other = last;
    double stride = log(FIRST_FACTOR);
    for (int i = 0; !is_close(last) && (last.excess > 0) == (other.excess > 0); i++) {
        if (!sm_ok(self->context) || i == MOST_WIDENINGS)
            return refuse(self, goal, last);
        other = last;
        last = try_beta(self, goal, last.beta - copysign(stride, last.excess));
        stride = fmin(2 * stride, log(WIDEST_FACTOR));
    }
    for (int i = 0; i < MOST_REFINEMENTS && sm_ok(self->context); i++) {
        if (is_close(last) || fabs(last.beta - other.beta) < CLOSE_BETA)
            break;
        double share = sm_clamp(last.excess / (last.excess - other.excess), 0.1, 0.9);
        trial next = try_beta(self, goal, last.beta + share * (other.beta - last.beta));
        /* An end that stays would slow the search down, so it counts for less each time. */
        if ((next.excess > 0) == (last.excess > 0))
            other.excess /= 2;
        else
            other = last;
        last = next;
    }
    return sm_progress(self->context, "finding beta", 1);
}
