#include "recon/system/export.h"

#include "io/matrices.h"
#include "recon/options/settings.h"
#include "recon/system/projector.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/matrix/csr_algebra.h"
#include "sysmat/matrix/generate.h"

#include <string.h>

typedef struct {
    int64_t *starts;
    int32_t *indices;
    float *weights;
} whole;

static bool read_whole(const sm_matrix *matrix, sm_context *context, int64_t index, bool by_columns,
                       sm_reader *reader) {
    (void)by_columns;
    const whole *self = matrix->source;
    const sm_block *block = &matrix->blocks[index];
    const int64_t *starts = self->starts + block->first_row,
                  count = starts[block->rows] - starts[0];
    if (!sm_sparse_resize(context, &reader->rows, block->rows, count))
        return false;
    for (int32_t row = 0; row <= block->rows; row++)
        reader->rows.starts[row] = (int32_t)(starts[row] - starts[0]);
    memcpy(reader->rows.indices, self->indices + starts[0], (size_t)count * sizeof(int32_t));
    memcpy(reader->rows.weights, self->weights + starts[0], (size_t)count * sizeof(float));
    return true;
}

/* Projects each voxel alone: to count each row's weights, and again to place them. */
static void project_voxels(sm_context *context, sm_projector *projector, const sm_shape *shape,
                           float *image, float *data, whole *self) {
    for (int32_t column = 0; column < sm_columns(shape) && sm_ok(context); column++) {
        image[column] = 1;
        sm_project(context, projector, image, data);
        image[column] = 0;
        for (int64_t row = 0; row < sm_data_count(shape); row++) {
            int64_t at = data[row] == 0 ? -1 : self->starts[row + 1 + !self->weights]++;
            if (at >= 0 && self->weights) {
                self->indices[at] = column;
                self->weights[at] = data[row];
            }
        }
        sm_progress(context, "multiplying out", (column + 1.0) / (double)sm_columns(shape));
    }
}

/* Makes `out` the whole product as a plain matrix, if that is small enough. */
static bool multiply_out(sm_context *context, const sm_matrix *matrix, const sm_options *options,
                         sm_matrix *out) {
    const double most_cells = 1 << 29;
    int64_t rows = sm_data_count(&matrix->shape), columns = sm_columns(&matrix->shape);
    *out = (sm_matrix){.name = matrix->name,
                       .shape = matrix->shape,
                       .read = read_whole,
                       .is_column_major = matrix->is_column_major};
    if ((double)(rows + columns) * (double)columns > most_cells)
        return sm_bad_usage(context,
                            "%s is a product of factors, and at %" PRId64 " by %" PRId64
                            " it is too large to write out; "
                            "use its products, or a smaller grid",
                            matrix->name, rows, columns);
    out->shape.rows *= SM_MAX(matrix->shape.times, 1);
    out->shape.times = 0;
    whole *self = out->source = sm_new(context, &out->pool, 1, whole);
    int64_t *starts = sm_new(context, &out->pool, rows + 2, int64_t);
    float *image = sm_new(context, &out->pool, columns, float),
          *data = sm_new(context, &out->pool, rows, float);
    sm_projector *projector = sm_open_projector_of(context, matrix, options, 1);
    if (projector && self && starts) {
        self->starts = starts;
        project_voxels(context, projector, &matrix->shape, image, data, self);
        for (int64_t row = 0; row < rows; row++)
            starts[row + 2] += starts[row + 1];
        self->indices = sm_new(context, &out->pool, out->nonzeros = starts[rows + 1], int32_t);
        self->weights = sm_new(context, &out->pool, out->nonzeros, float);
        project_voxels(context, projector, &matrix->shape, image, data, self);
    }
    sm_close_projector(projector);
    return sm_ok(context) &&
           sm_fold_orbits(context, &out->pool, &(sm_orbits){.count = rows}, &out->fold) &&
           sm_cut_blocks(context, out, starts, 0);
}

/* Left to right, with each partial product in one of two pools in turn. */
static void unfold_product(sm_context *context, sm_pool *pool, int count, const sm_csr *parts,
                           sm_csr *out) {
    sm_pool partial[2] = {{0}};
    *out = parts[0];
    for (int i = 1; i < count && sm_ok(context); i++) {
        sm_csr left = *out;
        sm_pool_free(&partial[i % 2]);
        sm_csr_multiply(context, i + 1 == count ? pool : &partial[i % 2], &left, &parts[i], out);
    }
    sm_pool_free(&partial[0]);
    sm_pool_free(&partial[1]);
}

