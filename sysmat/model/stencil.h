/* The solvers' operations on a pixel's neighbours. The slices of a 2D stack are not neighbours. */
#ifndef SYSMAT_MODEL_STENCIL_H
#define SYSMAT_MODEL_STENCIL_H

#include "sysmat/model/portable.h"

/* With g a prior's gradient and h a bound on twice its curvature, the result is ... */
enum {
    SM_TV_GRADIENT,         /* the gradient of total variation, smoothed by alpha */
    SM_QUADRATIC_PULL,      /* x h - g */
    SM_QUADRATIC_STIFFNESS, /* x h */
    SM_DIFFERENCE_PULL,     /* the same two for the relative-difference prior, with gamma = alpha */
    SM_DIFFERENCE_STIFFNESS
};

typedef struct {
    SM_GLOBAL const float *values; /* one image */
    int nx, ny, nz;
} sm_volume;

SM_INLINE int sm_is_inside(sm_volume image, int x, int y, int z) {
    return x >= 0 && x < image.nx && y >= 0 && y < image.ny && z >= 0 && z < image.nz;
}

SM_INLINE float sm_voxel(sm_volume image, int x, int y, int z) {
    return image.values[(z * image.ny + y) * image.nx + x];
}

/* The backward differences at a voxel over their length, weighed by (wx, wy, wz). */
SM_INLINE float sm_unit_slope(sm_volume image, int x, int y, int z, float smoothing, float wx,
                              float wy, float wz) {
    if (!sm_is_inside(image, x, y, z))
        return 0;
    float here = sm_voxel(image, x, y, z);
    float dx = x > 0 ? (here - sm_voxel(image, x - 1, y, z)) / smoothing : 0;
    float dy = y > 0 ? (here - sm_voxel(image, x, y - 1, z)) / smoothing : 0;
    float dz = z > 0 ? (here - sm_voxel(image, x, y, z - 1)) / smoothing : 0;
    sm_real squared = 1 + dx * dx + dy * dy + dz * dz;
    return (wx * dx + wy * dy + wz * dz) / (float)sqrt(squared);
}

/* One neighbour's term. The quadratic prior is d^2 / 2 for a pair that differs by d, and the
 * relative-difference prior is d^2 / (x + neighbour + gamma |d|). */
SM_INLINE float sm_prior_term(int stencil, float x, float neighbour, float gamma) {
    if (stencil == SM_QUADRATIC_PULL)
        return x + neighbour;
    if (stencil == SM_QUADRATIC_STIFFNESS)
        return 2 * x;
    float d = x - neighbour, size = x + neighbour + gamma * (d < 0 ? -d : d);
    if (size <= 0)
        return 0;
    float gradient = d / size * (1 + 2 * neighbour / size);
    return 4 * x / size - (stencil == SM_DIFFERENCE_PULL ? gradient : 0);
}

SM_INLINE float sm_stencil_element(int stencil, sm_volume image, int index, float alpha) {
    int x = index % image.nx, y = index / image.nx % image.ny, z = index / image.nx / image.ny;
    if (stencil == SM_TV_GRADIENT)
        return sm_unit_slope(image, x, y, z, alpha, 1, 1, 1) -
               sm_unit_slope(image, x + 1, y, z, alpha, 1, 0, 0) -
               sm_unit_slope(image, x, y + 1, z, alpha, 0, 1, 0) -
               sm_unit_slope(image, x, y, z + 1, alpha, 0, 0, 1);
    float sum = 0;
    for (int dz = -1; dz <= 1; dz++) {
        for (int dy = -1; dy <= 1; dy++) {
            for (int dx = -1; dx <= 1; dx++) {
                int squared = dx * dx + dy * dy + dz * dz;
                if (squared == 0 || !sm_is_inside(image, x + dx, y + dy, z + dz))
                    continue;
                float nearness = squared == 1 ? 1 : squared == 2 ? 0.70710678f : 0.57735027f;
                sum += nearness * sm_prior_term(stencil, image.values[index],
                                                sm_voxel(image, x + dx, y + dy, z + dz), alpha);
            }
        }
    }
    return sum;
}

#endif
