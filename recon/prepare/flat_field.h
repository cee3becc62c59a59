/* From counts to line integrals. */
#ifndef SYSMAT_RECON_PREPARE_FLAT_FIELD_H
#define SYSMAT_RECON_PREPARE_FLAT_FIELD_H

#include "recon/prepare/axes.h"

/* The quick logarithm differs in the last bit, and a checkpoint knows its data by their bits. */
enum { SM_KEEPS_COUNTS = 1, SM_QUICKLY = 2 };

/* Turns counts into -ln((counts - dark) / (white - dark)), in place. Each of `white` and `dark` is
 * one number, one line of bins, one frame, or a stack of frames to average; for one slice it may
 * also be a blank scan, with a value for every bin. `dark` may be NULL. */
bool sm_flat_field(sm_context *context, sm_array *counts, sm_axes axes, const sm_array *white,
                   const sm_array *dark, int ways);

#endif
