#include "sysmat/matrix/matrix.h"

#include "sysmat/base/tuning.h"

#include <string.h>

sm_matrix *sm_matrix_new(sm_context *context, const char *name) {
    sm_matrix *matrix = sm_new_owner(context, sm_matrix);
    if (!matrix)
        return NULL;
    matrix->name = sm_print(context, &matrix->pool, "%s", name);
    matrix->nonzeros = -1;
    matrix->precision = 32;
    return sm_matrix_finish(context, matrix);
}

sm_matrix *sm_matrix_finish(sm_context *context, sm_matrix *matrix) {
    if (sm_ok(context))
        return matrix;
    sysmat_matrix_free(matrix);
    return NULL;
}

void sysmat_matrix_free(sysmat_matrix *matrix) {
    if (!matrix)
        return;
    if (matrix->kept)
        matrix->close_kept(matrix->kept);
    if (matrix->close)
        matrix->close(matrix);
    sm_scan_free(matrix->scan);
    sm_pool_free(&matrix->pool);
}

int64_t sysmat_matrix_rows(const sysmat_matrix *matrix) {
    return sm_data_count(&matrix->shape);
}

int64_t sysmat_matrix_columns(const sysmat_matrix *matrix) {
    return sm_columns(&matrix->shape);
}

int sysmat_matrix_image_shape(const sysmat_matrix *matrix, int64_t *shape) {
    return sm_image_axes(&matrix->shape, shape);
}

int sysmat_matrix_data_shape(const sysmat_matrix *matrix, int64_t *shape) {
    return sm_data_axes(&matrix->shape, shape);
}

int sysmat_matrix_is_complex(const sysmat_matrix *matrix) {
    return matrix->is_complex;
}

const uint8_t *sysmat_matrix_support(const sysmat_matrix *matrix) {
    return matrix->support;
}

int sysmat_matrix_has_matlab_axes(const sysmat_matrix *matrix) {
    return matrix->has_file_axes && matrix->is_column_major;
}

bool sm_read_rows(sm_context *context, const sm_matrix *matrix, int64_t block, sm_reader *reader) {
    bool by_columns = matrix->layout == SM_CSC;
    return sm_ok(context) && matrix->read(matrix, context, block, by_columns, reader) &&
           (!by_columns || sm_sparse_to_rows(context, &reader->columns, matrix->blocks[block].rows,
                                             &reader->rows));
}

bool sm_read_both(sm_context *context, const sm_matrix *matrix, int64_t block, sm_reader *reader) {
    if (!sm_read_rows(context, matrix, block, reader) || matrix->layout == SM_CSC)
        return sm_ok(context);
    return matrix->layout == SM_BOTH ? matrix->read(matrix, context, block, true, reader)
                                     : sm_sparse_to_columns(context, &reader->rows,
                                                            &reader->columns, &reader->scratch[0]);
}

void sm_reader_free(sm_reader *reader) {
    sm_sparse_free(&reader->rows);
    sm_sparse_free(&reader->columns);
    for (int i = 0; i < SM_COUNT(reader->scratch); i++)
        sm_buffer_free(&reader->scratch[i]);
}

bool sm_visit_blocks(sm_context *context, const sm_matrix *matrix, const char *task,
                     sm_block_visitor *visit, void *user) {
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_reader reader = {0};
#pragma omp for schedule(dynamic)
        for (int64_t block = 0; block < matrix->block_count; block++)
            if (sm_progress(context, task, (double)block / (double)matrix->block_count) &&
                sm_read_rows(context, matrix, block, &reader))
                visit(context, user, block, &reader);
        sm_reader_free(&reader);
    }
    return sm_progress(context, task, 1);
}

int64_t sm_stored_entries(const sm_matrix *matrix) {
    int64_t entries = 0;
    for (int64_t block = 0; block < matrix->block_count; block++)
        entries += matrix->blocks[block].entries;
    return entries;
}

static double row_weights(const sm_matrix *matrix, const int64_t *starts, double typical,
                          int32_t row) {
    int64_t target = sm_fold_target(&matrix->fold, row, 0, 0);
    return starts ? (double)(starts[target + 1] - starts[target]) : typical;
}

static int view_of_stored_row(const sm_matrix *matrix, int32_t row) {
    return sm_bin_of(&matrix->shape, (int32_t)sm_fold_target(&matrix->fold, row, 0, 0)).view;
}

