/* The public calls that make a matrix of others. */
#include "recon/input/mu_map.h"
#include "recon/options/call.h"
#include "sysmat/matrix/expression.h"

#include <string.h>

/* The complex matrix that takes a stack's rows, in which each part has its real parts and then any
 * imaginary ones, to complex rows. It has one entry in each column: 1 or i. */
static sm_matrix *gather_halves(sm_context *context, const sm_matrix *stack) {
    static const char *const unfolded[][2] = {{"symmetry", "off"}};
    const int64_t columns = sm_data_count(&stack->shape);
    sm_pool scratch = {0};
    int64_t *starts = sm_new(context, &scratch, columns + 1, int64_t);
    int32_t *rows = sm_new(context, &scratch, columns, int32_t);
    float *weights = sm_new(context, &scratch, 2 * columns, float);
    sm_options *options =
        sm_options_from_keys(context, (sm_keys){.pairs = (void *)unfolded, .count = 1});
    sm_matrix *matrix = NULL;
    if (starts && rows && weights && options) {
        int64_t column = 0, first_row = 0;
        for (int i = 0; i < stack->expression->count; i++) {
            const sm_matrix *part = &stack->expression->parts[i];
            const int64_t own = sm_data_count(&part->shape),
                          half = part->is_complex ? own / 2 : own;
            for (int64_t row = 0; row < own; row++, column++) {
                starts[column + 1] = column + 1;
                rows[column] = (int32_t)(first_row + row % half);
                weights[2 * column + row / half] = 1;
            }
            first_row += half;
        }
        matrix = sysmat_matrix_from_typed_sparse(context, first_row, columns, true, starts, rows,
                                                 SYSMAT_INT32, weights, SYSMAT_COMPLEX64, options);
    }
    sm_options_free(options);
    sm_pool_free(&scratch);
    return matrix;
}

static void free_factors(sm_matrix *product) {
    sm_matrix **factors = product->source;
    sysmat_matrix_free(factors[0]);
    sysmat_matrix_free(factors[1]);
}

/* With any complex part a stack is complex, as that of files is: all its real parts come first.
 * Takes over `stack`, which may be NULL. */
static sm_matrix *keep_complex(sm_context *context, sm_matrix *stack) {
    bool is_complex = false;
    for (int i = 0; stack && i < stack->expression->count; i++)
        is_complex |= stack->expression->parts[i].is_complex;
    if (!is_complex)
        return stack;
    sm_matrix *factors[] = {gather_halves(context, stack), stack};
    sm_matrix *product = NULL;
    if (factors[0])
        product = sm_join_matrices(context, SM_PRODUCT_OF_PARTS, 2, (const sm_matrix **)factors);
    void *owned = product ? sm_allocate(context, &product->pool, 1, sizeof factors) : NULL;
    if (owned) {
        product->source = memcpy(owned, factors, sizeof factors);
        product->close = free_factors;
        return product;
    }
    sysmat_matrix_free(product);
    sysmat_matrix_free(factors[0]);
    sysmat_matrix_free(stack);
    return NULL;
}

sysmat_matrix *sysmat_matrix_join(sysmat_context *context, sysmat_joining how, int count,
                                  const sysmat_matrix *const *parts) {
    static const sm_expression_kind kinds[] = {[SYSMAT_PRODUCT] = SM_PRODUCT_OF_PARTS,
                                               [SYSMAT_SUM] = SM_SUM_OF_PARTS,
                                               [SYSMAT_REAL_VSTACK] = SM_PARTS_BY_ROWS,
                                               [SYSMAT_HSTACK] = SM_PARTS_BY_COLUMNS};
    sm_begin_call(context, NULL);
    if (how == SYSMAT_VSTACK)
        return keep_complex(context, sm_join_matrices(context, SM_PARTS_BY_ROWS, count, parts));
    if ((unsigned)how < (unsigned)SM_COUNT(kinds))
        return sm_join_matrices(context, kinds[how], count, parts);
    sm_bad_usage(context, "%d is not a way to join matrices", (int)how);
    return NULL;
}

sysmat_matrix *sysmat_matrix_transpose(sysmat_context *context, const sysmat_matrix *matrix) {
    sm_begin_call(context, NULL);
    return sm_join_matrices(context, SM_TRANSPOSED_PART, 1, &matrix);
}

sysmat_matrix *sysmat_matrix_scale(sysmat_context *context, const sysmat_matrix *matrix,
                                   double factor, const float *row_factors,
                                   const float *column_factors, const sysmat_options *options) {
    sm_begin_call(context, options);
    sm_matrix *scaled = sm_scaled_matrix(context, matrix, factor, row_factors, column_factors);
    if (scaled && sm_gives_map(options)) {
        sm_matrix *part = &scaled->expression->parts[0];
        if (sm_scan_is_spect(part->scan))
            part->mu = sm_load_spect_map(context, &scaled->pool, part, options);
        else
            sm_bad_usage(context, "--mu-map is part of a SPECT matrix alone; scale the rows of any "
                                  "other by their survival, or give that as --attenuation");
    }
    return sm_matrix_finish(context, scaled);
}
