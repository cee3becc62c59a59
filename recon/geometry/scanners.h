/* Fills the gaps in the geometry of an emission scan. Fields that are stated keep their values. */
#ifndef SYSMAT_RECON_GEOMETRY_SCANNERS_H
#define SYSMAT_RECON_GEOMETRY_SCANNERS_H

#include "recon/geometry/fields.h"

/* From the preset, and with an image grid that suits the scanner. */
bool sm_complete_pet_geometry(sm_context *context, sm_geometry *geometry);

/* Gives a SPECT scan the grid, the rows and the range that it lacks. */
bool sm_complete_spect_geometry(sm_context *context, sm_geometry *geometry);

#endif
