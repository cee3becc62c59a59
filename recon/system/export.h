/* A matrix as rows of weights, and in a file. */
#ifndef SYSMAT_RECON_SYSTEM_EXPORT_H
#define SYSMAT_RECON_SYSTEM_EXPORT_H

#include "recon/options/options.h"
#include "sysmat/matrix/unfold.h"

/* `matrix`; or, if it is of a kind that is never stored, `copy` with blocks that trace its rows.
 * `copy` starts as {0}, and the caller frees its pool. */
const sm_matrix *sm_with_rows(sm_context *context, const sm_matrix *matrix,
                              const sm_options *options, sm_matrix *copy);

/* The whole of any matrix as compressed rows, in `pool`. */
bool sm_unfold_any(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                   const sm_options *options, sm_csr *csr);

bool sm_save_matrix(sm_context *context, const sm_matrix *matrix, const char *path,
                    const sm_options *options);

#endif
