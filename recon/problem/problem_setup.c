#include "recon/problem/problem_setup.h"

#include "recon/problem/corrections.h"
#include "recon/problem/data.h"
#include "recon/problem/lines_of_response.h"
#include "recon/problem/list_mode.h"
#include "solvers/methods.h"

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

bool sm_problem_take_all(sm_problem *self, const sm_array *data) {
    sm_context *context = self->context;
    const sm_options *options = self->options;
    if (!(self->method =
              sm_choose_method(context, sm_setting_of(options, "algorithm"), &self->settings)))
        return false;
    if (self->method->is_multiplicative && self->matrix.has_negative_weights)
        return sm_bad_input(context,
                            "%s has negative weights, which %s cannot take; use sart or cgls",
                            self->matrix.name, self->method->name);
    if (sm_columns(&self->matrix.shape) > INT32_MAX &&
        (self->method->priors || self->method->couples_slices))
        return sm_bad_usage(context, "%s takes at most 2^31 - 1 voxels; use osem or sart",
                            self->method->name);
    if (!data == !sm_given(options, "events"))
        return sm_bad_usage(context, "give either --data or --events");
    for (int i = 0; data && i < sm_option_count; i++)
        if (sm_option_table[i].group == SM_FOR_EVENTS && sm_given(options, sm_option_table[i].name))
            return sm_bad_usage(context, "--%s is for list mode", sm_option_table[i].name);
    if (!sm_given(options, "reference") &&
        (sm_given(options, "regions") || sm_given(options, "stop-error")))
        return sm_bad_usage(context, "--regions and --stop-error need --reference");
    if (!(data ? sm_problem_take_data(self, data) && sm_problem_take_corrections(self) &&
                     sm_problem_clean_bins(self) && sm_check_merging(self)
               : sm_problem_take_events(self)))
        return false;
    if (data)
        sm_problem_subsets(self, 0);
    self->mask = sm_option_is(options, "mask", "circle") ? circle_mask(self)
                                                         : sm_problem_image(self, "mask");
    self->reference = sm_problem_image(self, "reference");
    self->regions = sm_problem_image(self, "regions");
    return sm_ok(context);
}
