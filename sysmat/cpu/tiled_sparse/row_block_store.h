/* Keeps as many row blocks in memory as the budget allows, and the rest in a scratch file. With no
 * room for that, it decodes and builds them again for each pass.
 */
#ifndef SYSMAT_CPU_TILED_SPARSE_ROW_BLOCK_STORE_H
#define SYSMAT_CPU_TILED_SPARSE_ROW_BLOCK_STORE_H

#include "sysmat/cpu/tiled_sparse/row_block.h"

/* A streamed row block's weights, while a batch uses them. */
typedef struct {
    sm_buffer memory;
    sm_tiled weights;
} sm_staging_buffer;

typedef struct {
    sm_pool pool;
    const sm_tiling *tiling;
    int threads;
    sm_builder *builders; /* one for each thread */
    int batch_streams;    /* the most streamed row blocks in a batch; 0 if all are resident */
    sm_staging_buffer
        *staging_buffers; /* [2][batch_streams]: one batch computes while the next is decoded */
    sm_weight_cache cache;
} sm_row_block_store;

/* Loads the resident row blocks, within `budget` bytes. Unless it `keeps` any, each pass builds
 * them all. */
bool sm_row_block_store_open(sm_context *context, sm_row_block_store *store,
                             const sm_tiling *tiling, sm_row_blocks *plan, double budget,
                             bool keeps);
void sm_row_block_store_close(sm_row_block_store *store);

/* Brings a row block into a staging buffer, on the calling thread. After an error the staging
 * buffer is empty. */
void sm_stream_row_block(sm_context *context, sm_row_block_store *store,
                         const sm_row_block *row_block, sm_staging_buffer *staging);

#endif
