/* What multiplies a matrix's geometric weights: a blur of the image, and the timing kernel. */
#ifndef SYSMAT_RECON_SYSTEM_RESOLUTION_MODEL_H
#define SYSMAT_RECON_SYSTEM_RESOLUTION_MODEL_H

#include "recon/options/options.h"
#include "sysmat/matrix/matrix.h"

/* Those that `options` give replace the matrix's own, also in its recipe. */
bool sm_take_factors(sm_context *context, sm_matrix *matrix, const sm_options *options);

/* Events have their own times: drops the matrix's time bins, and lets its resolution stand in for
 * --tof-fwhm. */
void sm_use_events(sm_context *context, sm_matrix *matrix, sm_options *options);

#endif
