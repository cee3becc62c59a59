/* Continues projections past the detector's ends, for an object that overhangs it. */
#ifndef SYSMAT_RECON_PREPARE_OVERHANG_H
#define SYSMAT_RECON_PREPARE_OVERHANG_H

#include "sysmat/base/array.h"

/* Fills the first `before` and the last `after` bins of each line of `frames`, which are line
 * integrals as [view, row, bin]. Each line goes on as the shadow of a disc would, whose middle is
 * at bin `center` and whose attenuation is so much per bin; or faster, where that disc would not
 * fit.
 */
void sm_continue_as_disc(sm_context *context, sm_array *frames, int64_t before, int64_t after,
                         double center, double attenuation);

#endif
