/* Flats that were taken at several times, between which each view gets its own. */
#ifndef SYSMAT_RECON_PREPARE_TIMED_FLATS_H
#define SYSMAT_RECON_PREPARE_TIMED_FLATS_H

#include "recon/prepare/flat_field.h"

/* As sm_average_flats, but for each set of flats apart. `places` says how many views came before
 * each flat. Where it is NULL, flats that change abruptly near the middle of their stack are taken
 * to be from before and after the scan. It says what it has found. */
sm_flats sm_interpolate_flats(sm_context *context, sm_pool *pool, const sm_array *counts,
                              sm_axes axes, const sm_array *white, const sm_array *dark,
                              bool keeps_all, const int64_t *places);

#endif
