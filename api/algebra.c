/* The public calls that make a matrix of others. */
#include "recon/input/mu_map.h"
#include "recon/options/call.h"
#include "sysmat/matrix/expression.h"

sysmat_matrix *sysmat_matrix_join(sysmat_context *context, sysmat_joining how, int count,
                                  const sysmat_matrix *const *parts) {
    static const sm_expression_kind kinds[] = {[SYSMAT_PRODUCT] = SM_PRODUCT_OF_PARTS,
                                               [SYSMAT_SUM] = SM_SUM_OF_PARTS,
                                               [SYSMAT_VSTACK] = SM_PARTS_BY_ROWS,
                                               [SYSMAT_HSTACK] = SM_PARTS_BY_COLUMNS};
    sm_begin_call(context, NULL);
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
