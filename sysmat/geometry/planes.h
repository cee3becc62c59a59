/* Whether the planes of a PET image suit the scanner's rings. */
#ifndef SYSMAT_GEOMETRY_PLANES_H
#define SYSMAT_GEOMETRY_PLANES_H

#include "sysmat/geometry/scan.h"

/* Warns of planes that will read wrong or that no line meets, and names a grid that has none. */
void sm_check_planes(sm_context *context, const sm_scan *scan);
/* For a table of crystals: warns of an image that ends before the beams do. */
void sm_check_planes_of_crystals(sm_context *context, const sm_scan *scan);

/* The least odd number of planes that reaches `distance` to each side of the middle one's centre.
 */
int sm_planes_to_reach(double distance, double plane);

#endif
