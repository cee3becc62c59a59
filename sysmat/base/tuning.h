/* Every number that was chosen by measuring. None of them changes which matrix is computed. */
#ifndef SYSMAT_TUNING_H
#define SYSMAT_TUNING_H

enum {
    /* Blocks aim at this many weights; views with fewer than the least are merged. */
    SM_BLOCK_WEIGHTS = 300000,
    SM_BLOCK_LEAST_WEIGHTS = 4000,
    SM_BLOCK_MOST_ROWS = 65536,
    SM_ZSTD_LEVEL = 1,

    /* The most floats that sit side by side at one pixel: symmetries times slices. */
    SM_MOST_LANES = 64,
    /* Bytes in an image tile: with one vector a pixel, with more, and for a 3D image. */
    SM_TILE_BYTES_NARROW = 60 << 10,
    SM_TILE_BYTES_WIDE = 128 << 10,
    SM_TILE_BYTES_VOLUME = 300 << 10,
    SM_TILE_DEPTH = 5,
    /* Tiles shrink until there are this many for threads to share, down to the first edge; or to
     * the second, if they hold every plane. */
    SM_TILE_LEAST_COUNT = 60,
    SM_TILE_LEAST_EDGE = 11,
    SM_TILE_LEAST_DEEP_EDGE = 5,
    /* The bands that a subset's rows are cut into, unless one would have fewer multiply-adds than
     * the second. */
    SM_SUBSET_BANDS = 96,
    SM_BAND_LEAST_WORK = 1 << 16,

    /* Bytes of projections, for each thread, that are made before they are backprojected. */
    SM_BATCH_BYTES = 8 << 20,
    /* Row blocks that one thread projects together, unless that would leave it fewer groups than
     * this.
     */
    SM_GROUP_ROW_BLOCKS = 8,
    SM_GROUPS_PER_THREAD = 4,
    /* Patches: the most vectors at a pixel; the slots of a batch, and its least views; and the
     * views that a thread projects while it has a tile in cache. */
    SM_PATCH_VECTORS = 4,
    SM_PATCH_BATCH_BYTES = 8 << 20,
    SM_PATCH_BATCH_VIEWS = 64,
    SM_PATCH_BUNDLE_VIEWS = 32,
    /* A separable cone: the views that make the cost of turning a tile small; and the most views
     * of a batch, and its bytes unless the image has four times as many. */
    SM_COLUMN_BUNDLE_VIEWS = 12,
    SM_COLUMN_BATCH_VIEWS = 96,
    SM_COLUMN_BATCH_BYTES = 128 << 20,
    /* Block-sparse rows. A smaller matrix stays in cache anyway. They pay from so many weights in
     * ten octets, where a row and an octet of the packed image cost so many octets more. */
    SM_BSR_LEAST_WEIGHTS = 1 << 18,
    SM_BSR_LEAST_TENFOLD_FILL = 15,
    SM_BSR_ROW_COST = 2,
    SM_BSR_PACKING_COST = 8,
    /* The groups of a subset, unless their size would pass these; and the octets of a bundle. */
    SM_BSR_GROUPS = 64,
    SM_BSR_GROUP_LEAST_ROWS = 12,
    SM_BSR_GROUP_LEAST_OCTETS = 4096,
    SM_BSR_GROUP_MOST_OCTETS = 1 << 19,
    SM_BSR_BUNDLE_OCTETS = 1024,
    /* Fewer slices than this go one by one. */
    SM_BSR_LEAST_LANES = 4,
    /* The search for an order of columns: the rows that it samples for each, from so many blocks
     * at most; its steps; the fill that makes it needless; and the fill that must be within reach
     * for it to begin. */
    SM_ORDER_ROWS_PER_COLUMN = 64,
    SM_ORDER_BLOCKS = 512,
    SM_ORDER_STEPS = 3,
    SM_ORDER_GOOD_FILL = 3,
    SM_ORDER_LEAST_PROMISE = 4,
    /* A slab of a stack takes about this much memory, or has this many slices if they take more. */
    SM_SLAB_BYTES = 400 << 20,
    SM_SLAB_SLICES = 16,
    /* Shorter vectors are not worth a parallel region. */
    SM_PARALLEL_LENGTH = 1 << 15,

    /* On a GPU, chosen by counts alone: the weights of a device batch, and of one that streams; the
     * places of a tile; the jobs that fill a large card; and the bytes of a
     * round's parts. */
    SM_DEVICE_BATCH_WEIGHTS = 64 << 20,
    SM_STREAMED_WEIGHTS = 8 << 20,
    SM_MOST_TILE_PLACES = 1024,
    SM_DEVICE_JOBS = 1568,
    SM_ROUND_BYTES = 768 << 20,
    /* Events that are read at once. */
    SM_EVENT_BATCH = 1 << 19,
    /* Those that a thread projects together. */
    SM_EVENT_PIECE = 1 << 11,
    /* Rays that a GPU traces in one launch. */
    SM_RAY_BATCH = 1 << 20,
    /* The floats of the SPECT layers that it fills in one. */
    SM_LAYER_FLOATS = 8 << 20
};

/* A slab of a volume takes about this much memory. */
#define SM_VOLUME_SLAB_BYTES 4e9

/* Doubling the lanes must shrink the stored matrix by more than this factor. */
#define SM_LANE_PENALTY 1.3

/* The share of free memory that a matrix may take before it streams. */
#define SM_MEMORY_SHARE 0.7

#endif
