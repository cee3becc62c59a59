#include "sysmat/cpu/tiled_sparse/row_block_store.h"

#include "sysmat/base/tuning.h"

#include <omp.h>

enum { DECODING_BYTES_PER_WEIGHT = 32 };

/* Keeps a row block in the scratch file. */
static bool spill_row_block(sm_context *context, sm_row_block_store *store, sm_row_block *row_block,
                            sm_builder *builder, size_t bytes) {
    char *memory =
        sm_can_spill(&store->cache) ? sm_reserve(context, &builder->built, bytes, char) : NULL;
    if (!memory)
        return false;
    sm_tiled weights = sm_build_row_block(store->tiling, row_block, builder, memory);
    sm_piece piece = sm_spill_piece(&store->cache, memory, bytes);
    row_block->spilled = (sm_spilled){piece, bytes, (uintptr_t)memory, weights.count};
    return sm_is_kept(piece);
}

/* Loads the row blocks of the block that starts at row block `first`. False once they fit nowhere.
 */
static bool load_block(sm_context *context, sm_row_block_store *store, sm_row_blocks *plan,
                       int32_t first) {
    sm_builder *builder = &store->builders[omp_get_thread_num()];
    int64_t block = plan->row_blocks[first].block;
    if (!sm_read_rows(context, store->tiling->matrix, block, &builder->reader))
        return false;
    for (int32_t at = first; at < plan->count && plan->row_blocks[at].block == block; at++) {
        sm_row_block *row_block = &plan->row_blocks[at];
        size_t bytes = sm_measure_row_block(context, store->tiling, row_block, builder);
        void *room = bytes ? sm_hold_piece(context, &store->cache, bytes) : NULL;
        if (room)
            row_block->weights = sm_build_row_block(store->tiling, row_block, builder, room);
        else if (!bytes || !spill_row_block(context, store, row_block, builder, bytes))
            return false;
    }
    return true;
}

/* What streaming holds at once: two batches, and each thread's block as it is decoded. */
static double streaming_bytes(const sm_row_block_store *store, const sm_row_blocks *plan,
                              int streams) {
    double row_block = 0, block = 0;
    for (int32_t at = 0; at < plan->count; at++) {
        row_block = fmax(row_block, plan->row_blocks[at].bytes);
        block =
            fmax(block, (double)store->tiling->matrix->blocks[plan->row_blocks[at].block].entries);
    }
    return streams * 2 * row_block +
           SM_MIN(streams, store->threads) * DECODING_BYTES_PER_WEIGHT * block;
}

/* Sets the size of a batch, and returns what is left of the budget for resident row blocks. */
static double divide_budget(sm_context *context, sm_row_block_store *store,
                            const sm_row_blocks *plan, double budget, double expected) {
    store->batch_streams = 4 * store->threads;
    while (store->batch_streams > 1 &&
           streaming_bytes(store, plan, store->batch_streams) > budget / 4)
        store->batch_streams -= store->batch_streams > store->threads ? store->threads : 1;
    if (streaming_bytes(store, plan, store->threads) <= budget)
        store->batch_streams = SM_MAX(store->batch_streams, store->threads);
    if (expected <= budget)
        return budget;
    double needed = streaming_bytes(store, plan, store->batch_streams);

    if (needed > budget)
        sm_note(context, "streaming holds at least one block, which takes about %s",
                sm_bytes_label(needed).text);
    return fmax(budget - needed, 0);
}

bool sm_row_block_store_open(sm_context *context, sm_row_block_store *store,
                             const sm_tiling *tiling, sm_row_blocks *plan, double budget,
                             bool keeps) {
    store->tiling = tiling;
    double expected = 0;
    store->threads = sm_threads(context);
    for (int32_t at = 0; at < plan->count; at++)
        expected += plan->row_blocks[at].bytes;
    store->cache =
        sm_new_weight_cache(divide_budget(context, store, plan, budget, expected), expected);
    store->builders = sm_new(context, &store->pool, store->threads, sm_builder);
    store->staging_buffers =
        sm_new(context, &store->pool, 2 * store->batch_streams, sm_staging_buffer);
    for (int thread = 0; store->builders && thread < store->threads; thread++)
        store->builders[thread].reader.takes_any_order = !keeps && !tiling->has_runs;
    if (!sm_ok(context) || !keeps)
        return sm_ok(context);
    atomic_bool is_full = store->cache.limit == 0 && !sm_can_spill(&store->cache);
#pragma omp parallel num_threads(store->threads)
    {
#pragma omp for schedule(dynamic) nowait
        for (int32_t at = 0; at < plan->count; at++)
            if (!is_full &&
                (at == 0 || plan->row_blocks[at].block != plan->row_blocks[at - 1].block) &&
                !(sm_progress(context, "loading", (double)at / plan->count) &&
                  load_block(context, store, plan, at)))
                is_full = true;
        sm_builder_free(&store->builders[omp_get_thread_num()]);
    }
    store->batch_streams = is_full || store->cache.spilled_bytes ? store->batch_streams : 0;
    return sm_progress(context, "loading", 1);
}

void sm_row_block_store_close(sm_row_block_store *store) {
    for (int thread = 0; store->builders && thread < store->threads; thread++)
        sm_builder_free(&store->builders[thread]);
    for (int staging = 0; store->staging_buffers && staging < 2 * store->batch_streams; staging++)
        sm_buffer_free(&store->staging_buffers[staging].memory);
    sm_close_weight_cache(&store->cache);
    sm_pool_free(&store->pool);
}

static void read_back(sm_context *context, const sm_row_block_store *store, const sm_spilled *from,
                      sm_staging_buffer *staging) {
    char *memory = sm_reserve(context, &staging->memory, from->bytes, char);
    if (!memory || !sm_fetch_piece(context, &store->cache, from->piece, 0, from->bytes, memory))
        return;
    sm_chunk *chunks = staging->memory.bytes;
    for (int32_t i = 0; i < from->chunks; i++) {
        chunks[i].row_segments =
            (const sm_row_segment *)(memory + ((uintptr_t)chunks[i].row_segments - from->built_at));
        chunks[i].quads = memory + ((uintptr_t)chunks[i].quads - from->built_at);
    }
    staging->weights = (sm_tiled){chunks, from->chunks};
}

void sm_stream_row_block(sm_context *context, sm_row_block_store *store,
                         const sm_row_block *row_block, sm_staging_buffer *staging) {
    sm_builder *builder = &store->builders[omp_get_thread_num()];
    staging->weights = (sm_tiled){0};
    if (sm_is_kept(row_block->spilled.piece)) {
        read_back(context, store, &row_block->spilled, staging);
        return;
    }
    if (!sm_read_rows(context, store->tiling->matrix, row_block->block, &builder->reader))
        return;
    size_t bytes = sm_measure_row_block(context, store->tiling, row_block, builder);
    if (sm_reserve(context, &staging->memory, bytes, char))
        staging->weights =
            sm_build_row_block(store->tiling, row_block, builder, staging->memory.bytes);
}
