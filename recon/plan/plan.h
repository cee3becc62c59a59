/* All of sysmat-solve: from the options' --data or --events, with or without --matrix, to an image.
 */
#ifndef SYSMAT_RECON_PLAN_PLAN_H
#define SYSMAT_RECON_PLAN_PLAN_H

#include "recon/options/options.h"
#include "sysmat/base/array.h"

/* `data`, if not NULL, stands in for --data. It completes `options`. Returns the image; or NULL,
 * with no error, where that has gone to `output` in slabs. `output` may be NULL. */
sm_array *sm_reconstruct(sm_context *context, const sm_array *data, sm_options *options,
                         const char *output, sysmat_iterate_callback *callback, void *user);

/* Applies --unit and --window to what will be written. */
bool sm_dress_image(sm_context *context, sm_array *image, const sm_options *options);

#endif
