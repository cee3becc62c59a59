/* Where the voxels of an image lie, and the length that its values are per.
 *
 * Two maps say it all. `pixel`, `direction` and `offset` take a voxel into the scanner, and
 * `orientation` takes the scanner into the patient. A reader turns its program's conventions into
 * them, a writer turns them back, and nothing in between knows a format. */
#ifndef SYSMAT_BASE_IMAGE_GEOMETRY_H
#define SYSMAT_BASE_IMAGE_GEOMETRY_H

#include "sysmat/base/orientation.h"

/* What a value is per, if the image is used as a mu-map. */
typedef enum {
    SM_PER_OWN_LENGTH,
    SM_PER_CM,    /* as STIR, CASToR and YRT-PET have it */
    SM_PER_EITHER /* its file leaves open whether it is per cm or per mm */
} sm_per_length;

typedef enum {
    SM_UNPLACED,   /* it states no origin, and lies wherever the grid that it is used on does */
    SM_IN_SCANNER, /* its coordinates are the scanner's, about its centre */
    SM_IN_PATIENT  /* they are the patient's, and it does not say how the patient lay */
} sm_anchor;

/* {0} says nothing. */
typedef struct {
    double pixel[3];  /* 0 if not known, and then taken as 1 */
    double offset[3]; /* of the image's centre, as in sm_shape */
    /* [axis]: the step to the next column, row or slice, over `pixel`. Zeros stand for a matrix's
     * own order, in which these run along x, against y and along z. */
    double direction[3][3];
    sm_anchor anchor;
    sm_orientation orientation; /* {0} unless SM_IN_SCANNER. Data may have a position too */
    double patient_origin;      /* the scanner's z at which the patient's coordinates are 0 */
    sm_per_length per;
    bool has_no_unit; /* lengths count detector bins; otherwise they are taken as mm */
    bool is_spect;
    bool has_sure_origin; /* its format always states one, so zeros are one too */

    /* What only the matrix that it is used with can settle. STIR states that voxel N / 2 is on the
     * axis, but centres the image in SPECT. */
    bool has_stir_centre;
    /* sysmat may have written it before it knew of patients: PET as HFS, and SPECT as CT. */
    bool may_be_early;

    bool is_offset_at_corner; /* only while it is read: `offset` is that of the first voxel */
    bool is_from_file;        /* so a writer that drops it says so */
    bool is_from_interfile;   /* so a message can name its keys */
} sm_image_geometry;

/* From the column, row and slice of an image of `sizes`, to the scanner's or the patient's
 * coordinates. */
sm_affine sm_scanner_affine(const sm_image_geometry *geometry, const int64_t *sizes);
sm_affine sm_patient_affine(const sm_image_geometry *geometry, const int64_t *sizes);

/* Sets `direction` and `offset` so that sm_patient_affine gives `affine`. `sizes` may be NULL, if
 * sm_centre_offset follows. */
void sm_take_patient_affine(sm_image_geometry *geometry, const int64_t *sizes, sm_affine affine);

/* Once an image's sizes are known, makes `offset` that of its centre. */
void sm_centre_offset(sm_image_geometry *geometry, const int64_t *sizes);

/* For the slices from `first` up to `end`, of `count`. */
void sm_cut_image_geometry(sm_image_geometry *geometry, int64_t count, int64_t first, int64_t end);

#endif
