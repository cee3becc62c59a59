/* The data of a complex matrix: their real parts stand above their imaginary ones, as its rows do.
 */
#ifndef SYSMAT_RECON_INPUT_COMPLEX_DATA_H
#define SYSMAT_RECON_INPUT_COMPLEX_DATA_H

#include "recon/source/stored_array.h"

/* Takes over `stored`, which may be NULL. Returns it as it is, unless both it and the matrix are
 * complex. */
sm_stored_array *sm_stack_complex_data(sm_context *context, sm_stored_array *stored,
                                       const sm_matrix *matrix);

#endif
