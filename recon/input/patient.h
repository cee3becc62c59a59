/* Who the patient is, and how they lay. A flag comes first, then the data's header, the matrix, and
 * an image. */
#ifndef SYSMAT_RECON_INPUT_PATIENT_H
#define SYSMAT_RECON_INPUT_PATIENT_H

#include "recon/input/input.h"
#include "recon/options/options.h"

/* Whether it is of PET or SPECT. */
bool sm_has_patient(const sm_matrix *matrix);

/* Takes --isocenter, if it is given. */
void sm_take_isocenter(sm_context *context, sm_matrix *matrix, const sm_options *options);

/* From the flags, and from the header of `data` or of --events. `data` may be NULL. */
void sm_settle_patient(sm_context *context, sm_matrix *matrix, const sm_options *options,
                       const sm_input *data);

/* Where nothing has stated a position or a study, takes those of `image`, which may be NULL. */
void sm_adopt_position(sm_context *context, sm_matrix *matrix, const sm_input *image);

#endif
