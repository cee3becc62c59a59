/* How a scanner's x, y and z lie in the patient. */
#ifndef SYSMAT_BASE_ORIENTATION_H
#define SYSMAT_BASE_ORIENTATION_H

#include "sysmat/base/affine.h"
#include "sysmat/base/field.h"

/* DICOM's: head or feet first, and then supine, prone, or on the right or left side. */
typedef enum {
    SM_UNSTATED_POSITION, /* taken as HFS */
    SM_HFS,
    SM_HFP,
    SM_HFDR,
    SM_HFDL,
    SM_FFS,
    SM_FFP,
    SM_FFDR,
    SM_FFDL,
    SM_POSITIONS
} sm_patient_position;

/* Which way the coordinates run, as seen from the bed. x always runs to the right. */
typedef enum {
    SM_SAMPLE_AXES, /* there is no patient: x, y and z are NIfTI's own */
    SM_STIR_AXES,   /* y up, and z out towards the bed. STIR itself counts y down */
    SM_CASTOR_AXES, /* y up, and z into the gantry, which is left-handed */
    SM_YRT_AXES,    /* y down, and z into the gantry */
    SM_SCANNER_AXES
} sm_scanner_axes;

typedef struct {
    sm_scanner_axes axes;
    sm_patient_position position;
    double isocenter[3]; /* the scanner's centre in the patient, in DICOM's left, back and head */
} sm_orientation;

/* As flags and files spell them. The first of each is empty. */
extern const char *const sm_position_words[SM_POSITIONS];
extern const char *const sm_axes_words[SM_SCANNER_AXES];

/* Takes those of --patient-position and --scanner-axes that are stated. */
void sm_take_orientation(sm_orientation *orientation, sm_integer_field position,
                         sm_integer_field axes);

/* Between DICOM's coordinates and NIfTI's, either way. */
static inline sm_affine sm_swap_patient_axes(sm_affine affine) {
    return sm_affine_product((sm_affine){{{-1, 0, 0}, {0, -1, 0}, {0, 0, 1}}}, affine);
}

/* From the scanner's coordinates to NIfTI's: right, anterior and superior. */
sm_affine sm_to_patient(sm_orientation orientation);
/* Whether two orientations give each direction of the scanner the same one in the patient. */
bool sm_same_orientation(sm_orientation a, sm_orientation b);

#endif
