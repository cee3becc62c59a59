/* What the host and the kernels agree on. In the C that C11, CUDA and OpenCL all compile. */
#ifndef SYSMAT_GPU_LAUNCH_H
#define SYSMAT_GPU_LAUNCH_H

#if defined(__OPENCL_VERSION__)
typedef long sm_long;
#else
typedef long long sm_long;
#endif

/* Each kernel, with how many buffers it takes after its sm_arguments. */
#define SM_KERNELS(X)                                                                              \
    X(map_vector, 4)                                                                               \
    X(apply_stencil, 2)                                                                            \
    X(multiply_pairs, 3)                                                                           \
    X(add_up, 2)                                                                                   \
    X(spread_lanes, 2)                                                                             \
    X(gather_lanes, 2)                                                                             \
    X(multiply_lists, 6)                                                                           \
    X(add_lists, 3)                                                                                \
    X(rule_for_lanes, 12)                                                                          \
    X(rule_for_rays, 9)                                                                            \
    X(project_planar, 5)                                                                           \
    X(backproject_planar, 6)                                                                       \
    X(project_spatial, 9)                                                                          \
    X(mark_bands, 2)                                                                               \
    X(backproject_spatial, 9)                                                                      \
    X(add_band, 3)

#define SM_KERNEL_NUMBER(name, buffers) SM_KERNEL_##name,
enum { SM_KERNELS(SM_KERNEL_NUMBER) SM_KERNEL_COUNT };

enum {
    SM_MOST_BUFFERS = 12,
    SM_GROUP_THREADS = 64,
    /* Sums are taken by this many threads, and then by fewer, whose results the host adds. */
    SM_SUM_THREADS = 1 << 15,
    SM_SUM_RESULTS = 64,
    /* A 3D backprojection takes values in bands of this many binary orders of magnitude. */
    SM_BAND_BITS = 16,
    SM_BANDS = 17
};

/* The first argument of every kernel. Each uses the fields that it names. */
typedef struct {
    sm_long threads;
    sm_long count;       /* of the things that the threads share */
    sm_long first;       /* ray of the subset, or column that a shift moves to */
    sm_long rows;        /* of the matrix */
    int choice;          /* a map, stencil, rule, model or band */
    int size[3], slices; /* of the image */
    int views, detector_rows, bins, is_pet;
    int subset, first_view;
    int elements, order, lanes, padding, shift; /* of the fold; `elements` has 4 bits for each */
    int model;
    float alpha, beta;
} sm_arguments;

#endif
