#include "api/factors.h"

#include "api/projector.h"

#include <string.h>

static void take_blur(sm_context *context, sm_matrix *matrix, sm_setting psf) {
    double widths[4] = {0};
    int count = sm_sizes(psf, widths), axes = matrix->shape.image_rank;
    if (count && (axes < 2 || (count > 1 && count != axes)))
        sm_bad_usage(context,
                     axes < 2 ? "--psf needs the image's shape; give --image"
                              : "--psf takes one width, or one for each of the image's %d axes",
                     axes);
    for (int axis = 0; count && axis < axes; axis++) {
        double sigma = matrix->factors.blur[axis] =
            widths[count > 1 ? axis : 0] / SM_FWHM_PER_SIGMA / matrix->shape.pixel[axis];
        if (sigma > SM_WIDEST_BLUR)
            sm_bad_usage(context, "--psf is %.3g pixels wide; it is in the unit of --pixel",
                         sigma * SM_FWHM_PER_SIGMA);
    }
}

bool sm_take_factors(sm_context *context, sm_matrix *matrix, const sm_options *options) {
    bool has_times = matrix->shape.times > 0 || sm_given(options, "tof-bins");
    if (!has_times && !sm_given(options, "psf"))
        return sm_ok(context);
    sm_options *all = sm_options_from_keys(context, matrix->recipe);
    for (const sm_option *at = sm_option_table; all && at < sm_option_table + sm_option_count; at++)
        if (at->group & SM_FOR_FACTORS && sm_given(options, at->name) &&
            (has_times || strcmp(at->name, "psf") == 0))
            sm_option_set(context, all, at->name, sm_option_text(options, at->name));
    take_blur(context, matrix, sm_setting_of(all, "psf"));
    if (has_times && !(matrix->scan && matrix->shape.is_pet && sm_given(all, "tof-bin-width") &&
                       sm_given(all, "tof-fwhm")))
        sm_bad_usage(context, "--tof-bins needs a PET scanner, --tof-bin-width and --tof-fwhm");
    if (has_times && sm_ok(context)) {
        matrix->shape.times = sm_option_integer(all, "tof-bins");
        matrix->factors.time_width = sm_option_number(all, "tof-bin-width");
        matrix->factors.time_sigma = sm_option_number(all, "tof-fwhm") / SM_FWHM_PER_SIGMA;
    }
    if (matrix->scan && sm_ok(context))
        matrix->recipe =
            sm_options_as_keys(context, &matrix->pool, all, SM_FOR_RECIPE | SM_FOR_FACTORS);
    sysmat_options_free(all);
    return sm_ok(context);
}

void sm_use_events(sm_context *context, sm_matrix *matrix, sm_options *options) {
    if (matrix->shape.times && !sm_given(options, "tof-fwhm"))
        sm_option_set_number(context, options, "tof-fwhm",
                             matrix->factors.time_sigma * SM_FWHM_PER_SIGMA);
    matrix->shape.times = 0;
}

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
static void project_voxels(sm_context *context, sysmat_projector *projector, const sm_shape *shape,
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

bool sm_multiply_out(sm_context *context, const sm_matrix *matrix, const sm_options *options,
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
    sysmat_projector *projector = sm_open_projector(context, matrix, options, 1);
    if (projector && self && starts) {
        self->starts = starts;
        project_voxels(context, projector, &matrix->shape, image, data, self);
        for (int64_t row = 0; row < rows; row++)
            starts[row + 2] += starts[row + 1];
        self->indices = sm_new(context, &out->pool, out->nonzeros = starts[rows + 1], int32_t);
        self->weights = sm_new(context, &out->pool, out->nonzeros, float);
        project_voxels(context, projector, &matrix->shape, image, data, self);
    }
    sysmat_projector_free(projector);
    return sm_ok(context) &&
           sm_fold_orbits(context, &out->pool, &(sm_orbits){.count = rows}, &out->fold) &&
           sm_cut_blocks(context, out, starts, 0);
}
