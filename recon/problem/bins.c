#include "recon/problem/bins.h"

#include "sysmat/base/tuning.h"

#include <float.h>

static int64_t count_below_zero(sm_context *context, const float *values, int64_t count) {
    if (!values)
        return 0;
    int64_t found = 0;
#pragma omp parallel for reduction(+ : found) num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++)
        found += values[i] < 0;
    return found;
}

bool sm_clean_bins(sm_problem *self, sm_bin_counts *counts) {
    const sm_method *method = self->plan->method;
    int64_t count = sm_data_count(&self->matrix->shape) * self->slices, left_out = 0, negative = 0;
    float *data = self->data, *terms[] = {self->factor, self->additive, self->weights};
    for (int k = 0; k < SM_COUNT(terms); k++) {
        if (!terms[k])
            continue;
#pragma omp parallel for reduction(+ : left_out) num_threads(sm_threads(self->context))
        for (int64_t i = 0; i < count; i++) {
            if (isfinite(terms[k][i]))
                continue;
            terms[k][i] = 0;
            if (data)
                data[i] = NAN;
            left_out += !data;
        }
    }
    const float least = method->is_em ? 0 : -INFINITY;
#pragma omp parallel for reduction(+ : left_out, negative) num_threads(sm_threads(self->context))
    for (int64_t first = 0; first < (data ? count : 0); first += SM_PARALLEL_LENGTH) {
        int gaps = 0, lows = 0;
        for (int64_t i = first, end = SM_MIN(first + SM_PARALLEL_LENGTH, count); i < end; i++) {
            float value = fabsf(data[i]) <= FLT_MAX ? data[i] : NAN;
            gaps += isnan(value);
            lows += value < least;
            data[i] = value < least ? least : value;
        }
        left_out += gaps;
        negative += lows;
    }
    int64_t negative_terms = method->is_em
                                 ? count_below_zero(self->context, self->factor, count) +
                                       count_below_zero(self->context, self->additive, count)
                                 : 0;
    if (negative_terms)
        return sm_bad_input(
            self->context, "the corrections hold %" PRId64 " negative values, which %s cannot take",
            negative_terms, method->name);
    if ((negative_terms = count_below_zero(self->context, self->weights, count)))
        return sm_bad_input(
            self->context,
            "--weights %s holds %" PRId64
            " negative values; a weight is 1 over a bin's variance, or 0 to leave it out",
            self->plan->inputs.of[SM_BIN_WEIGHTS]->stored->name, negative_terms);
    counts->all += count;
    counts->left_out += left_out;
    counts->negative += negative;
    return sm_ok(self->context);
}

bool sm_tell_of_bins(sm_context *context, const sm_method *method, sm_bin_counts counts) {
    if (counts.all > 0 && counts.left_out == counts.all)
        return sm_bad_input(
            context,
            "every bin of the data is NaN or infinite, or has no counts to take the logarithm of");
    if (counts.left_out)
        sm_warn(context,
                "%" PRId64 " of %" PRId64
                " bins are NaN or infinite, or have no counts to take the "
                "logarithm of; they are left out of the fit",
                counts.left_out, counts.all);
    if (counts.negative)
        sm_warn(context, "%" PRId64 " of %" PRId64 " data values are negative; %s takes them as 0",
                counts.negative, counts.all, method->name);
    return sm_ok(context);
}
