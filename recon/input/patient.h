/* How the patient lay. A flag comes first, then the data's header, the matrix, and an image. */
#ifndef SYSMAT_RECON_INPUT_PATIENT_H
#define SYSMAT_RECON_INPUT_PATIENT_H

#include "recon/input/input.h"
#include "recon/options/options.h"

/* From the flags, and from the header of `data` or of --events. `data` may be NULL. */
void sm_settle_patient(sm_context *context, sm_matrix *matrix, const sm_options *options,
                       const sm_input *data);

/* Where nothing has stated a position, takes that of `image`, which may be NULL. */
void sm_adopt_position(sm_context *context, sm_matrix *matrix, const sm_input *image);

#endif