/* Takes whole views until they hold enough, and then splits what it took evenly. */
bool sm_cut_blocks(sm_context *context, sm_matrix *matrix, const int64_t *starts, double typical) {
    double least = matrix->shape.data_rank == 1 ? SM_BLOCK_WEIGHTS / 2 : SM_BLOCK_LEAST_WEIGHTS;
    int32_t rows = matrix->fold.rows;
    sm_buffer list = {0};
    size_t count = 0;
    for (int32_t first = 0, end = 0; first < rows && sm_ok(context); first = end) {
        double total = 0;
        do
            total += row_weights(matrix, starts, typical, end++);
        while (end < rows &&
               ((total < least && end - first < SM_BLOCK_MOST_ROWS) ||
                view_of_stored_row(matrix, end) == view_of_stored_row(matrix, end - 1)));
        double share = total / fmax(round(total / SM_BLOCK_WEIGHTS), 1) * (1 - 1e-9);
        for (int32_t row = first; row < end && sm_reserve(context, &list, count + 1, sm_block);) {
            sm_block block = {.first_row = row};
            double weights = 0;
            do
                weights += row_weights(matrix, starts, typical, row++);
            while (row < end && row - block.first_row < SM_BLOCK_MOST_ROWS &&
                   (weights <= share || total - weights < share / 4));
            total -= weights;
            block.rows = row - block.first_row;
            block.entries = (int64_t)ceil(weights);
            ((sm_block *)list.bytes)[count++] = block;
        }
    }
    matrix->block_count = (int64_t)count;
    matrix->blocks = sm_new(context, &matrix->pool, count, sm_block);
    if (matrix->blocks && list.bytes)
        memcpy(matrix->blocks, list.bytes, count * sizeof(sm_block));
    sm_buffer_free(&list);
    return sm_ok(context);
}

static bool state_image(sm_context *context, sm_matrix *matrix, const sm_shape_settings *shapes) {
    sm_shape *shape = &matrix->shape;
    double size[4] = {1, 1, 1};
    int rank = sm_sizes(shapes->image, size);
    double columns = (double)sm_columns(shape);
    if (rank == 0)
        return true;
    if (rank == 1 && size[0] == columns && !matrix->scan) {
        shape->image_rank = 1;
        return true;
    }
    if (rank == 1) {
        rank = size[0] * size[0] * size[0] == columns ? 3 : 2;
        for (int axis = 1; axis < rank; axis++)
            size[axis] = size[0];
    }
    double pixels = size[0] * size[1] * size[2];
    if (pixels != columns)
        return sm_bad_input(
            context, "%s: --image %s has %.0f pixels, but the matrix is %" PRId64 "x%.0f%s",
            matrix->name, sm_text_of(shapes->image), pixels, sm_rows(shape), columns,
            pixels == (double)sm_rows(shape) ? "; if it is stored transposed, use --transpose"
                                             : "");
    bool has_mask = matrix->support && shape->image_rank > 1;
    bool is_fixed = matrix->scan || matrix->fold.lanes > 1 || has_mask;
    if (is_fixed && (size[0] != shape->image[0] || size[1] != shape->image[1]))
        return sm_bad_input(context, "%s: %s an image of %dx%dx%d, not %s", matrix->name,
                            has_mask ? "its support is" : "it was stored for", shape->image[0],
                            shape->image[1], shape->image[2], sm_text_of(shapes->image));
    for (int axis = 0; axis < 3; axis++)
        shape->image[axis] = (int)size[axis];
    shape->image_rank = matrix->scan ? shape->image_rank : rank;
    return true;
}

bool sm_state_shapes(sm_context *context, sm_matrix *matrix, const sm_shape_settings *shapes) {
    sm_shape *shape = &matrix->shape;
    int64_t rows = sm_rows(shape);
    int64_t bins = sm_integer(shapes->bins), views = sm_integer(shapes->views);
    if (!sm_ok(context) || !state_image(context, matrix, shapes) || (!bins && !views))
        return sm_ok(context);
    if (matrix->scan) {
        if ((bins && bins != shape->bins) || (views && views != shape->views))
            return sm_bad_input(context, "%s: it was made for %d views of %d bins", matrix->name,
                                shape->views, shape->bins);
        return true;
    }
    /* The real parts of a view, and its imaginary parts, are each a view of ours. */
    const int64_t halves = matrix->is_complex ? 2 : 1;
    if (rows / halves % (SM_MAX(bins, 1) * SM_MAX(views, 1)))
        return sm_bad_input(context,
                            "%s: its %" PRId64 " rows do not divide by --%s; if it is "
                            "stored transposed, use --transpose",
                            matrix->name, rows / halves,
                            !views  ? "bins"
                            : !bins ? "views"
                                    : "views and --bins");
    views *= halves;
    shape->bins = (int)(bins ? bins : rows / views);
    shape->views = (int)(views ? views : rows / bins);
    shape->rows = (int)(rows / shape->views / shape->bins);
    shape->data_rank = shape->rows > 1 ? 3 : 2;
    return true;
}
