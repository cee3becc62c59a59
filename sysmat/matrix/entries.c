/* A matrix of ours as the entries of another, so that stored parts can be joined. */
#include "sysmat/matrix/entries.h"

static bool play_row(const sm_matrix *matrix, const sm_sparse *rows, int32_t row, int64_t target,
                     int lane, int shift, sm_collector *collector) {
    const int64_t half = sm_rows(&matrix->shape) / 2;
    const float scale = sm_row_scale(matrix, target);
    bool is_fine = true;
    for (int32_t i = rows->starts[row]; is_fine && i < rows->starts[row + 1]; i++) {
        int32_t column =
            sm_fold_column(&matrix->fold, &matrix->shape, rows->indices[i], lane, shift);
        float weight = scale * rows->weights[i];
        if (column < 0)
            continue;
        if (matrix->is_complex && target >= half)
            is_fine = sm_collect_complex(collector, target - half, column, 0, weight);
        else
            is_fine = sm_collect(collector, target, column, weight);
    }
    return is_fine;
}

static void play_block(const sm_matrix *matrix, const sm_block *block, const sm_sparse *rows,
                       sm_collector *collector) {
    const sm_fold *fold = &matrix->fold;
    for (int32_t row = 0; row < block->rows; row++) {
        const int32_t stored = block->first_row + row;
        for (int shift = 0; shift < sm_fold_shifts(fold, stored); shift++) {
            for (int lane = 0; lane < fold->lanes; lane++) {
                int64_t target = sm_fold_target(fold, stored, lane, shift);
                if (target >= 0 && !play_row(matrix, rows, row, target, lane, shift, collector))
                    return;
            }
        }
    }
}

bool sm_play_matrix(sm_context *context, const sm_matrix *matrix, sm_collector *collector) {
    const sm_shape *shape = &matrix->shape;
    if (!sm_collect_size(collector, sm_rows(shape) / (matrix->is_complex ? 2 : 1),
                         sm_columns(shape)))
        return false;
    if (matrix->is_complex)
        sm_declare_complex(collector);
    sm_collect_shapes(
        collector, (sm_shown_shapes){.image = {shape->image[0], shape->image[1], shape->image[2]},
                                     .image_rank = shape->image_rank > 1 ? shape->image_rank : 0,
                                     .bins = shape->data_rank == 2 ? shape->bins : 0,
                                     .is_column_major = matrix->is_column_major,
                                     .has_file_axes = matrix->has_file_axes});
    sm_reader reader = {0};
    for (int64_t block = 0; block < matrix->block_count; block++)
        if (sm_read_rows(context, matrix, block, &reader))
            play_block(matrix, &matrix->blocks[block], &reader.rows, collector);
    sm_reader_free(&reader);
    return sm_ok(context);
}
