/* What a calibration's own views see, for a laminography and for --vectors. */
#ifndef SYSMAT_RECON_GEOMETRY_VIEW_FIELD_H
#define SYSMAT_RECON_GEOMETRY_VIEW_FIELD_H

#include "recon/geometry/calibration.h"

/* An image grid's outline, in units of length. */
typedef struct {
    double middle[3], half[3];
} sm_box;

/* Where the object lies outside a grid. */
typedef struct {
    bool at_sides, at_ends;
} sm_spill;

/* By its shadows in the sample. */
sm_spill sm_spill_in_views(const sm_calibration *self, const sm_box *grid);

typedef struct {
    double middle, length;
} sm_heights;

/* The part of the z axis that the views see. `row_height` is that of a row at the axis. */
sm_heights sm_heights_in_views(const sm_calibration *self, double row_height);

#endif
