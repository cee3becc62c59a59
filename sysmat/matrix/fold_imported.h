/* Folds a matrix that was made elsewhere. */
#ifndef SYSMAT_MATRIX_FOLD_IMPORTED_H
#define SYSMAT_MATRIX_FOLD_IMPORTED_H

#include "sysmat/matrix/unfold.h"

/* Folds the symmetries that the rows of `csr` really have; NULL folds nothing. */
bool sm_fold_imported(sm_context *context, sm_matrix *matrix, const sm_csr *csr);

#endif
