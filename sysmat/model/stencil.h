/* Filters of an image. The slices of a 2D stack are not neighbours. */
#ifndef SYSMAT_MODEL_STENCIL_H
#define SYSMAT_MODEL_STENCIL_H

#include "sysmat/model/portable.h"

enum {
    SM_VARIATION_GRADIENT, /* of the total variation of backward differences, smoothed by alpha */
    SM_BLUR                /* plus an axis: by a Gaussian of alpha pixels */
};

/* In pixels, as a deviation. A blur ends at 4 of them, and the image is 0 beyond its edges. */
enum { SM_WIDEST_BLUR = 64 };

SM_INLINE int sm_blur_reach(float sigma) {
    return (int)(4 * sigma + 0.5f);
}

/* These are divided by their sum. */
SM_INLINE float sm_blur_tap(float sigma, int k) {
    return k ? (float)sm_gaussian((sm_real)(k * k) / (2 * sigma * sigma)) : 1;
}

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

SM_INLINE float sm_variation_gradient(sm_volume image, int x, int y, int z, float smoothing) {
    return sm_unit_slope(image, x, y, z, smoothing, 1, 1, 1) -
           sm_unit_slope(image, x + 1, y, z, smoothing, 1, 0, 0) -
           sm_unit_slope(image, x, y + 1, z, smoothing, 0, 1, 0) -
           sm_unit_slope(image, x, y, z + 1, smoothing, 0, 0, 1);
}

#endif
