/* Brings a mu-map onto a matrix's grid, by where its voxels lie in space. */
#ifndef SYSMAT_SOLVERS_IMAGE_RESAMPLE_H
#define SYSMAT_SOLVERS_IMAGE_RESAMPLE_H

#include "sysmat/base/array.h"
#include "sysmat/matrix/matrix.h"

/* Whether a volume says that it lies on another grid than the matrix's. */
bool sm_lies_elsewhere(const sm_array *image, const sm_matrix *matrix);

/* Each voxel of `out` is the mean over it of the image, moved by `shift` along x, y and z. Warns if
 * the image seems to cut the object off. */
bool sm_resample(sm_context *context, const sm_array *image, const sm_matrix *matrix,
                 const double *shift, float *out);

#endif
