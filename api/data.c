#include "api/data.h"

#include "api/inputs.h"
#include "api/settings.h"

#include <string.h>

bool sm_problem_take_data(sm_problem *self, const sm_array *data) {
    sm_context *context = self->context;
    sm_shape *shape = &self->matrix.shape;
    sm_pool scratch = {0};
    sm_fitted fitted;
    int64_t first = 0, end = 0;
    memcpy(self->stored_shape, data->shape, sizeof data->shape);
    sm_array *prepared = sm_prepare_data(context, data, self->options, shape);
    data = prepared ? prepared : data;
    if (sm_fit_data(context, &scratch, data, &self->matrix, sm_reading_of(self->options).slices,
                    &fitted)) {
        if (sm_array_count(data) == sm_rows(shape) && !data->is_sliced &&
            !sm_slice_range(context, sm_reading_of(self->options).slices, 1, &first, &end))
            sm_blame(context, data->name);
        self->slices = fitted.slices;
        self->is_stack = fitted.is_stack;
        int64_t count = sm_rows(shape) * self->slices;
        sm_require_memory(context, 4.0 * (double)count, "the data");
        self->data = sm_new(context, &self->pool, count, float);
        if (self->data)
            memcpy(self->data, fitted.values, (size_t)count * sizeof(float));
        if (fitted.views > 0) {
            shape->rows = (int)(sm_rows(shape) / fitted.views / fitted.bins);
            shape->views = fitted.views;
            shape->bins = fitted.bins;
            shape->data_rank = shape->rows > 1 ? 3 : 2;
        }
    }
    sysmat_array_free(prepared);
    sm_pool_free(&scratch);
    return sm_ok(context);
}

bool sm_problem_clean_bins(sm_problem *self) {
    int64_t count = sm_rows(&self->matrix.shape) * self->slices, left_out = 0, negative = 0,
            negative_terms = 0;
    bool is_em = self->method->is_em;
    float *data = self->data, *terms[] = {self->factor, self->additive};
#pragma omp parallel for reduction(+ : left_out, negative, negative_terms) num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++) {
        bool is_sound = !data || isfinite(data[i]);
        for (int k = 0; k < SM_COUNT(terms); k++) {
            if (!terms[k])
                continue;
            is_sound &= isfinite(terms[k][i]) != 0;
            terms[k][i] = isfinite(terms[k][i]) ? terms[k][i] : 0;
            negative_terms += terms[k][i] < 0;
        }
        left_out += !is_sound;
        negative += data && is_sound && is_em && data[i] < 0;
        if (data)
            data[i] = !is_sound ? NAN : is_em && data[i] < 0 ? 0 : data[i];
    }
    if (is_em && negative_terms)
        return sm_bad_input(
            self->context, "the corrections hold %" PRId64 " negative values, which %s cannot take",
            negative_terms, self->method->name);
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
