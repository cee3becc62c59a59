/* A collimator's blur from the size of its holes. */
#ifndef SYSMAT_RECON_GEOMETRY_COLLIMATOR_H
#define SYSMAT_RECON_GEOMETRY_COLLIMATOR_H

#include "sysmat/base/pool.h"
#include "sysmat/geometry/geometry.h"

/* Replaces --collimator-holes, if it is stated, with the --collimator that it gives. The geometry
 * then borrows from `pool`. */
bool sm_take_collimator_holes(sm_context *context, sm_pool *pool, sm_geometry *geometry);

#endif
