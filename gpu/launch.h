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
    X(backproject_tiles, 3, 1)                                                                     \
    X(gather_tiles, 8, 0)                                                                          \
    X(spread_lanes, 2, 0)                                                                          \
    X(gather_lanes, 2, 0)                                                                          \
    X(add_lists, 3, 0)                                                                             \
    X(rule_for_lanes, 9, 1)                                                                        \
    X(rule_for_rays, 11, 1)                                                                        \
    X(project_planar, 5, 0)                                                                        \
    X(backproject_planar, 6, 0)                                                                    \
    X(project_footprints, 6, 0)                                                                    \
    X(backproject_footprints, 6, 0)                                                                \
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
    SM_LANES = 8,      /* that a thread keeps in registers */
    SM_VOXEL_RUN = 32, /* voxels along z that a thread of an analytic method has */
    /* A thread's patch of the detector in a projection of footprints, and its voxels back. */
    SM_FOOTPRINT_BINS = 4,
    SM_FOOTPRINT_ROWS = 24,
    SM_FOOTPRINT_PLANES = 32,
    /* Sums are taken by at most this many gangs, whose results the host adds. */
    SM_SUM_GANGS = 2048,
    /* A 3D backprojection takes values in bands of this many binary orders of magnitude. */
    SM_BAND_BITS = 16,
    SM_BANDS = 17
};

/* The `choice` of backproject_voxels. */
enum { SM_STACK_OF_SLICES, SM_UPRIGHT_VOLUME, SM_TILTED_VOLUME };

/* ---- Tiles; kernels_tiles.h explains the words ---- */

enum {
    SM_QUAD = 4,
    SM_CELL_BYTES = 4 * SM_LANES,
    SM_TILE_CELL_BITS = 10, /* of a cell's number */
    SM_CELL_BANKS = 4,      /* a cell's bank is its number modulo this */
    /* The first flags for exchanging the two halves of the lanes, the pairs in each half, and the
     * lanes in each pair. */
    SM_EXCHANGE_HALVES = 1,
    SM_EXCHANGE_PAIRS = 2,
    SM_EXCHANGE_LANES = 8,
    SM_EXCHANGE_BITS = 7
};

/* The half of a cell that a member of a gang takes first. */
#define SM_FIRST_HALF(member) ((member) / SM_CELL_BANKS % 2)

/* These are aligned so that one load fetches each. */
typedef struct __attribute__((aligned(16))) {
    int tile, first_gang, end_gang;
    int shifts; /* the most of any row */
} sm_device_job;

typedef struct __attribute__((aligned(16))) {
    int first_segment, first_quad;
    int reach; /* as far as that of any of its rows */
    unsigned short members, steps;
} sm_device_gang;

typedef struct __attribute__((aligned(8))) {
    unsigned row_and_exchanges; /* the row in the device batch, above SM_EXCHANGE_BITS */
    int part;                   /* where its projection goes */
} sm_segment_head;

typedef struct __attribute__((aligned(16))) {
    int stored;
    int reach;      /* 2 * shifts, plus 1 if a mirror lane is in use */
    int first_part; /* its parts end where the next row's begin */
    float unit;     /* of its weights */
} sm_device_row;

typedef struct __attribute__((aligned(8))) {
    int plane_tile;
    unsigned short orbit; /* its place in a plane of that tile */
    unsigned short lanes; /* a bit for each lane that is this pixel; then the same for the twin */
} sm_pixel_home;

/* A device batch of tiles is these arrays. */
enum {
    SM_JOBS,           /* [job]: sm_device_job, by tile and then by falling shifts */
    SM_TILE_JOBS,      /* [tile + 1]: the first job */
    SM_GANGS,          /* [gang]: sm_device_gang */
    SM_ROW_SEGMENTS,   /* [row segment]: sm_segment_head */
    SM_ROWS,           /* [row + 1]: sm_device_row */
    SM_LOW_CELL_BITS,  /* [quad]: 32 of the 40 bits of its cells. A gang's quads are [step][member]
                        */
    SM_HIGH_CELL_BITS, /* [quad]: a byte with the rest */
    SM_WEIGHTS,        /* [quad]: four floats or, if narrow, four 16-bit integers */
    SM_DEVICE_BATCH_ARRAYS
};

/* The arrays of the fold's table. Those that it does not need start at 0. */
enum {
    SM_TARGETS,
    SM_SHIFTS,
    SM_SHIFT_STEPS,
    SM_SUBSET_OF_VIEW,
    SM_MEMBERS, /* as in sm_tiling */
    SM_CELLS,   /* [place]: its cell; which is also each cell's place */
    SM_HOMES,   /* [pixel]: sm_pixel_home */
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
    int area, width, depth_bits, plane_tiles; /* as in sm_tiling */
    int first_lane_group, lane_groups,
        shift_lane_groups; /* of this launch; and how many each shift has */
    int device_batch_rows, row_segments, adds;
    int is_narrow;                                                  /* the weights are 16-bit */
    int device_batch[SM_DEVICE_BATCH_ARRAYS], fold[SM_FOLD_ARRAYS]; /* where each array starts */
    int model;
    int layers, span, margin, taps, blur_pitch; /* as in sm_spect_tables */
    int time_steps;                             /* as in sm_timing_table */
    float time_step;
    float alpha, beta;
    sm_coefficients fused;
} sm_arguments;

#endif
