/* The place at which a fused operation works, and the arithmetic that those operations share. */
#ifndef SYSMAT_MODEL_SITE_H
#define SYSMAT_MODEL_SITE_H

#include "sysmat/model/coefficients.h"
#include "sysmat/model/portable.h"

typedef SM_GLOBAL float *sm_floats;
typedef SM_GLOBAL const float *sm_given_floats;
typedef SM_GLOBAL const int *sm_given_ints;

typedef struct {
    sm_long at; /* in a vector of all slices */
    int slice;
    /* For an operation that reads neighbours: the place, and 1 for each side that has one. */
    int x, y, z;
    int left, right, above, below, before, behind;
} sm_site;

SM_INLINE sm_site sm_site_at(const sm_coefficients *all, int slice, int x, int y, int z) {
    sm_site site;
    site.at = slice * all->sites + ((sm_long)z * all->size[1] + y) * all->size[0] + x;
    site.slice = slice;
    site.x = x;
    site.y = y;
    site.z = z;
    site.left = x > 0;
    site.right = x < all->size[0] - 1;
    site.above = y > 0;
    site.below = y < all->size[1] - 1;
    site.before = z > 0;
    site.behind = z < all->size[2] - 1;
    return site;
}

/* In float wherever they are compiled. NaN in `a` yields `b`. */

SM_INLINE float sm_smaller(float a, float b) {
    return a < b ? a : b;
}

SM_INLINE float sm_larger(float a, float b) {
    return a > b ? a : b;
}

SM_INLINE float sm_between(float value, float low, float high) {
    return sm_smaller(sm_larger(value, low), high);
}

#if defined(__OPENCL_VERSION__)
#define sm_root(value) sqrt(value)
#define sm_magnitude(value) fabs(value)
#else
#define sm_root(value) sqrtf(value)
#define sm_magnitude(value) fabsf(value)
#endif

#endif
