#include "recon/plan/prior_matrix.h"

#include "recon/system/matrices.h"
#include "sysmat/base/array.h"
#include "sysmat/matrix/support.h"

static void read_file(sm_context *context, sm_pool *pool, const char *name, sm_csr *csr) {
    /* What is said of a system matrix's image and views does not concern this one. */
    bool was_muted = context->is_muted;
    context->is_muted = true;
    sm_matrix *matrix = sm_open_matrix(context, name, NULL, (sm_matrix_use){.may_not_fold = true});
    context->is_muted = was_muted;
    if (matrix && matrix->block_count == 0)
        sm_bad_input(context, "--prior-matrix %s holds no weights; give a sparse or dense matrix",
                     name);
    else if (matrix)
        sm_unfold(context, pool, matrix, csr);
    sysmat_matrix_free(matrix);
}

static void read_array(sm_context *context, sm_pool *pool, const sm_array *array, sm_csr *csr) {
    int64_t count = sm_array_count(array), entries = 0;
    if (array->rank != 2) {
        sm_bad_input(context,
                     "--prior-matrix must have two axes: rows, and a column for each pixel");
        return;
    }
    for (int64_t i = 0; i < count; i++) {
        entries += array->values[i] != 0;
        if (!isfinite(array->values[i]))
            sm_bad_input(context, "--prior-matrix holds a value that is not finite");
    }
    *csr = (sm_csr){.rows = array->shape[0], .columns = array->shape[1]};
    csr->starts = sm_new(context, pool, csr->rows + 1, int64_t);
    csr->indices = sm_new(context, pool, entries, int32_t);
    csr->weights = sm_new(context, pool, entries, float);
    if (!sm_ok(context))
        return;
    entries = 0;
    for (int64_t i = 0; i < count; i++) {
        if (array->values[i] != 0) {
            csr->indices[entries] = (int32_t)(i % csr->columns);
            csr->weights[entries++] = array->values[i];
        }
        csr->starts[i / csr->columns + 1] = entries;
    }
}

/* A regulariser that was made beside a masked matrix has a column for each pixel of the support. */
static void spread_over_support(sm_context *context, sm_csr *csr, const sm_matrix *system) {
    if (!system->support || csr->columns != sm_count_inside(system))
        return;
    sm_pool scratch = {0};
    csr->columns = sm_columns(&system->shape);
    const int32_t *pixels = sm_list_inside(context, &scratch, system->support, csr->columns);
    for (int64_t i = 0; pixels && i < csr->starts[csr->rows]; i++)
        csr->indices[i] = pixels[csr->indices[i]];
    sm_pool_free(&scratch);
}

static bool check_shape(sm_context *context, const char *name, const sm_csr *csr,
                        const sm_matrix *system) {
    int64_t columns = sm_columns(&system->shape), entries = csr->starts[csr->rows];
    if (csr->columns != columns && system->support)
        return sm_bad_input(context,
                            "--prior-matrix %s is %" PRId64 " x %" PRId64 ", but it needs %" PRId64
                            " columns, one for each pixel of the support, or %" PRId64
                            " for the whole grid",
                            name, csr->rows, csr->columns, sm_count_inside(system), columns);
    if (csr->columns != columns)
        return sm_bad_input(context,
                            "--prior-matrix %s is %" PRId64 " x %" PRId64 ", but it needs %" PRId64
                            " columns, one for each pixel of %s%s",
                            name, csr->rows, csr->columns, columns, system->name,
                            csr->rows == columns ? "; transpose it" : "");
    if (entries == 0)
        return sm_bad_input(context, "--prior-matrix %s is all zero; for no prior, give --beta 0",
                            name);
    if (entries > INT32_MAX || csr->rows > INT32_MAX)
        return sm_bad_input(context, "--prior-matrix %s has over 2^31 - 1 rows or weights", name);
    return true;
}

sm_sparse sm_load_prior_matrix(sm_context *context, sm_pool *pool, sm_setting setting,
                               const sm_matrix *system) {
    if (!setting.is_given || !sm_ok(context))
        return (sm_sparse){0};
    sm_use(setting);
    sm_csr csr = {0};
    if (setting.array)
        read_array(context, pool, setting.array, &csr);
    else
        read_file(context, pool, setting.text, &csr);
    if (sm_ok(context) && csr.starts && csr.indices)
        spread_over_support(context, &csr, system);
    if (!sm_ok(context) || !csr.starts ||
        !check_shape(context, setting.array ? "(an array)" : setting.text, &csr, system))
        return (sm_sparse){0};
    int32_t *starts = sm_new(context, pool, csr.rows + 1, int32_t);
    if (!starts)
        return (sm_sparse){0};
    for (int64_t row = 0; row <= csr.rows; row++)
        starts[row] = (int32_t)csr.starts[row];
    return (sm_sparse){.lists = (int32_t)csr.rows,
                       .entries = starts[csr.rows],
                       .starts = starts,
                       .indices = csr.indices,
                       .weights = csr.weights};
}
