/* The start of each public call and each command. */
#ifndef SYSMAT_RECON_OPTIONS_CALL_H
#define SYSMAT_RECON_OPTIONS_CALL_H

#include "recon/options/options.h"

/* Takes --threads and --memory. They are limits, which a run keeps even where it needs less. */
void sm_take_limits(sm_context *context, const sm_options *options);

/* Forgets the last error, and takes the limits. */
void sm_begin_call(sm_context *context, const sm_options *options);

/* Counts as used those options of `groups` that are among `inherited`, with the same value: the
 * bindings hand those that a matrix was opened with to every later call. */
void sm_settle_inherited(const sm_options *options, sm_keys inherited, int groups);

#endif
