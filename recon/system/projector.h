/* Products on the host's arrays. */
#ifndef SYSMAT_RECON_SYSTEM_PROJECTOR_H
#define SYSMAT_RECON_SYSTEM_PROJECTOR_H

#include "recon/options/options.h"
#include "recon/system/backend.h"

typedef struct {
    sm_pool pool;
    sm_matrix matrix; /* the caller's, with a SPECT camera's map; it owns nothing */
    int slices;
    sm_operator *op;
    sm_vector image, data;
} sm_projector;

/* A SPECT matrix with no map takes the --mu-map of `options`, which may be NULL. */
sm_projector *sm_open_projector(sm_context *context, sm_task task, const sm_options *options);
/* For the plain task on the back end that `options` name. */
sm_projector *sm_open_projector_of(sm_context *context, const sm_matrix *matrix,
                                   const sm_options *options, int slices);
void sm_close_projector(sm_projector *self);

/* The data are [slice][row], and NaN among them counts as 0. Both take NULL for the projector. */
bool sm_project(sm_context *context, sm_projector *self, const float *image, float *data);
bool sm_backproject(sm_context *context, sm_projector *self, const float *data, float *image);

#endif
