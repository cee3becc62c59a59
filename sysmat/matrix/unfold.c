#include "sysmat/matrix/unfold.h"

typedef struct {
    const sm_matrix *matrix;
    sm_csr *csr;
} unfolding;

/* Where a matrix row stands among the chosen ones, or -1. */
static int64_t place_of(const sm_csr *csr, int64_t row) {
    if (!csr || !csr->chosen)
        return row;
    int64_t low = 0;
    for (int64_t high = csr->rows; low < high;) {
        int64_t middle = (low + high) / 2;
        if (csr->chosen[middle] < row)
            low = middle + 1;
        else
            high = middle;
    }
    return low < csr->rows && csr->chosen[low] == row ? low : -1;
}

/* The length of a stored row after a shift, which can push some of it into the padding. */
static int64_t shifted_length(const sm_matrix *matrix, const sm_sparse *rows, int32_t row,
                              int shift) {
    const sm_fold *fold = &matrix->fold;
    if (fold->padding == 0)
        return rows->starts[row + 1] - rows->starts[row];
    int64_t low = (fold->padding - (int64_t)shift * fold->shift_planes) * sm_plane(&matrix->shape);
    int64_t high = low + sm_columns(&matrix->shape), length = 0;
    for (int32_t i = rows->starts[row]; i < rows->starts[row + 1]; i++)
        length += rows->indices[i] >= low && rows->indices[i] < high;
    return length;
}

/* Also writes the length of each matrix row into the starts of `csr`, unless that is NULL. */
static int64_t measure(const sm_matrix *matrix, int64_t block, const sm_sparse *rows,
                       const sm_csr *csr) {
    const sm_fold *fold = &matrix->fold;
    int64_t total = 0;
    for (int32_t row = 0; row < rows->lists; row++) {
        int32_t stored = matrix->blocks[block].first_row + row;
        for (int shift = 0; shift < sm_fold_shifts(fold, stored); shift++) {
            int64_t length = shifted_length(matrix, rows, row, shift);
            for (int lane = 0; lane < fold->lanes; lane++) {
                int64_t target = place_of(csr, sm_fold_target(fold, stored, lane, shift));
                total += target >= 0 ? length : 0;
                if (target >= 0 && csr)
                    csr->starts[target + 1] = length;
            }
        }
    }
    return total;
}

int64_t sm_unfolded_entries(const sm_matrix *matrix, int64_t block, const sm_sparse *rows) {
    return measure(matrix, block, rows, NULL);
}

static void count_block(sm_context *context, void *user, int64_t block, sm_reader *reader) {
    (void)context;
    const unfolding *job = user;
    measure(job->matrix, block, &reader->rows, job->csr);
}

static void fill_block(sm_context *context, void *user, int64_t block, sm_reader *reader) {
    const unfolding *job = user;
    const sm_matrix *matrix = job->matrix;
    const sm_fold *fold = &matrix->fold;
    const sm_sparse *rows = &reader->rows;
    for (int32_t row = 0; row < rows->lists; row++) {
        int32_t stored = matrix->blocks[block].first_row + row;
        for (int copy = 0; copy < sm_fold_shifts(fold, stored) * fold->lanes; copy++) {
            int lane = copy % fold->lanes, shift = copy / fold->lanes;
            int64_t matrix_row = sm_fold_target(fold, stored, lane, shift);
            int64_t target = place_of(job->csr, matrix_row), length = 0;
            if (target < 0)
                continue;
            int64_t start = job->csr->starts[target], room = job->csr->starts[target + 1] - start;
            int32_t *indices = job->csr->indices + start;
            float *weights = job->csr->weights + start;
            for (int32_t i = rows->starts[row]; i < rows->starts[row + 1] && length < room; i++) {
                indices[length] =
                    sm_fold_column(fold, &matrix->shape, rows->indices[i], lane, shift);
                weights[length] = sm_row_scale(matrix, matrix_row) * rows->weights[i];
                length += indices[length] >= 0;
            }
            sm_tidy_list(context, indices, weights, length, &reader->scratch[0]);
        }
    }
}

static void normalize_columns(sm_context *context, sm_csr *csr) {
    sm_pool scratch = {0};
    double *sums = sm_new(context, &scratch, csr->columns, double);
    int64_t entries = sums ? csr->starts[csr->rows] : 0;
    for (int64_t i = 0; i < entries; i++)
        sums[csr->indices[i]] += csr->weights[i];
    for (int64_t i = 0; i < entries; i++) {
        double sum = sums[csr->indices[i]];
        csr->weights[i] = sum != 0 ? (float)(csr->weights[i] / sum) : 0;
    }
    sm_pool_free(&scratch);
}

static bool holds_chosen(const unfolding *job, const sm_block *block) {
    const sm_fold *fold = &job->matrix->fold;
    for (int32_t row = block->first_row; row < block->first_row + block->rows; row++)
        for (int shift = 0; shift < sm_fold_shifts(fold, row); shift++)
            for (int lane = 0; lane < fold->lanes; lane++)
                if (place_of(job->csr, sm_fold_target(fold, row, lane, shift)) >= 0)
                    return true;
    return false;
}

/* Reads only the blocks that are needed. */
static bool visit(sm_context *context, unfolding *job, const char *task,
                  sm_block_visitor *visitor) {
    if (!job->csr->chosen)
        return sm_visit_blocks(context, job->matrix, task, visitor, job);
    sm_reader reader = {0};
    for (int64_t block = 0; block < job->matrix->block_count && sm_ok(context); block++)
        if (holds_chosen(job, job->matrix->blocks + block) &&
            sm_read_rows(context, job->matrix, block, &reader))
            visitor(context, job, block, &reader);
    sm_reader_free(&reader);
    return sm_ok(context);
}

bool sm_unfold_starts(sm_context *context, const sm_matrix *matrix, sm_csr *csr) {
    csr->rows = csr->chosen ? csr->rows : sm_rows(&matrix->shape);
    csr->columns = sm_columns(&matrix->shape);
    unfolding job = {matrix, csr};
    if (!sm_ok(context) || !visit(context, &job, "counting", count_block))
        return false;
    csr->starts[0] = 0;
    for (int64_t row = 0; row < csr->rows; row++)
        csr->starts[row + 1] += csr->starts[row];
    return true;
}

bool sm_unfold_entries(sm_context *context, const sm_matrix *matrix, sm_csr *csr) {
    unfolding job = {matrix, csr};
    if (visit(context, &job, "unfolding", fill_block) && matrix->normalizes_columns)
        normalize_columns(context, csr);
    return sm_ok(context);
}

bool sm_unfold(sm_context *context, sm_pool *pool, const sm_matrix *matrix, sm_csr *csr) {
    const char *purpose = "the unfolded matrix";
    int64_t rows = sm_rows(&matrix->shape);
    sm_require_memory(context, 8.0 * (double)(rows + SM_MAX(matrix->nonzeros, 0)), purpose);
    *csr = (sm_csr){.starts = sm_new(context, pool, rows + 1, int64_t)};
    if (!sm_unfold_starts(context, matrix, csr) ||
        !sm_require_memory(context, 8.0 * (double)csr->starts[rows], purpose))
        return false;
    csr->indices = sm_new(context, pool, csr->starts[rows], int32_t);
    csr->weights = sm_new(context, pool, csr->starts[rows], float);
    return sm_unfold_entries(context, matrix, csr);
}
