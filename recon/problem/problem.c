#include "recon/problem/problem.h"

#include "recon/options/settings.h"
#include "recon/prepare/axes.h"
#include "recon/source/inputs.h"
#include "solvers/base/subsets.h"

#include "solvers/image/resample.h"
#include <string.h>

void sm_problem_init(sm_problem *self, sm_context *context, const sm_matrix *matrix,
                     const sm_options *options) {
    *self = (sm_problem){.context = context,
                         .options = options,
                         .settings = sm_method_settings_of(options),
                         .slices = 1};
    memcpy(&self->matrix, matrix, sizeof *matrix);
}

void sm_problem_free(sm_problem *self) {
    sm_close_events(self->event_file);
    sm_pool_free(&self->pool);
}

float *sm_problem_spread(sm_problem *self, const char *option, bool is_data, sm_per_length *per) {
    sm_context *context = self->context;
    sm_array *owned = NULL;
    const sm_array *array = sm_option_input(context, self->options, option, !is_data, &owned);
    if (!array)
        return NULL;
    /* What has the shape of the data has their axes too. */
    sm_setting axes = sm_reading_of(self->options).axes;
    sm_array *turned = is_data && axes.is_given && array->rank > 1 &&
                               memcmp(array->shape, self->stored_shape, sizeof array->shape) == 0
                           ? sm_array_copy(context, array)
                           : NULL;
    if (turned && sm_apply_axes(context, turned, sm_find_axes(context, turned, axes, NULL),
                                self->matrix.shape.is_pet))
        array = turned;
    sm_pool scratch = {0};
    int64_t each = is_data ? sm_data_count(&self->matrix.shape) : sm_columns(&self->matrix.shape);
    sm_fitted fitted = {array->values, .slices = 1};
    bool is_number = sm_array_count(array) == 1;
    if (per && self->matrix.scan && sm_lies_elsewhere(array, &self->matrix.shape)) {
        float *moved = sm_new(context, &scratch, each, float);
        fitted.values =
            moved && sm_resample(context, array, &self->matrix.shape, moved) ? moved : NULL;
    } else if (!is_number &&
               (is_data ? sm_fit_data : sm_fit_image)(context, &scratch, array, &self->matrix,
                                                      sm_reading_of(self->options).slices,
                                                      &fitted) &&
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
    if (per)
        *per = array->geometry.per;
    sysmat_array_free(turned);
    sm_pool_free(&scratch);
    sysmat_array_free(owned);
    return sm_ok(context) ? values : NULL;
}

float *sm_problem_image(sm_problem *self, const char *option) {
    return sm_problem_spread(self, option, false, NULL);
}

int sm_problem_subsets(sm_problem *self, int64_t events) {
    sm_setting *subsets = &self->settings.subsets;
    if (isnan(sm_number(*subsets)) || (self->method->chooses && !subsets->is_given)) {
        subsets->is_given = true;
        subsets->count = 1;
        subsets->values[0] =
            sm_choose_subsets(self->context, &self->matrix, events, self->method->subsets_per_root);
        sm_note(self->context, "--subsets auto is %d", sm_integer(*subsets));
    }
    if (self->method->one_subset_is && !subsets->is_given)
        sm_note(self->context,
                "%s with one subset is %s; --subsets auto gets there in fewer iterations",
                self->method->name, self->method->one_subset_is);
    return sm_integer(*subsets);
}
