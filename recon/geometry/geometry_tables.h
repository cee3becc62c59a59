/* Angles, vectors and segments that a file holds. */
#ifndef SYSMAT_RECON_GEOMETRY_GEOMETRY_TABLES_H
#define SYSMAT_RECON_GEOMETRY_GEOMETRY_TABLES_H

#include "recon/options/options.h"

/* Puts the numbers of the file that each list option names in its place. */
bool sm_inline_lists(sm_context *context, sm_options *options);

#endif
