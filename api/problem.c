#include "api/problem.h"

#include "api/backend.h"
#include "io/events.h"
#include "io/io.h"

#include <assert.h>
#include <string.h>

void sm_problem_init(sm_problem *self, sm_context *context, const sm_matrix *matrix,
                     const sm_options *options) {
    *self = (sm_problem){.context = context, .options = options, .slices = 1};
    memcpy(&self->matrix, matrix, sizeof *matrix);
}

void sm_problem_free(sm_problem *self) {
    for (int i = 0; i < self->input_count; i++)
        sysmat_array_free(self->inputs[i]);
    sm_close_events(self->events);
    sm_pool_free(&self->pool);
}

static const sm_array *read_input(sm_problem *self, const char *option) {
    assert(self->input_count < SM_MOST_INPUTS);
    const sm_array *array =
        sm_option_input(self->context, self->options, option, &self->inputs[self->input_count]);
    self->input_count += self->inputs[self->input_count] != NULL;
    return array;
}

/* An option's array for each slice: as it is, or one slice or one number repeated. */
static float *spread_input(sm_problem *self, const char *option, bool is_data, bool *is_per_cm) {
    sm_context *context = self->context;
    int before = self->input_count;
    const sm_array *array = read_input(self, option);
    if (!array)
        return NULL;
    sm_pool scratch = {0};
    int64_t each = is_data ? sm_rows(&self->matrix.shape) : sm_columns(&self->matrix.shape);
    sm_fitted fitted = {array->values, .slices = 1};
    bool is_number = sm_array_count(array) == 1;
    if (!is_number &&
        (is_data ? sm_fit_data : sm_fit_image)(context, &scratch, array, &self->matrix,
                                               self->options, &fitted) &&
        fitted.slices != 1 && fitted.slices != self->slices)
        sm_bad_input(context, "%s: it has %d slices, and the data have %d", array->name,
                     fitted.slices, self->slices);
    float *values = sm_new(context, &self->pool, each * self->slices, float);
    for (int64_t slice = 0; values && slice < self->slices; slice++)
        for (int64_t i = 0, from = slice % fitted.slices * each; i < each; i++)
            values[slice * each + i] = fitted.values[is_number ? 0 : from + i];
    for (int64_t i = 0; values && !is_data && i < each * self->slices; i++)
        if (!isfinite(values[i]))
            sm_bad_input(context, "%s: the image for --%s holds NaN or infinity", array->name,
                         option);
    if (is_per_cm)
        *is_per_cm = array->is_per_cm;
    sm_pool_free(&scratch);
    if (self->input_count > before)
        sysmat_array_free(self->inputs[--self->input_count]);
    self->inputs[self->input_count] = NULL;
    return sm_ok(context) ? values : NULL;
}

float *sm_problem_image(sm_problem *self, const char *option) {
    return spread_input(self, option, false, NULL);
}

static const sm_array *correct_counts(sm_problem *self, const sm_array *counts) {
    const sm_array *white = read_input(self, "white"), *dark = read_input(self, "dark");
    if (!white && dark)
        sm_bad_usage(self->context, "--dark needs --white");
    sm_array *copy =
        white ? self->inputs[self->input_count++] = sm_array_copy(self->context, counts) : NULL;
    if (!copy)
        return counts;
    copy->is_sliced = counts->is_sliced;
    copy->angles = counts->angles;
    copy->angle_count = counts->angle_count;
    sm_flat_field(self->context, copy, white, dark);
    return copy;
}

bool sm_problem_take_data(sm_problem *self, const sm_array *data) {
    sm_context *context = self->context;
    sm_shape *shape = &self->matrix.shape;
    sm_pool scratch = {0};
    sm_fitted fitted;
    int64_t first = 0, end = 0;
    data = correct_counts(self, data);
    if (sm_fit_data(context, &scratch, data, &self->matrix, self->options, &fitted)) {
        if (sm_array_count(data) == sm_rows(shape) && !data->is_sliced &&
            !sm_slice_range(context, self->options, 1, &first, &end))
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
    sm_pool_free(&scratch);
    return sm_ok(context);
}

/* exp(-A mu), with true path lengths whatever scaling the matrix has for emission. */
static float *attenuation_from_map(sm_problem *self) {
    bool is_per_cm = false;
    const float *map = spread_input(self, "mu-map", false, &is_per_cm);
    if (!map)
        return NULL;
    sm_matrix plain;
    memcpy(&plain, &self->matrix, sizeof plain);
    plain.normalizes_columns = false;
    const sm_scan *scan = plain.scan;
    int64_t count = sm_rows(&plain.shape) * self->slices;
    float *factors = sm_new(self->context, &self->pool, count, float);
    sysmat_projector *projector =
        sm_open_projector(self->context, &plain, self->options, self->slices);
    sm_project(self->context, projector, map, factors);
    sysmat_projector_free(projector);
    if (!sm_ok(self->context))
        return NULL;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++) {
        double lines = scan && scan->shape.is_pet
                           ? sm_lines_summed(scan, sm_bin_of(&scan->shape, (int32_t)i).row)
                           : 1;
        factors[i] = expf((float)(-factors[i] * (is_per_cm ? 0.1 : 1) / lines));
    }
    return factors;
}

