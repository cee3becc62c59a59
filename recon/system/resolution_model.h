/* What multiplies a matrix's geometric weights: a blur of the image, and the timing kernel. */
#ifndef SYSMAT_RECON_SYSTEM_RESOLUTION_MODEL_H
#define SYSMAT_RECON_SYSTEM_RESOLUTION_MODEL_H

#include "recon/options/options.h"
#include "sysmat/matrix/matrix.h"

/* A timing resolution with no time bins is for events, and is no part of a matrix. */
void sm_drop_idle_timing(sm_geometry *geometry);

/* Gives a matrix, which has its shape, the blur and the time bins of a geometry. */
bool sm_take_resolution_model(sm_context *context, sm_matrix *matrix, const sm_geometry *geometry);

/* Those that `options` give replace the matrix's own, also in its geometry and its recipe. */
bool sm_override_resolution_model(sm_context *context, sm_matrix *matrix,
                                  const sm_options *options);

/* Events have their own times, for which a matrix's resolution stands in if `tof_fwhm` is not
 * stated. */
void sm_offer_timing_resolution(const sm_matrix *matrix, sm_number_field *tof_fwhm);

#endif
