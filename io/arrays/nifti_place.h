/* A NIfTI file places its voxels in the patient. Who wrote it may tell where the scanner was. */
#ifndef SYSMAT_IO_ARRAYS_NIFTI_PLACE_H
#define SYSMAT_IO_ARRAYS_NIFTI_PLACE_H

#include "sysmat/base/array.h"

typedef struct {
    sm_affine affine; /* in mm */
    bool has_affine;
    const char *description;
    bool has_our_habits; /* its spare fields are as sysmat leaves them */
} sm_nifti_place;

/* Fills in the geometry of an image that has its shape and `pixel`. */
void sm_take_nifti_place(const sm_nifti_place *place, sm_array *image);

#endif
