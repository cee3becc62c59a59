#include "recon/problem/data.h"

#include "recon/options/settings.h"
#include "recon/source/inputs.h"

#include "sysmat/base/tuning.h"
#include <float.h>
#include <string.h>

/* Fits an array, and gives the problem its values. */
static float *take_values(sm_problem *self, const sm_array *data, sm_fitted *fitted) {
    sm_context *context = self->context;
    if (!sm_fit_data(context, &self->pool, data, &self->matrix, sm_reading_of(self->options).slices,
                     fitted))
        return NULL;
    if ((uintptr_t)fitted->values - (uintptr_t)data->values >= 4 * (uintptr_t)sm_array_count(data))
        return (float *)fitted->values;
    int64_t count = sm_data_count(&self->matrix.shape) * fitted->slices;
    sm_require_memory(context, 4.0 * (double)count, "the data");
    float *copy = sm_new(context, &self->pool, count, float);
    return copy ? memcpy(copy, fitted->values, (size_t)count * sizeof(float)) : NULL;
}

bool sm_problem_take_data(sm_problem *self, const sm_array *data) {
    sm_context *context = self->context;
    sm_shape *shape = &self->matrix.shape;
    sm_fitted fitted;
    int64_t first = 0, end = 0;
    memcpy(self->stored_shape, data->shape, sizeof data->shape);
    sm_array *prepared = sm_prepare_data(context, data, self->options, &self->matrix);
    data = prepared ? prepared : data;
    if ((self->data = take_values(self, data, &fitted))) {
        if (sm_array_count(data) == sm_data_count(shape) && !data->is_sliced &&
            !sm_slice_range(context, sm_reading_of(self->options).slices, 1, &first, &end))
            sm_blame(context, data->name);
        self->slices = fitted.slices;
        self->is_stack = fitted.is_stack;
        if (data->counts && self->method && self->method->has_weights) {
            sm_array counts = *data;
            bool was_muted = context->is_muted;
            counts.values = data->counts;
            context->is_muted = true;
            self->weights = take_values(self, &counts, &(sm_fitted){0});
            context->is_muted = was_muted;
        }
        if (fitted.views > 0) {
            shape->rows = (int)(sm_data_count(shape) / fitted.views / fitted.bins);
            shape->views = fitted.views;
            shape->bins = fitted.bins;
            shape->data_rank = shape->rows > 1 ? 3 : 2;
        }
    }
    sysmat_array_free(prepared);
    return sm_ok(context);
}

static int64_t count_below_zero(const float *values, int64_t count) {
    int64_t found = 0;
    for (int64_t i = 0; values && i < count; i++)
        found += values[i] < 0;
    return found;
}

bool sm_problem_clean_bins(sm_problem *self) {
    int64_t count = sm_data_count(&self->matrix.shape) * self->slices, left_out = 0, negative = 0;
    float *data = self->data, *terms[] = {self->factor, self->additive, self->weights};
    for (int k = 0; k < SM_COUNT(terms); k++) {
        for (int64_t i = 0; terms[k] && i < count; i++) {
            if (isfinite(terms[k][i]))
                continue;
            terms[k][i] = 0;
            if (data)
                data[i] = NAN;
            left_out += !data;
        }
    }
    const float least = self->method->is_em ? 0 : -INFINITY;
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
    int64_t negative_terms = self->method->is_em ? count_below_zero(self->factor, count) +
                                                       count_below_zero(self->additive, count)
                                                 : 0;
    if (negative_terms)
        return sm_bad_input(
            self->context, "the corrections hold %" PRId64 " negative values, which %s cannot take",
            negative_terms, self->method->name);
    if ((negative_terms = count_below_zero(self->weights, count)))
        return sm_bad_input(
            self->context,
            "--weights %s holds %" PRId64
            " negative values; a weight is 1 over a bin's variance, or 0 to leave it out",
            sm_setting_of(self->options, "weights").text
                ? sm_setting_of(self->options, "weights").text
                : "",
            negative_terms);
    count = self->tally.bins += count;
    left_out = self->tally.left_out += left_out;
    negative = self->tally.negative += negative;
    if (self->has_sequel)
        return sm_ok(self->context);
    if (left_out == count)
        return sm_bad_input(
            self->context,
            "every bin of the data is NaN or infinite, or has no counts to take the logarithm of");
    if (left_out)
        sm_warn(self->context,
                "%" PRId64 " of %" PRId64
                " bins are NaN or infinite, or have no counts to take the "
                "logarithm of; they are left out of the fit",
                left_out, count);
    if (negative)
        sm_warn(self->context,
                "%" PRId64 " of %" PRId64 " data values are negative; %s takes them as 0", negative,
                count, self->method->name);
    return sm_ok(self->context);
}
