/* Flat and dark frames. */
#ifndef SYSMAT_RECON_SOURCE_FLATS_H
#define SYSMAT_RECON_SOURCE_FLATS_H

#include "io/arrays.h"
#include "recon/options/options.h"
#include "recon/prepare/flat_field.h"

/* The number, array or file of option `name`; or else the mean of the files in `fallback`, which
 * are joined by |; or NULL. The caller frees `*owned`. */
const sm_array *sm_load_frames(sm_context *context, const sm_options *options, const char *name,
                               const char *fallback, sm_array **owned);

/* SM_KEEPS_COUNTS if the method will weigh the bins by their counts; else 0. */
int sm_wants_counts(const sm_options *options);

/* Turns counts into line integrals, by `white` and `dark` or else those of `own`, and returns
 * whether there were any. */
bool sm_apply_frames(sm_context *context, sm_array *counts, sm_axes axes, const sm_array *own,
                     const sm_array *white, const sm_array *dark, int ways);

#endif
