#include "solvers/base/penalty.h"

#include <string.h>

/* Integers go to the back end as they are, in place of floats. */
static sm_vector send(sm_solver *self, const void *values, int64_t count) {
    sm_vector vector = self->vector_ops->create(self->vector_ops, (size_t)count);
    self->vector_ops->write(self->vector_ops, vector, values);
    return vector;
}

static sm_compressed_rows send_rows(sm_solver *self, const int32_t *starts, int64_t rows,
                                    const sm_sparse *entries) {
    return (sm_compressed_rows){.starts = send(self, starts, rows + 1),
                                .columns = send(self, entries->indices, entries->entries),
                                .weights = send(self, entries->weights, entries->entries)};
}

static int64_t pixels_of(const sm_solver *self) {
    return (int64_t)self->size[0] * self->size[1] * self->size[2];
}

static void send_transpose(sm_solver *self, const sm_sparse *rows, sm_pool *scratch) {
    int64_t pixels = pixels_of(self);
    sm_sparse columns = {0};
    sm_buffer spare = {0};
    int32_t *starts = sm_new(self->context, scratch, pixels + 1, int32_t);
    if (starts && sm_sparse_to_columns(self->context, rows, &columns, &spare)) {
        /* Only the columns that hold a weight have a list. */
        for (int32_t list = 0; list < columns.lists; list++)
            starts[columns.ids[list] + 1] = columns.starts[list + 1] - columns.starts[list];
        for (int64_t pixel = 0; pixel < pixels; pixel++)
            starts[pixel + 1] += starts[pixel];
        self->prior_matrix.transpose = send_rows(self, starts, pixels, &columns);
    }
    sm_buffer_free(&spare);
    sm_sparse_free(&columns);
}

static void send_curvature(sm_solver *self, const sm_sparse *rows, sm_pool *scratch) {
    int64_t pixels = pixels_of(self);
    float *curvature = sm_new(self->context, scratch, pixels * self->slices, float);
    if (!curvature)
        return;
    for (int32_t row = 0; row < rows->lists; row++) {
        float sum = 0;
        for (int32_t i = rows->starts[row]; i < rows->starts[row + 1]; i++)
            sum += fabsf(rows->weights[i]);
        for (int32_t i = rows->starts[row]; i < rows->starts[row + 1]; i++)
            curvature[rows->indices[i]] += fabsf(rows->weights[i]) * sum;
    }
    for (int slice = 1; slice < self->slices; slice++)
        memcpy(curvature + slice * pixels, curvature, (size_t)pixels * sizeof(float));
    self->prior_matrix.curvature = send(self, curvature, pixels * self->slices);
}

void sm_set_prior_matrix(sm_solver *self, const sm_sparse *rows) {
    sm_prior_matrix *own = &self->prior_matrix;
    sm_pool scratch = {0};
    own->rows = rows->lists;
    own->matrix = send_rows(self, rows->starts, rows->lists, rows);
    send_transpose(self, rows, &scratch);
    send_curvature(self, rows, &scratch);
    for (int i = 0; i < SM_COUNT(own->products); i++)
        own->products[i] =
            self->vector_ops->create(self->vector_ops, (size_t)(own->rows * self->slices));
    sm_pool_free(&scratch);
}

static void multiply(sm_solver *self, sm_compressed_rows matrix, sm_vector in, sm_vector out) {
    sm_coefficients all = {.operation = SM_SPARSE_PRODUCT,
                           .sites = (sm_long)out.length / self->slices,
                           .inputs = (sm_long)in.length / self->slices};
    sm_fuse(self, all, out, in, matrix.starts, matrix.columns, matrix.weights);
}

static sm_coefficients coefficients_for(const sm_solver *self, int operation) {
    return (sm_coefficients){
        .operation = operation, .prior = self->penalty.prior, .delta = (float)self->penalty.delta};
}

void sm_find_prior_slope(sm_solver *self, sm_vector image, sm_vector gradient,
                         sm_vector curvature) {
    const sm_prior_matrix *own = &self->prior_matrix;
    if (own->rows == 0) {
        sm_fuse(self, coefficients_for(self, SM_PRIOR_SLOPE), self->guide, self->over_edge, image,
                gradient, curvature);
        return;
    }
    multiply(self, own->matrix, image, own->products[0]);
    multiply(self, own->transpose, own->products[0], gradient);
    sm_set(self, curvature, SM_SCALE, .a = own->curvature, .alpha = 1);
}

void sm_follow_prior(sm_solver *self, sm_vector from, sm_vector to) {
    const sm_prior_matrix *own = &self->prior_matrix;
    sm_coefficients all = coefficients_for(self, SM_PRIOR_ALONG);
    if (own->rows == 0) {
        sm_fuse_summing(self, all, self->guide, self->over_edge, from, to);
        return;
    }
    /* R is the plain prior of L x, taken as an image of one line. */
    sm_vector start = own->products[0], end = own->products[from.memory != to.memory];
    multiply(self, own->matrix, from, start);
    if (from.memory != to.memory)
        multiply(self, own->matrix, to, end);
    all.size[0] = (int)own->rows;
    all.size[1] = all.size[2] = 1;
    sm_fuse_summing(self, all, self->guide, self->over_edge, start, end);
}

double sm_prior_cost(sm_solver *self, sm_vector image) {
    if (self->penalty.beta == 0 || !sm_ok(self->context))
        return 0;
    sm_follow_prior(self, image, image);
    double cost = 0;
    for (int slice = 0; slice < self->slices; slice++)
        cost += self->slice_sums[slice][SM_ALONG_COST];
    return cost;
}
