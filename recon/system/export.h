/* A matrix as rows of weights, and in a file. */
#ifndef SYSMAT_RECON_SYSTEM_EXPORT_H
#define SYSMAT_RECON_SYSTEM_EXPORT_H

#include "recon/options/options.h"
#include "sysmat/matrix/matrix.h"

/* `matrix`; or, if it is of a kind that is never stored, `copy` with blocks that trace its rows.
 * `copy` starts as {0}, and the caller frees its pool. */
const sm_matrix *sm_with_rows(sm_context *context, const sm_matrix *matrix,
                              const sm_options *options, sm_matrix *copy);

bool sm_save_matrix(sm_context *context, const sm_matrix *matrix, const char *path,
                    const sm_options *options);

#endif
