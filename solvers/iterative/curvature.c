/* A' W A 1 shows how the curvature varies from place to place. For a scanner, that of the finest
 * patterns is this over the image's side, and it doubles with the wavelength. An imported matrix
 * may be anything, so there both are measured, with patterns of two sizes. */
#include "solvers/iterative/curvature.h"

#include "sysmat/base/random.h"

enum { FINE_WIDTH = 1, COARSE_WIDTH = 4 };

/* out = -A' W A image. `zeros` are the data with 0 in each bin that counts. */
static void apply_normal_matrix(sm_solver *self, sm_vector zeros, sm_vector image, sm_vector out) {
    sm_run(self, 0,
           (sm_pass){.image = image,
                     .rule = SM_RULE_RESIDUAL,
                     .data = zeros,
                     .factor = self->factor,
                     .scale = self->weights,
                     .back = out});
}

/* Squares of twice `width`, each with a half of 1 and a half of -1, turned at random. */
static void write_pattern(sm_solver *self, sm_vector pattern, int width) {
    sm_pool scratch = {0};
    float *values = sm_new(self->context, &scratch, pattern.length, float);
    int64_t nx = self->size[0], ny = self->size[1], pixels = (int64_t)pattern.length / self->slices;
    for (int64_t i = 0; values && i < (int64_t)pattern.length; i++) {
        int64_t x = i % nx / width, y = i / nx % ny / width, z = i % pixels / (nx * ny);
        uint64_t bits = sm_scramble((uint64_t)((z * ny + y / 2) * nx + x / 2));
        int64_t half = bits & 2 ? x : y;
        values[i] = ((uint64_t)half ^ bits) & 1 ? 1 : -1;
    }
    self->vector_ops->write(self->vector_ops, pattern, values);
    sm_pool_free(&scratch);
}

/* Sets each slice's curvature for a pattern. It leaves the product in the solver's `back`. */
static void probe(sm_solver *self, sm_vector zeros, int width, double *curvatures) {
    sm_vector pattern = self->work[0];
    write_pattern(self, pattern, width);
    apply_normal_matrix(self, zeros, pattern, self->back);
    sm_fuse_summing(self, sm_operation(SM_INNER_PRODUCT), pattern, self->back);
    for (int slice = 0; slice < self->slices; slice++)
        curvatures[slice] = -self->slice_sums[slice][0];
}

/* Heavy bins hardly move a geometric mean. They may meet few pixels, as one ray does, or all of
 * them, as a view does; so the lesser counts of that over the pixels and that over the weights. */
static sm_curvature_range range_of(const float *curvature, int64_t pixels, double evenness) {
    double sum = 0, logarithms = 0, count = 0, greatest = 0;
    for (int64_t i = 0; i < pixels; i++) {
        if (!(curvature[i] > 0))
            continue;
        count++;
        sum += curvature[i];
        logarithms += logf(curvature[i]);
        greatest = SM_MAX(greatest, curvature[i]);
    }
    if (count == 0)
        return (sm_curvature_range){.soft = 1, .greatest = 1};
    return (sm_curvature_range){.soft = fmin(exp(logarithms / count), evenness * sum / count),
                                .greatest = greatest};
}

/* Each slice's `scale` must still be that of A' W A 1. */
static void find_ranges(sm_solver *self, sm_preconditioner *m) {
    sm_vector curvature = m->levels[0].of_data;
    int64_t pixels = (int64_t)curvature.length / self->slices;
    sm_pool scratch = {0};
    float *values = sm_new(self->context, &scratch, curvature.length, float);
    m->ranges = sm_new(self->context, &self->pool, self->slices, sm_curvature_range);
    if (values && m->ranges) {
        self->vector_ops->read(self->vector_ops, curvature, values);
#pragma omp parallel for num_threads(sm_threads(self->context))
        for (int slice = 0; slice < self->slices; slice++) {
            m->ranges[slice] = range_of(values + slice * pixels, pixels,
                                        self->evenness ? self->evenness[slice] : 1);
            m->ranges[slice].growth = self->has_negative_weights ? 1 : 1 / self->each[slice].scale;
        }
    }
    sm_pool_free(&scratch);
}

void sm_find_data_curvature(sm_solver *self, sm_preconditioner *m) {
    sm_vector curvature = m->levels[0].of_data, zeros = sm_data_vector(self), ones = self->work[0];
    double *growths = sm_new(self->context, &self->pool, self->slices, double);
    double *finest = sm_new(self->context, &self->pool, self->slices, double);
    if (!sm_ranks_agree(self->context))
        return;
    sm_set(self, zeros, SM_SCALE, .a = self->data, .alpha = 0);
    if (self->is_imported) {
        probe(self, zeros, COARSE_WIDTH, growths);
        probe(self, zeros, FINE_WIDTH, finest);
    }
    sm_set(self, ones, SM_FILL, .alpha = 1);
    if (self->has_negative_weights)
        sm_set(self, curvature, SM_FILL, .alpha = 1);
    else
        apply_normal_matrix(self, zeros, ones, curvature);

    sm_fuse_summing(self, sm_operation(SM_INNER_PRODUCT), curvature, ones);
    double pixels = (double)curvature.length / self->slices;
    for (int slice = 0; slice < self->slices; slice++) {
        double total = self->slice_sums[slice][1];
        double scale = 1.0 / SM_MAX(self->size[0], self->size[1]), growth = 2;
        if (finest[slice] > 0 && total > 0) {
            scale = finest[slice] / total;
            growth = sm_clamp(sqrt(fmax(growths[slice], 0) / finest[slice]), 1, 2);
        }
        growths[slice] = growth;
        self->each[slice].scale = (float)scale;
        /* A slice with no data has only its prior, for which any small value will do. */
        self->each[slice].offset = total > 0 ? (float)(scale * total / pixels) : 1e-30f;
    }
    sm_send_coefficients(self);
    sm_fuse(self, sm_operation(SM_SETTLE_CURVATURE), curvature, sm_unknowns(self));
    find_ranges(self, m);
    sm_add_levels(self, m, growths);
}
