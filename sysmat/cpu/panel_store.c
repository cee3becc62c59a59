#include "sysmat/cpu/panel_store.h"

#include "sysmat/base/tuning.h"

#include <omp.h>

/* Panels share large pieces of memory, which get huge pages. */
enum { SLAB_BYTES = 64 << 20, DECODING_BYTES_PER_WEIGHT = 32 };

/* Room for a resident panel, or NULL if that would pass the limit. */
static void *take_room(sm_context *context, sm_panel_store *store, size_t bytes) {
    void *room = NULL;
    bytes = (bytes + 63) / 64 * 64;
#pragma omp critical(sm_panel_store)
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

/* Loads the panels of the block that starts at panel `first`. False once they no longer fit. */
static bool load_block(sm_context *context, sm_panel_store *store, sm_panels *plan, int32_t first) {
    sm_builder *builder = &store->builders[omp_get_thread_num()];
    int64_t block = plan->panels[first].block;
    if (!sm_read_rows(context, store->tiling->matrix, block, &builder->reader))
        return false;
    for (int32_t at = first; at < plan->count && plan->panels[at].block == block; at++) {
        sm_panel *panel = &plan->panels[at];
        size_t bytes = sm_measure_panel(context, store->tiling, panel, builder);
        void *room = bytes ? take_room(context, store, bytes) : NULL;
        if (!room)
            return false;
        panel->weights = sm_build_panel(store->tiling, panel, builder, room);
    }
    return true;
}

/* What streaming holds at once: two batches, and each thread's block as it is decoded. */
static double streaming_bytes(const sm_panel_store *store, const sm_panels *plan, int streams) {
    double panel = 0, block = 0;
    for (int32_t at = 0; at < plan->count; at++) {
        panel = fmax(panel, plan->panels[at].bytes);
        block = fmax(block, (double)store->tiling->matrix->blocks[plan->panels[at].block].entries);
    }
    return streams * 2 * panel +
           SM_MIN(streams, store->threads) * DECODING_BYTES_PER_WEIGHT * block;
}

static void divide_budget(sm_context *context, sm_panel_store *store, const sm_panels *plan,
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

bool sm_panel_store_open(sm_context *context, sm_panel_store *store, const sm_task *task,
                         const sm_tiling *tiling, sm_panels *plan, double other_bytes) {
    store->tiling = tiling;
    store->threads = sm_threads(context);
    for (int32_t at = 0; at < plan->count; at++)
        store->expected += plan->panels[at].bytes;
    double free_share = SM_MEMORY_SHARE * (sm_memory_available() - other_bytes) / sm_ranks(context);
    divide_budget(context, store, plan, sm_number_or(task->backend.memory, fmax(free_share, 1)));
    store->builders = sm_new(context, &store->pool, store->threads, sm_builder);
    store->bays = sm_new(context, &store->pool, 2 * store->batch_streams, sm_bay);
    if (!sm_ok(context))
        return false;
    atomic_bool is_full = store->limit == 0;
#pragma omp parallel for schedule(dynamic) num_threads(store->threads)
    for (int32_t at = 0; at < plan->count; at++)
        if (!is_full && (at == 0 || plan->panels[at].block != plan->panels[at - 1].block) &&
            !(sm_progress(context, "loading", (double)at / plan->count) &&
              load_block(context, store, plan, at)))
            is_full = true;
    for (int thread = 0; thread < store->threads; thread++)
        sm_builder_free(&store->builders[thread]);
    store->batch_streams = is_full ? store->batch_streams : 0;
    return sm_progress(context, "loading", 1);
}

void sm_panel_store_close(sm_panel_store *store) {
    for (int thread = 0; store->builders && thread < store->threads; thread++)
        sm_builder_free(&store->builders[thread]);
    for (int bay = 0; store->bays && bay < 2 * store->batch_streams; bay++)
        sm_buffer_free(&store->bays[bay].memory);
    sm_pool_free(&store->pool);
}

void sm_stream_panel(sm_context *context, sm_panel_store *store, const sm_panel *panel,
                     sm_bay *bay) {
    sm_builder *builder = &store->builders[omp_get_thread_num()];
    bay->weights = (sm_tiled){0};
    if (!sm_read_rows(context, store->tiling->matrix, panel->block, &builder->reader))
        return;
    size_t bytes = sm_measure_panel(context, store->tiling, panel, builder);
    if (sm_reserve(context, &bay->memory, bytes, char))
        bay->weights = sm_build_panel(store->tiling, panel, builder, bay->memory.bytes);
}
