/* A long stack from one file to another, a slab of slices at a time. */
#ifndef SYSMAT_API_SLABS_H
#define SYSMAT_API_SLABS_H

#include "api/options.h"
#include "sysmat/matrix/matrix.h"

/* Returns false, having done nothing, where the data are to be solved whole. */
bool sm_solve_in_slabs(sm_context *context, const sm_matrix *matrix, const char *data,
                       const sm_options *options, const char *output);

#endif
