/* The public calls that open, make and write matrices. */
#include "recon/system/matrices.h"
#include "recon/options/call.h"
#include "recon/options/settings.h"
#include "recon/system/export.h"
#include "recon/system/importing.h"
#include "sysmat/operator/kept_weights.h"

/* The caller may have meant the other options for later calls. */
static sm_matrix *hand_out(sm_context *context, sm_matrix *matrix, const sm_options *options) {
    sm_warn_of_unused(context, options, SM_FOR_RECIPE | SM_FOR_IMPORT, NULL);
    if (matrix) {
        matrix->opened_with = sm_options_as_keys(context, &matrix->pool, options, ~0);
        sm_keep_weights(context, matrix);
    }
    return sm_matrix_finish(context, matrix);
}

sysmat_matrix *sysmat_matrix_open(sysmat_context *context, const char *source,
                                  const sysmat_options *options) {
    sm_begin_call(context, options);
    return hand_out(context, sm_open_matrix(context, source, options, sm_matrix_use_of(options)),
                    options);
}

sysmat_matrix *sysmat_matrix_generate(sysmat_context *context, const sysmat_options *options) {
    sm_begin_call(context, options);
    return hand_out(context, sm_make_matrix(context, options, sm_matrix_use_of(options)), options);
}

sysmat_status sysmat_matrix_save(sysmat_context *context, const sysmat_matrix *matrix,
                                 const char *path, const sysmat_options *options) {
    sm_begin_call(context, options);
    sm_save_matrix(context, matrix, path, options);
    return sysmat_context_status(context);
}

static sysmat_status unfold(sm_context *context, const sm_matrix *matrix, sm_csr csr) {
    sm_matrix rows = {0};
    /* A map that was given as an array is not kept, so only the products know it. */
    if (sm_scan_is_spect(matrix->scan))
        sm_bad_usage(context, "a SPECT matrix has no stored rows; save it as .npz, .mat or .mtx");
    matrix = sm_with_rows(context, matrix, NULL, &rows);
    csr.columns = sm_columns(&matrix->shape);
    if (matrix->block_count == 0)
        sm_bad_usage(context, "%s was made with --on-the-fly, and has no stored form",
                     matrix->name);
    else if (csr.indices && csr.weights)
        sm_unfold_entries(context, matrix, &csr);
    else
        sm_unfold_starts(context, matrix, &csr);
    sm_pool_free(&rows.pool);
    return sysmat_context_status(context);
}

sysmat_status sysmat_matrix_to_csr(sysmat_context *context, const sysmat_matrix *matrix,
                                   int64_t *starts, int32_t *indices, float *weights) {
    sm_begin_call(context, NULL);
    return unfold(context, matrix,
                  (sm_csr){sm_data_count(&matrix->shape), 0, starts, indices, weights});
}

sysmat_status sysmat_matrix_rows_to_csr(sysmat_context *context, const sysmat_matrix *matrix,
                                        int64_t count, const int64_t *rows, int64_t *starts,
                                        int32_t *indices, float *weights) {
    sm_begin_call(context, NULL);
    for (int64_t i = 0; i < count; i++)
        if (rows[i] <= (i ? rows[i - 1] : -1) || rows[i] >= sm_data_count(&matrix->shape))
            sm_bad_usage(context, "the rows must ascend, from 0 to at most %" PRId64,
                         sm_data_count(&matrix->shape) - 1);
    if (count < 1 || matrix->normalizes_columns || sm_has_factors(matrix))
        sm_bad_usage(
            context,
            "give at least one row, of a matrix with no factors, whose columns are not normalized");
    return sm_ok(context)
               ? unfold(context, matrix, (sm_csr){count, 0, starts, indices, weights, rows})
               : sysmat_context_status(context);
}

typedef struct {
    sm_entries base;
    int64_t rows, columns;
    const int64_t *starts;
    const void *indices, *weights;
    sysmat_number_type index_type, weight_type;
    bool by_column;
} lent_entries;

static bool is_complex(sysmat_number_type type) {
    return type == SYSMAT_COMPLEX64 || type == SYSMAT_COMPLEX128;
}

static int64_t integer_at(const void *values, sysmat_number_type type, int64_t at) {
    return type == SYSMAT_INT32 ? ((const int32_t *)values)[at] : ((const int64_t *)values)[at];
}

/* A complex value counts as two numbers. */
static double number_at(const void *values, sysmat_number_type type, int64_t at) {
    if (type == SYSMAT_FLOAT32 || type == SYSMAT_COMPLEX64)
        return ((const float *)values)[at];
    if (type == SYSMAT_FLOAT64 || type == SYSMAT_COMPLEX128)
        return ((const double *)values)[at];
    return (double)integer_at(values, type, at);
}

static bool play_entry(const lent_entries *self, int64_t list, int64_t at,
                       sm_collector *collector) {
    const sysmat_number_type type = self->weight_type;
    const int64_t index = integer_at(self->indices, self->index_type, at);
    const int64_t row = self->by_column ? index : list, column = self->by_column ? list : index;
    if (is_complex(type))
        return sm_collect_complex(collector, row, column, number_at(self->weights, type, 2 * at),
                                  number_at(self->weights, type, 2 * at + 1));
    return sm_collect(collector, row, column, number_at(self->weights, type, at));
}

static bool play_lent(sm_entries *base, sm_context *context, sm_collector *collector) {
    const lent_entries *self = (const lent_entries *)base;
    int64_t lists = self->by_column ? self->columns : self->rows;
    if (!sm_collect_size(collector, self->rows, self->columns))
        return false;
    if (is_complex(self->weight_type))
        sm_declare_complex(collector);
    for (int64_t list = 0; list < lists; list++)
        if (self->starts[0] != 0 || self->starts[list] > self->starts[list + 1])
            return sm_bad_input(context, "its offsets do not ascend from 0");
    for (int64_t list = 0; list < lists; list++)
        for (int64_t i = self->starts[list]; i < self->starts[list + 1]; i++)
            if (!play_entry(self, list, i, collector))
                return false;
    return sm_ok(context);
}

sysmat_matrix *sysmat_matrix_from_sparse(sysmat_context *context, int64_t rows, int64_t columns,
                                         int by_column, const int64_t *starts,
                                         const int64_t *indices, const double *weights,
                                         const sysmat_options *options) {
    return sysmat_matrix_from_typed_sparse(context, rows, columns, by_column, starts, indices,
                                           SYSMAT_INT64, weights, SYSMAT_FLOAT64, options);
}

sysmat_matrix *sysmat_matrix_from_typed_sparse(sysmat_context *context, int64_t rows,
                                               int64_t columns, int by_column,
                                               const int64_t *starts, const void *indices,
                                               sysmat_number_type index_type, const void *weights,
                                               sysmat_number_type weight_type,
                                               const sysmat_options *options) {
    sm_begin_call(context, options);
    if ((index_type != SYSMAT_INT32 && index_type != SYSMAT_INT64) ||
        (unsigned)weight_type > SYSMAT_COMPLEX128)
        sm_bad_usage(context, "the indices must be integers, and the weights a sysmat_number_type");
    lent_entries entries = {.base = {.play = play_lent},
                            .rows = rows,
                            .columns = columns,
                            .starts = starts,
                            .indices = indices,
                            .weights = weights,
                            .index_type = index_type,
                            .weight_type = weight_type,
                            .by_column = by_column != 0};
    return hand_out(context, sm_import_lent(context, &entries.base, options), options);
}
