#include "recon/problem/initial_image.h"

#include "recon/options/settings.h"
#include "solvers/analytic/fbp.h"
#include <string.h>

/* A multiplicative method could never raise a pixel that FBP leaves at or below 0. */
#define LEAST_SHARE_OF_MEAN 1e-3

float *sm_level_image(sm_portion part, const float *sensitivity) {
    sm_problem *self = part.problem;
    int64_t rows = sm_data_count(&self->matrix.shape), columns = sm_columns(&self->matrix.shape);
    float *image = sm_new(self->context, &self->pool, columns * part.slices, float);
    for (int slice = 0; image && slice < part.slices; slice++) {
        double counts = self->events ? (double)self->events->count : 0, seen = 0;
        for (int64_t i = 0; self->data && i < rows; i++)
            counts += sm_counted(self->data[(part.first + slice) * rows + i]);
        for (int64_t i = 0; i < columns; i++)
            seen += sensitivity[slice * columns + i];
        double level = seen != 0 ? counts / seen : 0;
        for (int64_t i = 0; i < columns; i++)
            image[slice * columns + i] =
                (float)(self->method->is_multiplicative ? fmax(level, 0) : level);
    }
    return image;
}

static bool reconstruct(sm_portion part, bool (*method)(const sm_direct *), sm_setting filter,
                        float *image) {
    sm_problem *self = part.problem;
    sm_pool scratch = {0};
    int64_t rows = sm_data_count(&self->matrix.shape), count = rows * part.slices,
            first = rows * part.first;
    float *lines = self->factor || self->additive || !self->data
                       ? sm_new(self->context, &scratch, count, float)
                       : NULL;
    for (int64_t at = first; lines && self->data && at < first + count; at++) {
        float factor = self->factor ? self->factor[at] : 1;
        lines[at - first] =
            factor != 0 ? (self->data[at] - (self->additive ? self->additive[at] : 0)) / factor
                        : NAN;
    }
    const sm_kernels *kernels =
        sm_choose_kernels(self->context, sm_backend_settings_of(self->options).isa);
    bool is_done = sm_ok(self->context) &&
                   method(&(sm_direct){self->context, &self->matrix, part.vector_ops, kernels,
                                       filter, self->method->iterate, part.slices,
                                       lines ? lines : self->data + first, image});
    sm_pool_free(&scratch);
    return is_done;
}

bool sm_direct_image(sm_portion part, float *image) {
    const sm_problem *self = part.problem;
    int64_t columns = sm_columns(&self->matrix.shape);
    float low = (float)sm_number_or(self->settings.min, -INFINITY),
          high = (float)sm_number_or(self->settings.max, INFINITY);
    const float *mask = self->mask ? self->mask + part.first * columns : NULL;
    bool is_done = reconstruct(part, self->method->reconstruct, self->settings.filter, image);
    for (int64_t i = 0; (mask || isfinite(low) || isfinite(high)) && i < columns * part.slices; i++)
        image[i] = sm_map_element(SM_BOUND, image[i], mask ? mask[i] : 1, 0, 0, low, high);
    return is_done;
}

/* NULL where the scan is not one for it. Nothing is said of a start that the method chose. */
static float *start_from_fbp(sm_portion part, bool is_given) {
    sm_problem *self = part.problem;
    sm_context *context = self->context;
    int64_t columns = sm_columns(&self->matrix.shape);
    float *images = is_given || sm_may_filter(&self->matrix)
                        ? sm_new(context, &self->pool, columns * part.slices, float)
                        : NULL;
    sm_setting smooth = {.count = 1, .values = {2}};
    bool was_muted = context->is_muted;
    context->is_muted |= !is_given;
    bool is_done =
        images &&
        reconstruct(part, sm_filtered_backprojection,
                    is_given || self->settings.filter.is_given ? self->settings.filter : smooth,
                    images);
    context->is_muted = was_muted;
    for (int slice = 0; is_done && self->method->is_multiplicative && slice < part.slices;
         slice++) {
        float *image = images + slice * columns;
        double mean = 0;
        for (int64_t i = 0; i < columns; i++)
            mean += SM_MAX(image[i], 0) / (double)columns;
        for (int64_t i = 0; i < columns; i++)
            image[i] = SM_MAX(image[i], (float)(LEAST_SHARE_OF_MEAN * mean));
    }
    return is_done ? images : NULL;
}

static bool check_multiplicative(sm_problem *self, const float *image, int64_t count) {
    bool has_positive = false;
    for (int64_t i = 0; i < count; i++) {
        if (image[i] < 0)
            return sm_bad_input(self->context,
                                "the start image has negative pixels, which %s cannot take",
                                self->method->name);
        has_positive |= image[i] > 0;
    }
    return has_positive ||
           sm_bad_input(self->context,
                        "the start image is all zero: %s multiplies each pixel, so it "
                        "would stay zero; use --start 1",
                        self->method->name);
}

float *sm_start_image(sm_portion part, const float *sensitivity) {
    sm_problem *self = part.problem;
    int64_t columns = sm_columns(&self->matrix.shape);
    bool is_given = sm_given(self->options, "start");
    const char *word = is_given ? sm_option_text(self->options, "start") : self->method->start;
    bool is_fbp = word && (sm_same_word(word, "fbp") || sm_same_word(word, "fdk"));
    float *start = is_fbp ? start_from_fbp(part, is_given) : NULL;
    if (is_fbp || (word && sm_same_word(word, "mean")))
        return start ? start : sm_level_image(part, sensitivity);
    if (is_given) {
        float *all = sm_problem_image(self, "start");
        if (all && self->method->is_multiplicative)
            check_multiplicative(self, all, columns * self->slices);
        return sm_ok(self->context) ? all + part.first * columns : NULL;
    }
    double level = 0;
    sm_parse_number(word, &level);
    start = sm_new(self->context, &self->pool, columns * part.slices, float);
    for (int64_t i = 0; start && i < columns * part.slices; i++)
        start[i] = (float)level;
    return start;
}
