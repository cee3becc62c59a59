/* Views at neighbouring angles look alike. They do not where frames are out of order, or where the
 * object has moved. */
#ifndef SYSMAT_RECON_EVIDENCE_CONTINUITY_H
#define SYSMAT_RECON_EVIDENCE_CONTINUITY_H

#include "recon/evidence/edges.h"

/* The first view of line integrals [view, row, bin] that is far less like the one before it than
 * the views around are; or -1. `angles` are in degrees. */
int64_t sm_find_jump(sm_context *context, const sm_array *frames, const double *angles,
                     double contrast);

#endif
