/* The image grid, and the padding, of a scan that comes with no matrix. */
#ifndef SYSMAT_RECON_GEOMETRY_SCAN_GRID_H
#define SYSMAT_RECON_GEOMETRY_SCAN_GRID_H

#include "recon/geometry/calibration.h"

/* Whether the sampled frames show the object at either end of the detector. */
bool sm_reaches_an_end(const sm_calibration *calibration);

bool sm_is_whole_turn(const sm_calibration *self);

/* Whether they show that some of the object is never measured. */
bool sm_overhangs(const sm_calibration *calibration);

/* As --pad says; or else where the object overhangs. */
void sm_choose_padding(sm_calibration *calibration);

/* Fills in what the flags leave open: pixels the size of a bin at the axis, and a grid as large as
 * the detector or, where that would cut the object, as the scanned field. With --pad, a method that
 * `iterates` gets a grid as wide as the padded detector. */
void sm_choose_grid(const sm_calibration *calibration, bool iterates, sm_geometry *geometry);

/* Whether rays meet some of the object outside the chosen grid. */
bool sm_spills_from_grid(const sm_calibration *calibration, const sm_geometry *geometry);

#endif
