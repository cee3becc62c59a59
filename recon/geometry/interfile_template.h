/* A geometry from the Interfile header of PET or SPECT data, or of list mode. */
#ifndef SYSMAT_RECON_GEOMETRY_INTERFILE_TEMPLATE_H
#define SYSMAT_RECON_GEOMETRY_INTERFILE_TEMPLATE_H

#include "recon/geometry/fields.h"

/* Fields that are stated keep their values. Lists go into `pool`. */
bool sm_read_template(sm_context *context, sm_pool *pool, const char *path, sm_geometry *geometry);

#endif
