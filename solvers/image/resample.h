/* Brings a mu-map onto a matrix's grid, by where its voxels lie in space. */
#ifndef SYSMAT_SOLVERS_IMAGE_RESAMPLE_H
#define SYSMAT_SOLVERS_IMAGE_RESAMPLE_H

#include "sysmat/base/array.h"

/* Whether a volume says that it lies on another grid than `shape`'s. */
bool sm_lies_elsewhere(const sm_array *image, const sm_shape *shape);

/* Each voxel of `out` is the mean of the image over it. Warns if the image seems to cut the object
 * off. */
bool sm_resample(sm_context *context, const sm_array *image, const sm_shape *shape, float *out);

#endif
