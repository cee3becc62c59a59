/* Whether the planes of a PET image suit the scanner's rings. */
#ifndef SYSMAT_GEOMETRY_PLANES_H
#define SYSMAT_GEOMETRY_PLANES_H

#include "sysmat/geometry/scan.h"

/* Warns of planes that will read wrong or that no line meets, and names a grid that has none. */
void sm_check_planes(sm_context *context, const sm_scan *scan);

#endif
