/* An attenuation map from the CT of --ct. */
#ifndef SYSMAT_RECON_INPUT_CT_MAP_H
#define SYSMAT_RECON_INPUT_CT_MAP_H

#include "recon/options/options.h"
#include "recon/source/stored_array.h"
#include "sysmat/matrix/matrix.h"

/* On the CT's own grid, per cm, at the energy of the matrix's photons. NULL, with no error, if the
 * options give none. */
sm_stored_array *sm_open_ct_map(sm_context *context, const sm_matrix *matrix,
                                const sm_options *options);

/* Warns of the matrix's slices that the CT, once it is moved by `shift`, does not reach. */
void sm_check_ct_coverage(sm_context *context, const sm_array *ct, const sm_matrix *matrix,
                          const double *shift);

#endif
