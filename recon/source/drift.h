/* --drift: follows a beam that changes during the scan. */
#ifndef SYSMAT_RECON_SOURCE_DRIFT_H
#define SYSMAT_RECON_SOURCE_DRIFT_H

#include "recon/source/preparation.h"

/* Finds what the air reads in each view, once the flats are settled. It always looks at the same
 * few rows of the whole detector, so the levels do not depend on slabs, slices or ranks. */
void sm_settle_drift(sm_context *context, sm_stored_array *stored, sm_preparation *preparation);

#endif
