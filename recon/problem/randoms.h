/* A smooth estimate of the randoms, from a file's delayeds. */
#ifndef SYSMAT_RECON_PROBLEM_RANDOMS_H
#define SYSMAT_RECON_PROBLEM_RANDOMS_H

#include "sysmat/geometry/events.h"
#include "sysmat/operator/operator.h"

/* A value for each crystal, such that a line's randoms are the product of its two. Adds the
 * delayeds to their `rows`, unless that is NULL. */
float *sm_estimate_randoms(sm_context *context, sm_pool *pool, sm_events *events,
                           const sm_lines_of_events *lines, float *rows);

#endif
