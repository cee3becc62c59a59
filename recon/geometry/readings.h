/* An array does not say which of its axes holds the views, nor how far they turn. Each reading is
 * tried on a sample, and the one under which opposite rays agree is taken. Where that is not what
 * a flag has said, the flag holds, and a warning says so. */
#ifndef SYSMAT_RECON_GEOMETRY_READINGS_H
#define SYSMAT_RECON_GEOMETRY_READINGS_H

#include "recon/geometry/calibration.h"

/* May settle the layout anew, and fill in the geometry's range. */
bool sm_choose_reading(sm_calibration *calibration, sm_geometry *geometry);

#endif
