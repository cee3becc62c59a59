/* Row blocks: a block's rows in the form that the product kernels take.
 *
 * A row block holds those rows of one block whose lanes fall in the same subsets. Each row has a
 * slot, one float, for each of its shifts and each float of the pitch, in each lane group.
 *
 * Where a subset has few row blocks, each is cut into bands of neighbouring rows with about equal
 * work, so that many threads can project it. Within a chunk, the bands follow one another. */
#ifndef SYSMAT_CPU_TILED_SPARSE_ROW_BLOCK_H
#define SYSMAT_CPU_TILED_SPARSE_ROW_BLOCK_H

#include "sysmat/cpu/tiling.h"
#include "sysmat/operator/operator.h"
#include "sysmat/operator/weight_cache.h"

/* Where a band starts among its row block's rows and slots. */
typedef struct {
    int32_t row;
    uint32_t slot;
} sm_band_start;

/* Where a band starts within one chunk. */
typedef struct {
    uint32_t row_segment, quad;
} sm_band_cut;

/* A row block's weights, by tile, in one piece of memory. After the chunks come the tables of
 * sm_band_starts and sm_band_cuts. */
typedef struct {
    const sm_chunk *chunks; /* by ascending tile; NULL while the row block is not in memory */
    int32_t count;
} sm_tiled;

/* The same in a scratch file, if its piece is kept. */
typedef struct {
    sm_piece piece;
    size_t bytes;
    uintptr_t built_at; /* the address that its pointers count from */
    int32_t chunks;
} sm_spilled;

typedef struct {
    int64_t block;
    int32_t row_count, bands;
    int32_t *rows;                         /* within the block */
    int32_t subset_of[SM_MOST_FOLD_LANES]; /* for each lane of the fold; -1 if always idle */
    float *steps;             /* of each row, if its weights are narrow; set as it is built */
    size_t first_slot, slots; /* data vectors are [row_block][lane_group][slots] */
    double bytes;             /* of its weights, estimated */
    sm_tiled weights;
    sm_spilled spilled;
} sm_row_block;

/* [band + 1] */
static inline sm_band_start *sm_band_starts(const sm_tiled *weights) {
    return (sm_band_start *)(weights->chunks + weights->count);
}

/* [band + 1] */
static inline sm_band_cut *sm_band_cuts(const sm_tiled *weights, int32_t bands, int32_t chunk) {
    return (sm_band_cut *)(sm_band_starts(weights) + bands + 1) + (int64_t)chunk * (bands + 1);
}

typedef struct {
    sm_row_block *row_blocks; /* of this rank's blocks, in their order */
    int32_t count;
    size_t slots; /* in a data vector */
    sm_lists of_subset;
} sm_row_blocks;

/* Lays the row blocks out, without reading any weights. */
bool sm_plan_row_blocks(sm_context *context, sm_pool *pool, const sm_task *task,
                        const sm_tiling *tiling, sm_row_blocks *plan);

/* Copies between a data vector's slots and [slice][row]. */
void sm_fill_slots(const sm_tiling *tiling, const sm_row_block *row_block, const float *data,
                   float filler, float *slots);
void sm_drain_slots(const sm_tiling *tiling, const sm_row_block *row_block, const float *slots,
                    float *data);

/* One thread's storage for building row blocks. Starts as {0}. */
typedef struct {
    sm_reader reader;
    sm_buffer spots, counts, keys, row_segments, band_starts, built;
    /* From sm_measure_row_block, for sm_build_row_block: */
    const uint64_t *order;
    int64_t row_segment_count, quad_count;
    int32_t chunk_count;
} sm_builder;

/* Cuts a row block's rows, which builder->reader holds, into row segments. Returns the bytes that
 * they need, or 0 after an error. */
size_t sm_measure_row_block(sm_context *context, const sm_tiling *tiling,
                            const sm_row_block *row_block, sm_builder *builder);
/* Then writes them to `memory`. */
sm_tiled sm_build_row_block(const sm_tiling *tiling, const sm_row_block *row_block,
                            const sm_builder *builder, void *memory);
void sm_builder_free(sm_builder *builder);

/* The chunk for a tile, or NULL. */
const sm_chunk *sm_find_chunk(const sm_tiled *weights, int tile);

#endif
