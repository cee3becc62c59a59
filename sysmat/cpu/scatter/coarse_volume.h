/* An image on a coarse grid, and its integrals from a point to the detectors above one another. */
#ifndef SYSMAT_CPU_SCATTER_COARSE_VOLUME_H
#define SYSMAT_CPU_SCATTER_COARSE_VOLUME_H

#include "sysmat/cpu/scatter/table.h"

/* Its axes are the scanner's, so y grows with the index. */
typedef struct {
    float *values;         /* [y][x][z] */
    float (*centroids)[3]; /* likewise: the centre of mass of each voxel's share of the image */
    double corner[3], voxel[3];
    double low[3], high[3]; /* the interpolated values are 0 outside of this box */
    int size[3];
    bool is_endless; /* its first and last planes go on along z */
} sm_coarse_volume;

/* The image's box, cut into voxels of about `side`, or as in the image where those are larger. Each
 * has the mean over it of `scale` times the image, whose negative values count as 0. */
bool sm_coarsen(sm_context *context, sm_pool *pool, const sm_shape *shape, const float *image,
                double scale, double side, sm_coarse_volume *out);

static inline int64_t sm_coarse_voxels(const sm_coarse_volume *self) {
    return (int64_t)self->size[0] * self->size[1] * self->size[2];
}

enum { SM_MOST_LEG_STEPS = 96 };

/* The legs from one point to a detector in each ring, cut into the same steps across the axis. */
typedef struct {
    /* Step i covers the share from start + i * step to start + (i + 1) * step of each leg. */
    double start, step;
    int steps;
    float means[SM_MOST_LEG_STEPS][SM_MOST_SCATTER_RINGS]; /* of the volume */
    float sums[SM_MOST_SCATTER_RINGS];                     /* of those over the steps */
} sm_leg_samples;

/* `detector` has x and y. There are SM_MOST_SCATTER_RINGS `heights`, of which `rings` matter. */
void sm_sample_legs(const sm_coarse_volume *self, const float *point, const double *detector,
                    const float *heights, int rings, sm_leg_samples *out);

#endif
