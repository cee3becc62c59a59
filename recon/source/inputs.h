/* The arrays that options and operands name. */
#ifndef SYSMAT_RECON_SOURCE_INPUTS_H
#define SYSMAT_RECON_SOURCE_INPUTS_H

#include "io/arrays.h"
#include "recon/options/options.h"
#include "sysmat/matrix/matrix.h"

/* FILE[:NAME]. Counts that come with frames become line integrals, unless --white, --dark or --axes
 * leaves that to sm_prepare_data. */
sm_array *sm_load_array(sm_context *context, const char *source, const sm_options *options);

/* The same for what must be an image, which a reader may not cut as it would projections. */
sm_array *sm_load_image(sm_context *context, const char *source, const sm_options *options);
/* The second step of loading, for an array that has been read. */
bool sm_apply_own_frames(sm_context *context, sm_array *array, const sm_options *options);

/* A copy of `data` with --white, --dark, --axes and the steps of preparing applied; NULL, with no
 * error, if none is given. `matrix` may be NULL. */
sm_array *sm_prepare_data(sm_context *context, const sm_array *data, const sm_options *options,
                          const sm_matrix *matrix);

/* The array that an option holds or names. A number gives an array of no axes. The caller frees
 * `*owned`, which is NULL if the array is the option's own. NULL if the option is not given. */
const sm_array *sm_option_input(sm_context *context, const sm_options *options, const char *name,
                                bool is_image, sm_array **owned);

#endif
