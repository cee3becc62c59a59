/* Angles, vectors and segments that a file holds. */
#ifndef SYSMAT_API_LISTS_H
#define SYSMAT_API_LISTS_H

#include "api/options.h"

/* Puts the numbers of the file that each list option names in its place. */
bool sm_inline_lists(sm_context *context, sm_options *options);

#endif
