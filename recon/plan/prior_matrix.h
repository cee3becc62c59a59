/* The L of Tikhonov's prior. */
#ifndef SYSMAT_RECON_PLAN_PRIOR_MATRIX_H
#define SYSMAT_RECON_PLAN_PRIOR_MATRIX_H

#include "sysmat/matrix/matrix.h"

/* Reads --prior-matrix, which must have a column for each of those of `system`. The arrays are in
 * `pool`. It has no lists if the setting is not given. */
sm_sparse sm_load_prior_matrix(sm_context *context, sm_pool *pool, sm_setting setting,
                               const sm_matrix *system);

#endif
