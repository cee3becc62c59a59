/* A geometry from the Interfile header of PET or SPECT data, or of list mode; or from DICOM. */
#ifndef SYSMAT_RECON_GEOMETRY_INTERFILE_TEMPLATE_H
#define SYSMAT_RECON_GEOMETRY_INTERFILE_TEMPLATE_H

#include "io/file/format.h"
#include "recon/geometry/fields.h"

/* Whether it is such a file. It sets no error. */
bool sm_is_emission_template(const char *path);

/* Fields that are stated keep their values. Lists go into `pool`. */
bool sm_read_template(sm_context *context, sm_pool *pool, const char *path,
                      const sm_reading *reading, sm_geometry *geometry);

#endif