static bool unfold_expression(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                              const sm_options *options, sm_csr *out) {
    const sm_expression *self = matrix->expression;
    if (self->count == 1 && self->kind != SM_TRANSPOSED_PART) {
        if (sm_unfold_any(context, pool, &self->parts[0], options, out))
            sm_csr_scale(out, self);
        return sm_ok(context);
    }
    sm_pool scratch = {0};
    sm_csr *parts = sm_new(context, &scratch, self->count, sm_csr);
    sm_corner *corners = sm_new(context, &scratch, self->count + 1, sm_corner);
    for (int i = 0; parts && corners && i < self->count; i++) {
        sm_unfold_any(context, &scratch, &self->parts[i], options, &parts[i]);
        corners[i + 1] = sm_next_corner(self->kind, &self->parts[i], corners[i]);
    }
    *out = (sm_csr){.rows = sm_rows(&matrix->shape), .columns = sm_columns(&matrix->shape)};
    if (parts && sm_ok(context)) {
        if (self->kind == SM_TRANSPOSED_PART)
            sm_csr_transpose(context, pool, parts, out);
        else if (self->kind == SM_PRODUCT_OF_PARTS)
            unfold_product(context, pool, self->count, parts, out);
        else
            sm_csr_add(context, pool, self->count, parts, corners, out);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

bool sm_unfold_any(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                   const sm_options *options, sm_csr *csr) {
    if (matrix->expression)
        return unfold_expression(context, pool, matrix, options, csr);
    sm_matrix copy = {0};
    const sm_matrix *with_rows = sm_with_rows(context, matrix, options, &copy);
    if (with_rows->block_count == 0)
        sm_bad_usage(context, "%s was made with --on-the-fly, and has no stored form",
                     matrix->name);
    else
        sm_unfold(context, pool, with_rows, csr);
    sm_pool_free(&copy.pool);
    return sm_ok(context);
}

/* Makes `out` a plain matrix with the weights of an expression. */
static bool evaluate(sm_context *context, const sm_matrix *matrix, const sm_options *options,
                     sm_matrix *out) {
    *out = (sm_matrix){.name = matrix->name,
                       .shape = matrix->shape,
                       .read = read_whole,
                       .precision = 32,
                       .support = matrix->support,
                       .is_complex = matrix->is_complex,
                       .is_column_major = matrix->is_column_major};
    whole *self = out->source = sm_new(context, &out->pool, 1, whole);
    sm_csr csr = {0};
    if (!self || !unfold_expression(context, &out->pool, matrix, options, &csr) || !csr.starts)
        return false;
    *self = (whole){csr.starts, csr.indices, csr.weights};
    out->nonzeros = csr.starts[csr.rows];
    for (int64_t i = 0; i < out->nonzeros; i++)
        out->has_negative_weights |= csr.weights[i] < 0;
    return sm_fold_orbits(context, &out->pool, &(sm_orbits){.count = csr.rows}, &out->fold) &&
           sm_cut_blocks(context, out, csr.starts, 0);
}

const sm_matrix *sm_with_rows(sm_context *context, const sm_matrix *matrix,
                              const sm_options *options, sm_matrix *copy) {
    if (sm_ok(context) && matrix->expression)
        return evaluate(context, matrix, options, copy) ? copy : matrix;
    if (sm_ok(context) && sm_has_factors(matrix))
        return multiply_out(context, matrix, options, copy) ? copy : matrix;
    if (!sm_ok(context) || !sm_scan_stores_nothing(matrix->scan))
        return matrix;
    if (sm_scan_is_fourier(matrix->scan))
        sm_note(context, "the fourier model has no weights, so these are the strip model's");
    memcpy(copy, matrix, sizeof *copy);
    copy->pool = (sm_pool){0};
    if (SM_MAX(sm_rows(&matrix->shape), sm_columns(&matrix->shape)) > INT32_MAX)
        sm_bad_usage(context, "%s has over 2^31 - 1 rows or columns, and cannot be written out",
                     matrix->name);
    else
        sm_generate(context, copy, sm_best_kernels()->trace);
    return copy;
}

bool sm_save_matrix(sm_context *context, const sm_matrix *matrix, const char *path,
                    const sm_options *options) {
    sm_storage_settings storage = sm_storage_settings_of(options);
    sm_matrix rows = {0};
    if (sm_ends_with(path, ".smx") && !matrix->scan && sm_blurs(matrix))
        return sm_bad_usage(
            context, "an imported matrix is stored without --psf; give that when you use it");
    if (!sm_ends_with(path, ".smx") || matrix->expression)
        matrix = sm_with_rows(context, matrix, options, &rows);
    sm_write_matrix(context, matrix, path, &storage);
    sm_pool_free(&rows.pool);
    return sm_ok(context);
}
