/* Arithmetic on whole matrices in compressed rows, for multiplying an expression out. Each result
 * has its arrays in `pool`, with ascending indices and no zeros. */
#ifndef SYSMAT_MATRIX_CSR_ALGEBRA_H
#define SYSMAT_MATRIX_CSR_ALGEBRA_H

#include "sysmat/matrix/expression.h"
#include "sysmat/matrix/unfold.h"

bool sm_csr_multiply(sm_context *context, sm_pool *pool, const sm_csr *left, const sm_csr *right,
                     sm_csr *out);
bool sm_csr_transpose(sm_context *context, sm_pool *pool, const sm_csr *csr, sm_csr *out);

/* Adds up parts that lie at their `corners`, into `out`, which has its sizes already. */
bool sm_csr_add(sm_context *context, sm_pool *pool, int count, const sm_csr *parts,
                const sm_corner *corners, sm_csr *out);

/* In place, by the factors of a scaling. */
void sm_csr_scale(sm_csr *csr, const sm_expression *scaling);

#endif
