/* Subsets that pass through a factor. A detector's blur mixes only the bins of one view, so a
 * subset of its rows needs only that subset of the factor on its right. */
#ifndef SYSMAT_MATRIX_COLUMN_SUBSETS_H
#define SYSMAT_MATRIX_COLUMN_SUBSETS_H

#include "sysmat/matrix/matrix.h"

/* Each column's subset, in `pool`, if the rows that meet a column always share one. Otherwise NULL,
 * with no error. */
const int32_t *sm_subsets_of_columns(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                                     int subsets, const int32_t *subset_of_row);

#endif
