/* The arrays that options and operands name. */
#ifndef SYSMAT_API_INPUTS_H
#define SYSMAT_API_INPUTS_H

#include "api/options.h"
#include "io/arrays.h"

/* FILE[:NAME]. Counts that come with frames become line integrals, unless --white is given. */
sm_array *sm_load_array(sm_context *context, const char *source, const sm_options *options);

/* The array that an option holds or names. A number gives an array of no axes. The caller frees
 * `*owned`, which is NULL if the array is the option's own. NULL if the option is not given. */
const sm_array *sm_option_input(sm_context *context, const sm_options *options, const char *name,
                                sm_array **owned);

#endif
