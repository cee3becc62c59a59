/* A long stack or a large volume, a slab at a time. */
#ifndef SYSMAT_RECON_RUN_LOOP_H
#define SYSMAT_RECON_RUN_LOOP_H

#include "recon/plan/parts.h"

/* `image` has its shape and no values. It goes to `output` as the slabs are done; but if that is
 * NULL, or of a format that cannot be written so, it gets its values. `options` are as the user
 * gave them, and `prepared` lacks those that the feed obeys. */
bool sm_solve_in_slabs(sm_context *context, sm_slab_plan plan, const sm_options *options,
                       const sm_options *prepared, sm_array *image, const char *output);

#endif
