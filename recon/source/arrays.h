/* Whole arrays, of any shape, for the commands and calls that take them so. */
#ifndef SYSMAT_RECON_SOURCE_ARRAYS_H
#define SYSMAT_RECON_SOURCE_ARRAYS_H

#include "io/arrays.h"
#include "recon/source/preparation.h"

/* FILE[:NAME]. Counts that come with flats become line integrals, unless --white, --dark, --axes or
 * a step leaves that to sm_prepare_array. */
sm_array *sm_load_array(sm_context *context, const char *source, const sm_options *options);
/* The same for what must be an image, which a reader may not cut as it would projections. */
sm_array *sm_load_image(sm_context *context, const char *source, const sm_options *options);

/* A copy of `data` with its flats, --white, --dark and --axes applied; NULL, with no error, if
 * there are none. Unnamed axes are those that fit `shape`, which may be NULL. */
sm_array *sm_correct_array(sm_context *context, const sm_array *data,
                           const sm_preparation_settings *settings, const sm_shape *shape);

/* The same, and then every step that the options ask for, where there is no geometry. */
sm_array *sm_prepare_array(sm_context *context, const sm_array *data, const sm_options *options);

#endif
