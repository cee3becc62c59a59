/* An iterative method puts all that the rays meet into its grid. So where the object reaches past
 * the grid, the whole field is first solved on a coarse one, and the projection of what lies
 * outside is taken from the data (Ziegler, Nielsen and Grass, 2008). */
#ifndef SYSMAT_RECON_SYSTEM_OUTSIDE_H
#define SYSMAT_RECON_SYSTEM_OUTSIDE_H

#include "recon/input/input.h"

/* Adds that to the steps of `data`, which have had that `preparation`. */
bool sm_model_outside(sm_context *context, sm_input *data, const sm_matrix *matrix,
                      const sm_preparation *preparation);

#endif
