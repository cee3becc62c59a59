#include "recon/problem/initial_image.h"

#include "recon/plan/plan_units.h"
#include "solvers/analytic/fbp.h"

/* A multiplicative method could never raise a pixel that FBP leaves at or below 0. */
#define LEAST_SHARE_OF_MEAN 1e-3

double *sm_find_levels(sm_portion part, bool is_of_data, const float *sensitivity) {
    sm_problem *self = part.problem;
    int64_t rows = sm_data_count(&self->matrix->shape), columns = sm_columns(&self->matrix->shape);
    const float *values = is_of_data ? self->data : self->additive;
    double *levels = sm_new(self->context, &self->pool, part.slices, double);
    for (int slice = 0; levels && slice < part.slices; slice++) {
        double sum = 0, seen = 0;
        if (self->events && is_of_data)
            sum = (double)self->events->count;
        for (int64_t i = 0; values && i < rows; i++)
            sum += sm_counted(values[(part.first + slice) * rows + i]);
        for (int64_t i = 0; i < columns; i++)
            seen += sensitivity[slice * columns + i];
        levels[slice] = seen != 0 ? sum / seen : 0;
    }
    return levels;
}

static float *level_image(sm_portion part, sm_pool *pool, const float *sensitivity) {
    sm_problem *self = part.problem;
    int64_t columns = sm_columns(&self->matrix->shape);
    const double *levels = sm_find_levels(part, true, sensitivity);
    float *image = sm_new(self->context, pool, columns * part.slices, float);
    /* Weights of both signs may all but cancel, which would give any level at all. */
    if (!image || (self->matrix->has_negative_weights && !self->plan->start.is_given))
        return image;
    double least = self->plan->method->is_multiplicative ? 0 : -INFINITY;
    for (int slice = 0; slice < part.slices; slice++)
        for (int64_t i = 0; i < columns; i++)
            image[slice * columns + i] = (float)fmax(levels[slice], least);
    return image;
}

static bool reconstruct(sm_portion part, bool (*method)(const sm_direct *), int filter,
                        float *image) {
    sm_problem *self = part.problem;
    sm_pool scratch = {0};
    int64_t rows = sm_data_count(&self->matrix->shape), count = rows * part.slices,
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
    const sm_kernels *kernels = sm_choose_kernels(self->context, self->plan->backend.isa);
    const float *data = lines ? lines : self->data + first;
    int together = sm_scans_a_volume(self->matrix) ? 1 : part.slices;
    bool is_done = sm_ok(self->context);
    for (int slice = 0; is_done && slice < part.slices; slice += together)
        is_done = method(&(sm_direct){.context = self->context,
                                      .matrix = self->matrix,
                                      .vector_ops = part.vector_ops,
                                      .kernels = kernels,
                                      .cache = part.cache,
                                      .cutoff = sm_number(self->plan->settings.filter_cutoff),
                                      .filter = filter,
                                      .is_start = self->plan->method->iterate != NULL,
                                      .slices = together,
                                      .data = data + slice * rows,
                                      .image = image + slice * sm_columns(&self->matrix->shape)});
    sm_pool_free(&scratch);
    return is_done;
}

bool sm_direct_image(sm_portion part, float *image) {
    const sm_problem *self = part.problem;
    int64_t columns = sm_columns(&self->matrix->shape);
    float low = (float)sm_number_or(self->plan->settings.min, -INFINITY),
          high = (float)sm_number_or(self->plan->settings.max, INFINITY);
    const float *mask = self->mask ? self->mask + part.first * columns : NULL;
    bool is_done = reconstruct(part, self->plan->method->reconstruct,
                               sm_choice(self->plan->settings.filter), image);
    for (int64_t i = 0; (mask || isfinite(low) || isfinite(high)) && i < columns * part.slices; i++)
        image[i] = sm_map_element(SM_BOUND, image[i], mask ? mask[i] : 1, 0, 0, low, high);
    return is_done;
}

/* NULL where the scan is not one for it. Nothing is said of a start that the method chose. */
static float *start_from_fbp(sm_portion part, sm_pool *pool, bool is_given) {
    sm_problem *self = part.problem;
    sm_context *context = self->context;
    int64_t columns = sm_columns(&self->matrix->shape);
    float *images = is_given || sm_may_filter(self->matrix)
                        ? sm_new(context, pool, columns * part.slices, float)
                        : NULL;
    sm_setting stated = self->plan->settings.filter;
    int filter = SM_HANN_FILTER;
    if (images && (is_given || stated.is_given))
        filter = sm_choice(stated);
    /* fbp would take as long as many iterations through Fourier space. */
    bool (*method)(const sm_direct *) = sm_filtered_backprojection;
    if (sm_scan_is_fourier(self->matrix->scan))
        method = sm_gridded_backprojection;
    bool was_muted = context->is_muted;
    context->is_muted |= !is_given;
    bool is_done = images && reconstruct(part, method, filter, images);
    context->is_muted = was_muted;
    for (int slice = 0; is_done && self->plan->method->is_multiplicative && slice < part.slices;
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

const float *sm_start_image(sm_portion part, sm_pool *pool, const float *sensitivity) {
    sm_problem *self = part.problem;
    const sm_start *start = &self->plan->start;
    int64_t columns = sm_columns(&self->matrix->shape);
    if (start->kind == SM_START_AT_IMAGE)
        return self->start + part.first * columns;
    if (start->kind == SM_START_AT_VALUE) {
        float *image = sm_new(self->context, pool, columns * part.slices, float);
        /* Zeros that are never written take no memory. */
        if (!image || start->value == 0)
            return image;
        /* The method's own value is in counts, so that the image's unit changes nothing else. */
        for (int slice = 0; slice < part.slices; slice++) {
            const double scale = sm_counts_per_unit(self->plan, self->part, part.first + slice);
#pragma omp parallel for num_threads(sm_threads(self->context))
            for (int64_t i = slice * columns; i < (slice + 1) * columns; i++)
                image[i] = (float)(start->value / scale);
        }
        return image;
    }
    float *image =
        start->kind == SM_START_AT_FBP ? start_from_fbp(part, pool, start->is_given) : NULL;
    return image ? image : level_image(part, pool, sensitivity);
}
