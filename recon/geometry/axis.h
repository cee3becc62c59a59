/* The rotation axis, its lean and the sense of rotation, from opposite rays. What a flag or the
 * file states of them is checked in the same way. */
#ifndef SYSMAT_RECON_GEOMETRY_AXIS_H
#define SYSMAT_RECON_GEOMETRY_AXIS_H

#include "recon/geometry/calibration.h"

/* What the data are to settle, apart from a centre that is NaN. */
typedef struct {
    bool direction;    /* the file leaves it unsure */
    bool sign_of_roll; /* likewise */
    bool roll;         /* nothing states it */
    bool pose;       /* the roll is asked for, so it is fitted closely, with a cone's central row */
    bool center_row; /* nothing states that */
} sm_open_choices;

/* Needs the calibration's sample and frames. It first finds the blank views. Warns where the data
 * contradict what is stated. */
void sm_calibrate(sm_calibration *self, sm_open_choices open);

/* Its first step, on a few `rows` of all views. Returns whether any views are blank. */
bool sm_settle_blank_views(sm_calibration *self, const sm_array *rows);

/* One part of that, which needs no sample: the sharper slices give the sign of the pose's roll. */
void sm_choose_sign_of_roll(sm_calibration *self);

#endif
