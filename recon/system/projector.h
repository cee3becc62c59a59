/* Products on the host's arrays. */
#ifndef SYSMAT_RECON_SYSTEM_PROJECTOR_H
#define SYSMAT_RECON_SYSTEM_PROJECTOR_H

#include "recon/system/backend.h"

/* The data are [slice][row], and NaN among them counts as 0. */
sysmat_projector *sm_open_projector(sm_context *context, const sm_matrix *matrix,
                                    const sm_options *options, int slices);
sysmat_projector *sm_open_task(sm_context *context, sm_task task, const sm_options *options);
bool sm_project(sm_context *context, sysmat_projector *projector, const float *image, float *data);
bool sm_backproject(sm_context *context, sysmat_projector *projector, const float *data,
                    float *image);
const sm_operator *sm_projector_operator(const sysmat_projector *projector);

#endif
