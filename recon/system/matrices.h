/* Opens and makes matrices as the options say. */
#ifndef SYSMAT_RECON_SYSTEM_MATRICES_H
#define SYSMAT_RECON_SYSTEM_MATRICES_H

#include "recon/options/options.h"
#include "sysmat/matrix/matrix.h"

/* An .smx file, a recipe, or another program's matrix. */
sm_matrix *sm_open_matrix(sm_context *context, const char *source, const sm_options *options);

/* The matrix of a geometry. With --on-the-fly it has no fold and no blocks. */
sm_matrix *sm_make_matrix(sm_context *context, const sm_options *options);

#endif
