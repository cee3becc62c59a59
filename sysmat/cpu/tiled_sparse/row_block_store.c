#include "sysmat/cpu/tiled_sparse/row_block_store.h"

#include "sysmat/base/scratch_file.h"
#include "sysmat/base/tuning.h"

#include <omp.h>
#include <unistd.h>

/* Row blocks share large pieces of memory, which get huge pages. */
enum { SLAB_BYTES = 64 << 20, DECODING_BYTES_PER_WEIGHT = 32 };

/* Room for a resident row block, or NULL if that would pass the limit. */
static void *take_room(sm_context *context, sm_row_block_store *store, size_t bytes) {
    void *room = NULL;
    bytes = (bytes + 63) / 64 * 64;
#pragma omp critical(sm_row_block_store)
    if (store->used + (double)bytes <= store->limit) {
        if (bytes > store->slab_bytes) {
            double wanted = fmin(store->limit, store->expected) - store->used;
            store->slab_bytes = (size_t)fmax(fmin(wanted, SLAB_BYTES), (double)bytes);
            store->slab = sm_new(context, &store->pool, store->slab_bytes, char);
        }
        room = store->slab;
        if (room) {
            store->slab += bytes;
            store->slab_bytes -= bytes;
            store->used += (double)bytes;
        }
    }
    return room;
}

/* Keeps a row block in the scratch file. */
static bool spill_row_block(sm_context *context, sm_row_block_store *store, sm_row_block *row_block,
                            sm_builder *builder, size_t bytes) {
    char *memory = store->spill >= 0 ? sm_reserve(context, &builder->built, bytes, char) : NULL;
    if (!memory)
        return false;
    sm_tiled weights = sm_build_row_block(store->tiling, row_block, builder, memory);
    size_t offset = __atomic_fetch_add(&store->spilled, bytes, __ATOMIC_RELAXED);
    if (!sm_write_scratch(store->spill, offset, memory, bytes))
        return false;
    row_block->spilled = (sm_spilled){offset, bytes, (uintptr_t)memory, weights.count};
    return true;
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
        void *room = bytes ? take_room(context, store, bytes) : NULL;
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

static void divide_budget(sm_context *context, sm_row_block_store *store, const sm_row_blocks *plan,
                          double budget) {
    store->limit = budget;
    store->batch_streams = 4 * store->threads;
    while (store->batch_streams > 1 &&
           streaming_bytes(store, plan, store->batch_streams) > budget / 4)
        store->batch_streams -= store->batch_streams > store->threads ? store->threads : 1;
    if (streaming_bytes(store, plan, store->threads) <= budget)
        store->batch_streams = SM_MAX(store->batch_streams, store->threads);
    if (store->expected <= budget)
        return;
    double needed = streaming_bytes(store, plan, store->batch_streams);
    store->limit = fmax(budget - needed, 0);
    if (needed > budget)
        sm_note(context, "streaming holds at least one block, which takes about %s",
                sm_bytes_label(needed).text);
}

bool sm_row_block_store_open(sm_context *context, sm_row_block_store *store,
                             const sm_tiling *tiling, sm_row_blocks *plan, double budget,
                             bool keeps) {
    store->tiling = tiling;
    store->spill = -1;
    store->threads = sm_threads(context);
    for (int32_t at = 0; at < plan->count; at++)
        store->expected += plan->row_blocks[at].bytes;
    divide_budget(context, store, plan, budget);
    store->builders = sm_new(context, &store->pool, store->threads, sm_builder);
    store->staging_buffers =
        sm_new(context, &store->pool, 2 * store->batch_streams, sm_staging_buffer);
    for (int thread = 0; store->builders && thread < store->threads; thread++)
        store->builders[thread].reader.takes_any_order = !keeps && !tiling->has_runs;
    if (!sm_ok(context) || !keeps)
        return sm_ok(context);
    store->spill =
        store->limit < store->expected ? sm_open_scratch_file(store->expected - store->limit) : -1;
    atomic_bool is_full = store->limit == 0 && store->spill < 0;
#pragma omp parallel for schedule(dynamic) num_threads(store->threads)
    for (int32_t at = 0; at < plan->count; at++)
        if (!is_full && (at == 0 || plan->row_blocks[at].block != plan->row_blocks[at - 1].block) &&
            !(sm_progress(context, "loading", (double)at / plan->count) &&
              load_block(context, store, plan, at)))
            is_full = true;
    for (int thread = 0; thread < store->threads; thread++)
        sm_builder_free(&store->builders[thread]);
    store->batch_streams = is_full || store->spilled ? store->batch_streams : 0;
    return sm_progress(context, "loading", 1);
}

void sm_row_block_store_close(sm_row_block_store *store) {
    for (int thread = 0; store->builders && thread < store->threads; thread++)
        sm_builder_free(&store->builders[thread]);
    for (int staging = 0; store->staging_buffers && staging < 2 * store->batch_streams; staging++)
        sm_buffer_free(&store->staging_buffers[staging].memory);
    if (store->tiling && store->spill >= 0)
        close(store->spill);
    sm_pool_free(&store->pool);
}

static void read_back(sm_context *context, const sm_row_block_store *store, const sm_spilled *from,
                      sm_staging_buffer *staging) {
    char *memory = sm_reserve(context, &staging->memory, from->bytes, char);
    if (!memory || !sm_read_scratch(context, store->spill, from->offset, memory, from->bytes))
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
    if (row_block->spilled.bytes) {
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
