/* The axis of a laminography. No ray has an opposite there, so other evidence is needed. */
#ifndef SYSMAT_RECON_GEOMETRY_LAMINOGRAPHY_H
#define SYSMAT_RECON_GEOMETRY_LAMINOGRAPHY_H

#include "recon/geometry/calibration.h"

/* In place of sm_calibrate. It finds the blank views, and a centre that is NaN; where the data do
 * not show that, it fails and asks for it. It warns where they contradict the centre or the tilt.
 */
void sm_calibrate_laminography(sm_calibration *self);

/* Fills in the calibration's views, from its angles, its pose and its tilt. */
bool sm_tilt_views(sm_calibration *self);

#endif
