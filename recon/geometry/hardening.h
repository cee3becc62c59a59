/* --beam-hardening auto, on a few slices of a scan. recon/evidence/flatness.h has the method. */
#ifndef SYSMAT_RECON_GEOMETRY_HARDENING_H
#define SYSMAT_RECON_GEOMETRY_HARDENING_H

#include "recon/geometry/calibration.h"

/* Puts the correction into the preparation, and says what it is; or warns that the data cannot
 * tell, and leaves none. The axis must be known. */
void sm_find_hardening(sm_calibration *calibration);

#endif
