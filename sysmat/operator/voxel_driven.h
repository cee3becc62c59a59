#ifndef SYSMAT_OPERATOR_VOXEL_DRIVEN_H
#define SYSMAT_OPERATOR_VOXEL_DRIVEN_H

#include "sysmat/base/context.h"
#include "sysmat/model/voxel_driven.h"

/* The slices of a stack that are backprojected together. */
enum { SM_VOXEL_DRIVEN_SLICES = 16 };

/* What the analytic methods backproject: see model/backproject_voxels.h. All of it is on the host.
 */
typedef struct {
    int size[3], samples[3]; /* the image's pixels, or slices; and the samples in each */
    int views, lines, bins;  /* a line is a detector row, or a slice */
    int64_t pitch;           /* floats from one line to the next */
    bool is_volume, diverges;
    bool is_upright; /* a sample's bin and depth do not change with z */
    const sm_projection_matrix *projections;
    const float *filtered; /* [view][line], with margins */
    float *image;          /* added to */
} sm_voxel_driven_job;

#endif