bool sm_problem_take_corrections(sm_problem *self) {
    if (sm_given(self->options, "attenuation") && sm_given(self->options, "mu-map"))
        return sm_bad_usage(self->context, "give --attenuation or --mu-map, not both");
    int64_t count = sm_rows(&self->matrix.shape) * self->slices;
    float *normalization = spread_input(self, "normalization", true, NULL);
    float *attenuation = spread_input(self, "attenuation", true, NULL);
    int64_t above_one = 0;
    for (int64_t i = 0; attenuation && i < count; i++)
        above_one += attenuation[i] > 1.05f;
    if (above_one > count / 10)
        sm_warn(self->context,
                "many --attenuation values are above 1; it takes the fraction of photons that "
                "survive, which is 1 over a correction factor");
    attenuation = attenuation ? attenuation : attenuation_from_map(self);
    for (int64_t i = 0; normalization && attenuation && i < count; i++)
        normalization[i] *= attenuation[i];
    self->factor = normalization ? normalization : attenuation;
    self->additive = spread_input(self, "additive", true, NULL);
    return sm_ok(self->context);
}

/* Leaves out the bins that hold no number, and takes negative counts as 0. */
static bool clean_bins(sm_problem *self) {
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

static const float *circle_mask(sm_problem *self) {
    const sm_shape *shape = &self->matrix.shape;
    if (shape->image[1] == 1)
        sm_bad_usage(self->context, "--mask circle needs the image's shape; give --image");
    float *mask = sm_new(self->context, &self->pool, sm_columns(shape) * self->slices, float);
    double radius = fmin(shape->image[0] * shape->pixel[0], shape->image[1] * shape->pixel[1]) / 2;
    for (int64_t i = 0; mask && i < sm_columns(shape) * self->slices; i++)
        mask[i] = (float)(hypot(sm_cell_centre((int)(i % shape->image[0]), shape->image[0]) *
                                    shape->pixel[0],
                                sm_cell_centre((int)(i / shape->image[0] % shape->image[1]),
                                               shape->image[1]) *
                                    shape->pixel[1]) <= radius);
    return mask;
}

/* s = A' (n a), over every bin of the scanner. */
static const float *scanner_sensitivity(sm_problem *self) {
    sm_context *context = self->context;
    sm_pool scratch = {0};
    int64_t rows = sm_rows(&self->matrix.shape);
    float *sensitivity = sm_new(context, &self->pool, sm_columns(&self->matrix.shape), float);
    float *factor = self->factor ? self->factor : sm_new(context, &scratch, rows, float);
    for (int64_t i = 0; factor && !self->factor && i < rows; i++)
        factor[i] = 1;
    sysmat_projector *projector = sm_open_projector(context, &self->matrix, self->options, 1);
    sm_backproject(context, projector, factor, sensitivity);
    sysmat_projector_free(projector);
    sm_pool_free(&scratch);
    return sensitivity;
}

static bool take_events(sm_problem *self) {
    sm_context *context = self->context;
    const sm_options *options = self->options;
    const sm_scan *scan = self->matrix.scan;
    if (!scan || !scan->shape.is_pet || self->matrix.normalizes_columns)
        return sm_bad_usage(context, "list mode needs a PET geometry, without --normalize-columns");
    if (!self->method->is_em)
        return sm_bad_usage(context, "list mode takes mlem, osem, cosem or map-em");
    if (scan->setup.counts.model == SM_DISTANCE ||
        sm_option_is(options, "backprojector", "distance"))
        return sm_bad_usage(
            context, "an event has no width, so list mode takes the siddon or gaussian model");
    if (sm_given(options, "additive"))
        return sm_bad_usage(context, "in list mode the additive term is column 8 of the events");
    if (sm_given(options, "subset-scheme") &&
        !sm_option_is(options, "subset-scheme", "contiguous") &&
        !sm_option_is(options, "subset-scheme", "random"))
        return sm_bad_usage(context,
                            "in list mode --subset-scheme is contiguous (by arrival) or random");
    self->events = sm_open_events(context, options, sm_option_integer(options, "subsets"));
    self->sensitivity = sm_problem_image(self, "sensitivity");
    if (!self->sensitivity && scan->setup.lengths.merged_views == 0 &&
        (scan->cylinder.mash > 1 || scan->tables.pair_starts[scan->shape.rows] > scan->shape.rows))
        sm_warn(
            context,
            "the scanner's bins average several lines of response, so the sensitivity counts each "
            "bin once; for measured events, make the matrix with --merge sum or --span 1");
    if (!self->sensitivity && sm_problem_take_corrections(self) && clean_bins(self))
        self->sensitivity = scanner_sensitivity(self);
    self->factor = NULL;
    return sm_ok(context);
}

bool sm_problem_take_all(sm_problem *self, const sm_array *data) {
    sm_context *context = self->context;
    const sm_options *options = self->options;
    if (!(self->method = sm_choose_method(context, options)))
        return false;
    if (self->method->is_multiplicative && self->matrix.has_negative_weights)
        return sm_bad_input(context,
                            "%s has negative weights, which %s cannot take; use sart or cgls",
                            self->matrix.name, self->method->name);
    if (!data == !sm_given(options, "events"))
        return sm_bad_usage(context, "give either --data or --events");
    for (int i = 0; data && i < sm_option_count; i++)
        if (sm_option_table[i].group == SM_FOR_EVENTS && sm_given(options, sm_option_table[i].name))
            return sm_bad_usage(context, "--%s is for list mode", sm_option_table[i].name);
    if (!sm_given(options, "reference") &&
        (sm_given(options, "regions") || sm_given(options, "stop-error")))
        return sm_bad_usage(context, "--regions and --stop-error need --reference");
    if (!(data ? sm_problem_take_data(self, data) && sm_problem_take_corrections(self) &&
                     clean_bins(self)
               : take_events(self)))
        return false;
    self->mask = sm_option_is(options, "mask", "circle") ? circle_mask(self)
                                                         : sm_problem_image(self, "mask");
    self->reference = sm_problem_image(self, "reference");
    self->regions = sm_problem_image(self, "regions");
    return sm_ok(context);
}
