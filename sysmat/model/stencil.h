/* The solvers' operations on a pixel's neighbours. The slices of a 2D stack are not neighbours. */
#ifndef SYSMAT_MODEL_STENCIL_H
#define SYSMAT_MODEL_STENCIL_H

#include "sysmat/model/portable.h"

/* The first three are priors, in the order of the --prior choices. Each pair of neighbours, d apart
 * in value, costs this over their distance: */
enum {
    SM_QUADRATIC,           /* d^2 / 2 */
    SM_RELATIVE_DIFFERENCE, /* d^2 / (their sum + alpha |d|) */
    SM_HUBER,               /* d^2 / 2 up to alpha, and alpha |d| - alpha^2 / 2 beyond */
    SM_TOTAL_VARIATION,     /* of backward differences, smoothed by alpha; it has no curvature */
    SM_BLUR /* plus an axis: the gradient is the image, blurred by a Gaussian of alpha pixels */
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

/* The curvature is that of a parabola which lies above the cost when all pixels move at once. */
typedef struct {
    float gradient, curvature;
} sm_slope;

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

SM_INLINE float sm_nearness(int dx, int dy, int dz) {
    int squared = dx * dx + dy * dy + dz * dz;
    return squared == 0 ? 0 : squared == 1 ? 1 : squared == 2 ? 0.70710678f : 0.57735027f;
}

SM_INLINE void sm_add_pair(sm_slope *sum, int prior, float nearness, float x, float neighbour,
                           float alpha) {
    float d = x - neighbour, apart = d < 0 ? -d : d, pull = 1, stiffness = 2;
    if (prior == SM_HUBER) {
        pull = alpha / (apart > alpha ? apart : alpha);
        stiffness = 2 * pull;
    } else if (prior == SM_RELATIVE_DIFFERENCE) {
        float size = x + neighbour + alpha * apart, over = 1 / (size > 1e-30f ? size : 1e-30f);
        over = size > 1e-30f ? over : 0;
        pull = over * (1 + 2 * neighbour * over);
        stiffness = 4 * over;
    }
    sum->gradient += nearness * pull * d;
    sum->curvature += nearness * stiffness;
}

#endif
