/* Sorts list-mode events into a PET scanner's sinograms. */
#ifndef SYSMAT_RECON_TOOLS_BIN_EVENTS_H
#define SYSMAT_RECON_TOOLS_BIN_EVENTS_H

#include "recon/options/options.h"
#include "sysmat/base/array.h"
#include "sysmat/matrix/matrix.h"

/* The scanner that the options, or the header of their events, describe. It has no weights. */
sm_matrix *sm_scanner_of_events(sm_context *context, const sm_options *options);

/* The prompts of the option "events"; with "frames", those of each frame along a first axis. It
 * writes "save-delayeds" and "save-randoms" in the same shape. The result borrows the matrix's
 * scan. */
sm_array *sm_bin_events(sm_context *context, const sm_matrix *matrix, const sm_options *options);

#endif
