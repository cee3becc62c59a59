/* What the weight models need to know of a scan.
 *
 * Models work in grid coordinates: a pixel is a unit square or cube, the image's centre is the
 * origin, and axes 0, 1 and 2 grow with the column, the row and the slice. */
#ifndef SYSMAT_MODEL_SETUP_H
#define SYSMAT_MODEL_SETUP_H

#include "sysmat/model/portable.h"

enum { SM_PARALLEL, SM_FAN, SM_CONE, SM_PET };

/* A row of the event table: two end points, then weight, additive term and time of flight. */
enum { SM_EVENT_WEIGHT = 6, SM_EVENT_ADDITIVE, SM_EVENT_FLIGHT, SM_EVENT_FIELDS };

/* Only ints here and only reals below, so that a loop converts the whole for a device. */
typedef struct {
    int size[3]; /* pixels along each axis */
    int geometry, model, rays;
    int views, rows, bins; /* rows: of the detector, or PET's sinograms */
    int is_curved;
} sm_setup_counts;

typedef struct {
    sm_real pixel[3];  /* in the user's unit, as are the other lengths */
    sm_real offset[3]; /* the image's centre in the scanner */
    sm_real faintest;  /* smaller weights are rounding noise, and are dropped */
    sm_real reach;     /* more than the distance from the axis to any pixel */
    sm_real center, center_row;
    sm_real sigma, sigma_along, sigma_radial, cutoff; /* of the Gaussian tube */
    sm_real ring_pitch;
    /* PET: half of a bin's width is the first, plus the second times half of its chord. */
    sm_real half_bin, half_bin_angle;
    sm_real merged_views; /* PET: 0 to average a bin's lines, else their multiplicity */
    sm_real flight_sigma; /* 0 without time of flight */
} sm_setup_lengths;

typedef struct {
    sm_setup_counts counts;
    sm_setup_lengths lengths;
} sm_setup;

/* A view of a parallel, fan or cone scan, in the scanner's coordinates. */
typedef struct {
    sm_real source[3];   /* or the rays' direction, if parallel */
    sm_real detector[3]; /* where bin `center` of row `center_row` lies */
    sm_real bin_step[3], row_step[3];
} sm_view;

#endif
