/* Views that were taken with no beam, or with no object. */
#ifndef SYSMAT_RECON_EVIDENCE_BLANK_VIEWS_H
#define SYSMAT_RECON_EVIDENCE_BLANK_VIEWS_H

#include "sysmat/base/array.h"

/* Sets `is_blank` for each view of `frames`, which are [view, row, bin] in the order they were
 * taken, and hold counts or line integrals. It finds runs of up to `longest` views. Returns how
 * many are blank. */
int64_t sm_find_blank_views(sm_context *context, const sm_array *frames, int64_t longest,
                            bool *is_blank);

#endif
