/* The CPU's share of sm_voxel_driven_job. */
#ifndef SYSMAT_CPU_VOXEL_DRIVEN_BACKPROJECTION_H
#define SYSMAT_CPU_VOXEL_DRIVEN_BACKPROJECTION_H

#include "sysmat/operator/voxel_driven.h"

/* A tile has at most so many samples along x and y, and so many layers. */
enum { SM_VOXEL_DRIVEN_EDGE = 64, SM_VOXEL_DRIVEN_LAYERS = 32, SM_VOXEL_DRIVEN_LANES = 16 };

typedef struct {
    const sm_voxel_driven_job *job;
    int corner[3], size[3]; /* in samples, or slices */
    float *sums;            /* scratch for a whole tile */
    float *rows;            /* scratch for 2 lines + 4 vectors */
    const float *turned;    /* the filtered lines as [view][bin][slice]; or NULL */
    int turned_slices;      /* whole vectors */
} sm_voxel_tile;

/* Adds a tile's samples to the pixels that hold them. */
typedef void sm_voxel_tile_kernel(const sm_voxel_tile *tile);

/* `width` is that of the kernel's vectors. */
void sm_cpu_backproject_voxels(sm_context *context, sm_voxel_tile_kernel *kernel, int width,
                               const sm_voxel_driven_job *job);

#endif
