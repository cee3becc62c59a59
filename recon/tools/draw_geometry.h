/* A drawing of a scanner: its first view, the path of the others, and the grid, all to scale. */
#ifndef SYSMAT_RECON_TOOLS_DRAW_GEOMETRY_H
#define SYSMAT_RECON_TOOLS_DRAW_GEOMETRY_H

#include "sysmat/matrix/matrix.h"

/* Writes .png or .svg. A 2D scan is seen from above, and a 3D one also from the side and at a
 * slant. Fails for a matrix that has no geometry. */
bool sm_draw_geometry(sm_context *context, const sm_matrix *matrix, const char *path);

#endif
