/* Kaczmarz's method, or ART: row by row, on the host. With a beta it solves A x + beta u = y, where
 * x = x0 + A' u, so x tends to the minimum of |A x - y|^2 + beta |x - x0|^2.
 *
 * For each row a:  step = L (y - a' x - beta u) / (|a|^2 + beta),  u += step,  z += step a,
 * and x is z within its bounds. Without a beta, z itself is clamped, as is usual in ART. With one,
 * z keeps what the bounds cut off, which makes the limit the minimum within the bounds. */
#include "solvers/base/solver.h"
#include "sysmat/cpu/cpu.h"

typedef struct {
    float *z, *u; /* [slice][column] and [slice][row] */
    float low, high;
} sweep_state;

static bool has_beta(const sm_solver *self) {
    return self->penalty.beta > 0;
}

static float bounded(const sweep_state *state, float value) {
    float raised = value < state->low ? state->low : value;
    return raised > state->high ? state->high : raised;
}

static void sweep_slice(const sm_solver *self, int slice, double relaxation) {
    const sweep_state *state = self->own;
    const sm_host_rows *host = self->host_rows;
    const sm_csr *rows = &host->matrix;
    const float *mask = host->mask ? host->mask + slice * rows->columns : NULL;
    float *z = state->z + slice * rows->columns;
    double beta = self->penalty.beta;
    bool clamps = !has_beta(self) && (isfinite(state->low) || isfinite(state->high));
    for (int64_t row = 0; row < rows->rows; row++) {
        int64_t bin = slice * rows->rows + row, start = rows->starts[row];
        int64_t count = rows->starts[row + 1] - start;
        const int32_t *columns = rows->indices + start;
        const float *weights = rows->weights + start;
        if (isnan(host->data[bin]))
            continue;

        double projection = 0, squares = 0;
#pragma omp simd reduction(+ : projection, squares)
        for (int64_t i = 0; i < count; i++) {
            double weight = mask && mask[columns[i]] == 0 ? 0 : weights[i];
            projection += weight * bounded(state, z[columns[i]]);
            squares += weight * weight;
        }
        double factor = host->factor ? host->factor[bin] : 1;
        double expected = factor * projection + (host->additive ? host->additive[bin] : 0);
        if (factor * factor * squares == 0)
            continue;

        double step = relaxation * (host->data[bin] - expected - beta * state->u[bin]) /
                      (factor * factor * squares + beta);
        if (has_beta(self))
            state->u[bin] += (float)step;
        for (int64_t i = 0; i < count; i++) {
            float moved = (float)(z[columns[i]] + step * factor * weights[i]);
            z[columns[i]] = clamps ? bounded(state, moved) : moved;
        }
    }
}

static void begin(sm_solver *self) {
    sweep_state *state = self->own = sm_new(self->context, &self->pool, 1, sweep_state);
    if (!state)
        return;
    *state =
        (sweep_state){.z = sm_new(self->context, &self->pool, self->x.length, float),
                      .u = sm_new(self->context, &self->pool, self->bins * self->slices, float),
                      .low = sm_lower_bound(self->settings, -INFINITY),
                      .high = (float)sm_number_or(self->settings->max, INFINITY)};
    sm_set(self, self->x, SM_BOUND, .a = sm_unknowns(self), .alpha = state->low,
           .beta = state->high);
    if (has_beta(self)) {
        sm_keep_state(self, 1);
        self->state_data = sm_data_vector(self);
        if (self->state)
            sm_set(self, self->state[0], SM_SCALE, .a = self->x, .alpha = 1);
    }
}

static void iterate(sm_solver *self) {
    const sweep_state *state = self->own;
    sm_vector z = has_beta(self) ? self->state[0] : self->x;
    if (self->sums)
        sm_solver_measure(self, self->sums);
    self->vector_ops->read(self->vector_ops, z, state->z);
    if (has_beta(self))
        self->op->get_data(self->op, self->state_data, state->u);
    if (!sm_ok(self->context))
        return;

    double relaxation = sm_relaxation(self);
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(self->context))
    for (int slice = 0; slice < self->slices; slice++) {
        unsigned long mode = sm_flush_denormals();
        sweep_slice(self, slice, relaxation);
        sm_restore_denormals(mode);
    }

    self->vector_ops->write(self->vector_ops, z, state->z);
    if (has_beta(self)) {
        self->op->put_data(self->op, self->state_data, state->u, 0);
        sm_set(self, self->x, SM_SCALE, .a = z, .alpha = 1);
    }
    sm_set(self, self->x, SM_BOUND, .a = sm_unknowns(self), .alpha = state->low,
           .beta = state->high);
}

static bool check(sm_context *context, const sm_method_settings *settings) {
    if (sm_number(settings->relax) >= 2)
        return sm_bad_usage(context, "kaczmarz converges only with a --relax below 2");
    return true;
}

const sm_method sm_kaczmarz = {.name = "kaczmarz",
                               .priors = 1 << SM_TIKHONOV,
                               .usual_prior = SM_TIKHONOV,
                               .needs_host_rows = true,
                               .start = "0",
                               .check = check,
                               .begin = begin,
                               .iterate = iterate};
