/* The image's grid, where the user has not stated it for a matrix that was made elsewhere. */
#ifndef SYSMAT_MATRIX_IMPORTED_GRID_H
#define SYSMAT_MATRIX_IMPORTED_GRID_H

#include "sysmat/matrix/unfold.h"

/* Sets NX, NY and NZ, and returns true, if the matrix's pattern plainly shows them. */
bool sm_find_grid(sm_context *context, const sm_csr *csr, int *image);

/* A square, or else a cube, or else a line. */
void sm_guess_grid(int64_t columns, int *image);

#endif
