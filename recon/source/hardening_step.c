/* Undoes beam hardening, by a polynomial of each line integral. */
#include "recon/source/steps.h"

typedef struct {
    sm_projections base;
    sm_polynomial polynomial;
} linearised;

/* What is counted of each row: its values, and those at which the polynomial does not rise. */
enum { VALUES, FALLING, COUNTS };
/* So small a share may be of bad pixels. */
#define HARMLESS_SHARE 1e-3

static inline double slope_at(const sm_polynomial *polynomial, double p) {
    double sum = 0;
    for (int power = SM_POLYNOMIAL_TERMS - 1; power >= 1; power--)
        sum = sum * p + power * polynomial->added[power];
    return 1 + sum;
}

static sm_array *read_linearised(sm_projections *base, sm_context *context, sm_window window) {
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (!frames)
        return NULL;
    const sm_polynomial polynomial = ((linearised *)base)->polynomial;
    int64_t count = sm_array_count(frames), falling = 0;
#pragma omp parallel for simd reduction(+ : falling) num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++) {
        falling += slope_at(&polynomial, frames->values[i]) <= 0;
        frames->values[i] = (float)sm_polynomial_at(&polynomial, frames->values[i]);
    }
    /* Only the totals are used, so a window's go to its first row. */
    int64_t *counts = base->counts + (window.axis == SM_ROW_AXIS ? window.first : 0) * COUNTS;
#pragma omp atomic
    counts[VALUES] += count;
#pragma omp atomic
    counts[FALLING] += falling;
    return frames;
}

static void report_falling(const sm_projections *base, sm_context *context) {
    double totals[COUNTS] = {0};
    for (int64_t i = 0; i < base->rows * COUNTS; i++)
        totals[i % COUNTS] += (double)base->counts[i];
    if (totals[FALLING] > HARMLESS_SHARE * totals[VALUES])
        sm_warn(
            context,
            "the correction of beam hardening does not rise at %.3g%% of the line integrals, so "
            "more matter reads as less; check --beam-hardening, whose C2 is usually above 0",
            100 * totals[FALLING] / totals[VALUES]);
}

sm_projections *sm_linearised(sm_context *context, sm_projections *inner,
                              sm_polynomial polynomial) {
    if (!sm_changes_values(&polynomial))
        return inner;
    linearised *self = sm_new_step(context, inner, linearised);
    if (!self)
        return NULL;
    self->base.read = read_linearised;
    self->polynomial = polynomial;
    self->base.report = report_falling;
    self->base.counts = sm_new(context, inner->pool, inner->rows * COUNTS, int64_t);
    self->base.counts_per_row = COUNTS;
    return self->base.counts ? &self->base : NULL;
}
