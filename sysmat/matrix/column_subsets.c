#include "sysmat/matrix/column_subsets.h"

#include "sysmat/matrix/expression.h"

#include <string.h>

enum { UNMET = -1 };

/* False at the first column that two subsets meet. */
static bool mark_block(const sm_matrix *matrix, const sm_block *block, const sm_sparse *rows,
                       const int32_t *subset_of_row, int32_t *subset_of_column) {
    const sm_fold *fold = &matrix->fold;
    for (int32_t row = 0; row < rows->lists; row++) {
        for (int lane = 0; lane < fold->lanes; lane++) {
            int64_t target = sm_fold_target(fold, block->first_row + row, lane, 0);
            if (target < 0)
                continue;
            for (int32_t i = rows->starts[row]; i < rows->starts[row + 1]; i++) {
                int32_t column = sm_fold_column(fold, &matrix->shape, rows->indices[i], lane, 0);
                int32_t *subset = &subset_of_column[column];
                if (*subset != UNMET && *subset != subset_of_row[target])
                    return false;
                *subset = subset_of_row[target];
            }
        }
    }
    return true;
}

static bool mark_columns(sm_context *context, const sm_matrix *matrix, const int32_t *subset_of_row,
                         int32_t *subset_of_column) {
    sm_reader reader = {0};
    bool are_apart = true;
    for (int64_t block = 0; are_apart && block < matrix->block_count; block++)
        are_apart = sm_read_rows(context, matrix, block, &reader) &&
                    mark_block(matrix, &matrix->blocks[block], &reader.rows, subset_of_row,
                               subset_of_column);
    sm_reader_free(&reader);
    return are_apart;
}

const int32_t *sm_subsets_of_columns(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                                     int subsets, const int32_t *subset_of_row) {
    while (matrix->expression && matrix->expression->kind == SM_SCALED_PART)
        matrix = &matrix->expression->parts[0];
    /* The rays of all views cross, so a geometry need not be looked at. */
    if (matrix->scan || sm_has_factors(matrix) || matrix->fold.shift_planes > 0)
        return NULL;
    int64_t columns = sm_columns(&matrix->shape);
    bool *is_met = sm_new(context, pool, subsets, bool);
    int32_t *subset_of_column = sm_new(context, pool, columns, int32_t);
    if (!is_met || !subset_of_column)
        return NULL;
    memset(subset_of_column, UNMET, (size_t)columns * sizeof *subset_of_column);
    if (!mark_columns(context, matrix, subset_of_row, subset_of_column))
        return NULL;
    /* A column with no weight may be in any subset, and its neighbour's keeps views whole. */
    for (int64_t column = 0; column < columns; column++) {
        if (subset_of_column[column] == UNMET)
            subset_of_column[column] = column > 0 ? subset_of_column[column - 1] : 0;
        is_met[subset_of_column[column]] = true;
    }
    for (int subset = 0; subset < subsets; subset++)
        if (!is_met[subset])
            return NULL;
    return subset_of_column;
}
