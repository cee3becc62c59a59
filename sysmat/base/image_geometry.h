/* Where the voxels of an image lie, and the length that its values are per. */
#ifndef SYSMAT_BASE_IMAGE_GEOMETRY_H
#define SYSMAT_BASE_IMAGE_GEOMETRY_H

#include "sysmat/base/affine.h"

/* What a value is per, if the image is used as a mu-map. */
typedef enum {
    SM_PER_OWN_LENGTH,
    SM_PER_CM,    /* it comes from an Interfile image */
    SM_PER_EITHER /* it went into Interfile from a file that named no unit */
} sm_per_length;

/* {0} says nothing. */
typedef struct {
    double pixel[3], offset[3]; /* as in sm_shape; pixel is 0 if not known */
    bool is_pet;                /* in STIR's orientation, head first and supine */
    bool has_offset;            /* an Interfile header implies `offset` */
    bool has_no_unit;           /* lengths count detector bins; otherwise they are taken as mm */
    bool has_affine;            /* a file has stated `affine`, which then counts */
    sm_affine affine;
    sm_per_length per;
} sm_image_geometry;

/* Which way the column, row or slice number runs in NIfTI's axes. */
static inline int sm_patient_sign(bool is_pet, int axis) {
    return is_pet || axis == 1 ? -1 : 1;
}

/* The stated affine, or the one that the rest implies for `sizes` columns, rows and slices. */
static inline sm_affine sm_affine_of(const sm_image_geometry *geometry, const int64_t *sizes) {
    sm_affine out = {{{0}}};
    for (int axis = 0; axis < 3; axis++) {
        double pixel = geometry->pixel[axis] > 0 ? geometry->pixel[axis] : 1;
        double centre = geometry->offset[axis] * (geometry->is_pet && axis != 1 ? -1 : 1);
        out.m[axis][axis] = sm_patient_sign(geometry->is_pet, axis) * pixel;
        out.m[axis][3] = centre - out.m[axis][axis] * (double)(sizes[axis] - 1) / 2;
    }
    return geometry->has_affine ? geometry->affine : out;
}

/* For the slices from `first` up to `end`, of `count`. */
static inline void sm_cut_image_geometry(sm_image_geometry *geometry, int64_t count, int64_t first,
                                         int64_t end) {
    geometry->offset[2] += geometry->pixel[2] * (double)(first + end - count) / 2;
    for (int axis = 0; axis < 3; axis++)
        geometry->affine.m[axis][3] += geometry->affine.m[axis][2] * (double)first;
}

#endif
