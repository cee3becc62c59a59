/* The defaults that depend on other fields. */
#ifndef SYSMAT_RECON_GEOMETRY_COMPLETE_H
#define SYSMAT_RECON_GEOMETRY_COMPLETE_H

#include "recon/geometry/fields.h"

/* Makes a geometry fit for sm_scan_new: applies a preset, and chooses the grid of an emission scan
 * and the model. Doing it twice changes nothing. */
bool sm_complete_geometry(sm_context *context, sm_geometry *geometry);

#endif
