/* What the options say of a matrix that was made elsewhere. */
#ifndef SYSMAT_RECON_SYSTEM_IMPORTING_H
#define SYSMAT_RECON_SYSTEM_IMPORTING_H

#include "recon/options/options.h"
#include "sysmat/matrix/import.h"

/* The settings, with the mask of any --support read into `pool`. */
sm_import_settings sm_read_import_settings(sm_context *context, sm_pool *pool,
                                           const sm_options *options);

/* Imports entries that are in memory. */
sm_matrix *sm_import_lent(sm_context *context, sm_entries *entries, const sm_options *options);

#endif
