/* The whole matrix that a folded one stands for. */
#ifndef SYSMAT_UNFOLD_H
#define SYSMAT_UNFOLD_H

#include "sysmat/matrix/matrix.h"

/* A whole matrix as compressed rows, with ascending indices. */
typedef struct {
    int64_t rows, columns;
    int64_t *starts; /* [rows + 1] */
    int32_t *indices;
    float *weights;
    const int64_t *chosen; /* [rows], ascending: the matrix rows that it holds; NULL for all */
} sm_csr;

/* The non-zeros of the whole matrix that one block's `rows` stand for. */
int64_t sm_unfolded_entries(const sm_matrix *matrix, int64_t block, const sm_sparse *rows);

/* Fills csr->starts, which the caller provides. */
bool sm_unfold_starts(sm_context *context, const sm_matrix *matrix, sm_csr *csr);
/* Then fills the indices and weights, which the caller provides too. */
bool sm_unfold_entries(sm_context *context, const sm_matrix *matrix, sm_csr *csr);

/* Does both, with the arrays in `pool`. */
bool sm_unfold(sm_context *context, sm_pool *pool, const sm_matrix *matrix, sm_csr *csr);

#endif
