/* What the host and the kernels agree on. In the C that C11, CUDA and OpenCL all compile. */
#ifndef SYSMAT_GPU_LAUNCH_H
#define SYSMAT_GPU_LAUNCH_H

#include "sysmat/model/coefficients.h"

/* Each kernel, with how many buffers it takes after its sm_arguments, and whether it works in
 * gangs.
 *
 * A gang is SM_GANG threads that share memory. A device may give it a group of fewer, any power of
 * two, whose threads then take its members in turn. */
#define SM_KERNELS(X)                                                                              \
    X(map_vector, 4, 0)                                                                            \
    X(apply_stencil, 2, 0)                                                                         \
    X(fuse_vectors, 13, 1)                                                                         \
    X(backproject_voxels, 3, 0)                                                                    \
    X(multiply_pairs, 3, 1)                                                                        \
    X(project_tiles, 4, 1)                                                                         \
    X(rule_for_tiles, 10, 1)                                                                       \
    X(backproject_tiles, 4, 1)                                                                     \
    X(gather_tiles, 8, 0)                                                                          \
    X(spread_lanes, 2, 0)                                                                          \
    X(gather_lanes, 2, 0)                                                                          \
    X(add_lists, 3, 0)                                                                             \
    X(rule_for_lanes, 9, 1)                                                                        \
    X(rule_for_rays, 11, 1)                                                                        \
    X(project_planar, 6, 0)                                                                        \
    X(backproject_planar, 6, 0)                                                                    \
    X(project_spatial, 11, 0)                                                                      \
    X(mark_bands, 2, 0)                                                                            \
    X(backproject_spatial, 11, 0)                                                                  \
    X(add_band, 3, 0)                                                                              \
    X(stand_columns, 2, 0)                                                                         \
    X(cast_on_layers, 7, 0)                                                                        \
    X(blur_layers, 4, 0)                                                                           \
    X(merge_layers, 4, 0)                                                                          \
    X(split_layers, 4, 0)                                                                          \
    X(cast_on_voxels, 6, 0)

#define SM_KERNEL_NUMBER(name, buffers, has_gangs) SM_KERNEL_##name,
enum { SM_KERNELS(SM_KERNEL_NUMBER) SM_KERNEL_COUNT };

enum {
    SM_MOST_BUFFERS = 13,
    SM_GANG = 128,
    SM_LANES = 8, /* that a thread keeps in registers */
    /* Sums are taken by at most this many gangs, whose results the host adds. */
    SM_SUM_GANGS = 2048,
    /* A 3D backprojection takes values in bands of this many binary orders of magnitude. */
    SM_BAND_BITS = 16,
    SM_BANDS = 17
};

/* A device batch of tiles is these arrays, of 4-byte elements; kernels_tiles.h explains them. */
enum {
    SM_JOBS,         /* [job]: tile, first gang, end gang, most shifts */
    SM_TILE_JOBS,    /* [tile + 1] */
    SM_GANGS,        /* [gang]: first row segment, first quad, first step */
    SM_STEPS,        /* for each gang: how many of its threads have a quad at each step, and 0 */
    SM_ROW_SEGMENTS, /* [row_segment]: row * 8 + sector */
    SM_ROWS,         /* [row]: the stored row; and 2 * shifts, plus 1 if a mirror lane is in use */
    SM_ROW_LISTS,    /* [row + 1], into the next */
    SM_SEGMENTS_OF_ROWS, /* row segment * 8 + sector */
    SM_PLACES,           /* [quad]: four 16-bit offsets in a tile, in bytes */
    SM_WEIGHTS,          /* [quad]: four floats */
    SM_DEVICE_BATCH_ARRAYS
};

/* The arrays of the fold's table. Those that it does not need start at 0. */
enum {
    SM_TO_ROW, /* [sector][lane], as in sm_lanes */
    SM_TO_TILE,
    SM_TARGETS,
    SM_SHIFTS,
    SM_SHIFT_STEPS,
    SM_SUBSET_OF_VIEW,
    SM_MEMBERS, /* as in sm_tiling */
    SM_HOMES,   /* [pixel]: plane tile * area + place */
    SM_FOLD_ARRAYS
};

/* The first argument of every kernel. Each uses the fields that it names. */
typedef struct {
    sm_long first_thread, threads;   /* the launch has those from the first up to `threads` */
    sm_long count;                   /* of the things that the threads share */
    sm_long first;                   /* ray of the subset, or column that a shift moves to */
    sm_long rows;                    /* of the matrix */
    int shared_bytes;                /* of a gang */
    int kept_sums;                   /* gangs whose sums are to be added to */
    int choice;                      /* a map, stencil, rule, model or band */
    int size[3], samples[3], slices; /* of the image */
    int views, detector_rows, bins, is_pet;
    int subset, first_view;
    /* Of the fold; `elements` has 4 bits for each. */
    int elements, order, order_bits, lanes, padding, shift, shift_planes;
    int area, depth_bits, plane_tiles; /* as in sm_tiling */
    int first_lane_group, lane_groups,
        shift_lane_groups; /* of this launch; and how many each shift has */
    int device_batch_rows, row_segments, adds;
    int device_batch[SM_DEVICE_BATCH_ARRAYS], fold[SM_FOLD_ARRAYS]; /* where each array starts */
    int model;
    int layers, span, margin, taps, blur_pitch; /* as in sm_spect_tables */
    int time_steps;                             /* as in sm_timing_table */
    float time_step;
    float alpha, beta;
    sm_coefficients fused;
} sm_arguments;

/* The place of a tile's first four lanes, in fours; the others lie 8 on. Neighbouring places so
 * fall in different banks of shared memory. */
#define SM_FOUR_OF(place) ((place) / 8 * 16 + (place) % 8)

#endif
