/* The image grid, and the padding, of a scan that comes with no matrix. */
#ifndef SYSMAT_RECON_GEOMETRY_SCAN_GRID_H
#define SYSMAT_RECON_GEOMETRY_SCAN_GRID_H

#include "recon/geometry/calibration.h"

/* For --pad. */
void sm_choose_padding(sm_calibration *calibration);

/* Fills in what the flags leave open: a grid as wide as the detector, of pixels the size of a bin
 * at the axis. If it `holds_padding`, the grid is as wide as the padded detector. */
void sm_choose_grid(const sm_calibration *calibration, bool holds_padding, sm_geometry *geometry);

#endif
