/* What the air beside the object reads in each view, which follows the strength of the beam. */
#ifndef SYSMAT_RECON_EVIDENCE_AIR_LEVELS_H
#define SYSMAT_RECON_EVIDENCE_AIR_LEVELS_H

#include "sysmat/base/array.h"

/* Writes a level for each view of a few coarse line integrals [view, row, bin], which it spoils.
 * A view with no air gets one from its neighbours. Returns how many have air of their own, or 0 if
 * too few have for the levels to be used. */
int64_t sm_find_air_levels(sm_context *context, sm_array *frames, float *levels);

#endif
