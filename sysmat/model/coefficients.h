/* What a fused operation is given. It does several vector operations in one reading of memory, at
 * each site of each slice: a pixel, a coarse pixel or a bin. Each slice has coefficients and sums
 * of its own, so it does not depend on the others. */
#ifndef SYSMAT_MODEL_COEFFICIENTS_H
#define SYSMAT_MODEL_COEFFICIENTS_H

#if defined(__OPENCL_VERSION__)
typedef long sm_long;
#else
typedef long long sm_long;
#endif

enum {
    SM_PAIRS = 3, /* of a step and its change of the gradient, that L-BFGS remembers */
    SM_FUSED_VECTORS = 8 + SM_PAIRS,
    SM_FUSED_SUMS = 2 * SM_PAIRS + 1
};

/* The coefficients that all slices share. Each operation uses those that it names. */
typedef struct {
    sm_long sites; /* in a slice */
    int size[3];   /* of a slice, for an operation that reads neighbours */
    int fine[2];   /* the size of the planes that a coarse image stands for */
    int operation, prior;
    sm_long inputs; /* in a slice of the vector that a sparse matrix multiplies */
    float beta, delta;
    float data_share, prior_share; /* of the two curvatures, in their sum */
    float margin, least_share;
    float groups, rho, fresh, renewal;
} sm_coefficients;

/* Those of one slice. */
typedef struct {
    float low, high; /* the bounds of the image */
    float offset;    /* a small value of the image */
    float length;    /* of a step */
    float scale;
    float pairs[SM_PAIRS];
} sm_slice_coefficients;

#endif
