/* Holds what a file says of its array against what the matrix says. */
#ifndef SYSMAT_MATRIX_AGREEMENT_H
#define SYSMAT_MATRIX_AGREEMENT_H

#include "sysmat/base/array.h"
#include "sysmat/matrix/matrix.h"

bool sm_compare_scans(sm_context *context, const sm_array *data, const sm_matrix *matrix);
bool sm_compare_grids(sm_context *context, const sm_array *image, const sm_matrix *matrix);

/* Whether the header that came with PET or SPECT data shows that the matrix's lengths are mm. */
bool sm_header_shows_mm(const sm_array *data, const sm_matrix *matrix);

#endif
