#include "sysmat/cpu/panel_store.h"

#include "sysmat/base/scratch_file.h"
#include "sysmat/base/tuning.h"

#include <omp.h>
#include <unistd.h>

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

/* Keeps a panel in the scratch file. */
static bool spill_panel(sm_context *context, sm_panel_store *store, sm_panel *panel,
                        sm_builder *builder, size_t bytes) {
    char *memory = store->spill >= 0 ? sm_reserve(context, &builder->built, bytes, char) : NULL;
    if (!memory)
        return false;
    sm_tiled weights = sm_build_panel(store->tiling, panel, builder, memory);
    size_t offset = __atomic_fetch_add(&store->spilled, bytes, __ATOMIC_RELAXED);
    if (!sm_write_scratch(store->spill, offset, memory, bytes))
        return false;
    panel->spilled = (sm_spilled){offset, bytes, (uintptr_t)memory, weights.count};
    return true;
}

/* Loads the panels of the block that starts at panel `first`. False once they fit nowhere. */
static bool load_block(sm_context *context, sm_panel_store *store, sm_panels *plan, int32_t first) {
    sm_builder *builder = &store->builders[omp_get_thread_num()];
    int64_t block = plan->panels[first].block;
    if (!sm_read_rows(context, store->tiling->matrix, block, &builder->reader))
        return false;
    for (int32_t at = first; at < plan->count && plan->panels[at].block == block; at++) {
        sm_panel *panel = &plan->panels[at];
        size_t bytes = sm_measure_panel(context, store->tiling, panel, builder);
        void *room = bytes ? take_room(context, store, bytes) : NULL;
        if (room)
            panel->weights = sm_build_panel(store->tiling, panel, builder, room);
        else if (!bytes || !spill_panel(context, store, panel, builder, bytes))
            return false;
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

bool sm_panel_store_open(sm_context *context, sm_panel_store *store, const sm_tiling *tiling,
                         sm_panels *plan, double budget, bool keeps) {
    store->tiling = tiling;
    store->spill = -1;
    store->threads = sm_threads(context);
    for (int32_t at = 0; at < plan->count; at++)
        store->expected += plan->panels[at].bytes;
    divide_budget(context, store, plan, budget);
    store->builders = sm_new(context, &store->pool, store->threads, sm_builder);
    store->bays = sm_new(context, &store->pool, 2 * store->batch_streams, sm_bay);
    for (int thread = 0; store->builders && thread < store->threads; thread++)
        store->builders[thread].reader.takes_any_order = !keeps && !tiling->has_runs;
    if (!sm_ok(context) || !keeps)
        return sm_ok(context);
    store->spill =
        store->limit < store->expected ? sm_open_scratch_file(store->expected - store->limit) : -1;
    atomic_bool is_full = store->limit == 0 && store->spill < 0;
#pragma omp parallel for schedule(dynamic) num_threads(store->threads)
    for (int32_t at = 0; at < plan->count; at++)
        if (!is_full && (at == 0 || plan->panels[at].block != plan->panels[at - 1].block) &&
            !(sm_progress(context, "loading", (double)at / plan->count) &&
              load_block(context, store, plan, at)))
            is_full = true;
    for (int thread = 0; thread < store->threads; thread++)
        sm_builder_free(&store->builders[thread]);
    store->batch_streams = is_full || store->spilled ? store->batch_streams : 0;
    return sm_progress(context, "loading", 1);
}

void sm_panel_store_close(sm_panel_store *store) {
    for (int thread = 0; store->builders && thread < store->threads; thread++)
        sm_builder_free(&store->builders[thread]);
    for (int bay = 0; store->bays && bay < 2 * store->batch_streams; bay++)
        sm_buffer_free(&store->bays[bay].memory);
    if (store->tiling && store->spill >= 0)
        close(store->spill);
    sm_pool_free(&store->pool);
}

static void read_back(sm_context *context, const sm_panel_store *store, const sm_spilled *from,
                      sm_bay *bay) {
    char *memory = sm_reserve(context, &bay->memory, from->bytes, char);
    if (!memory || !sm_read_scratch(context, store->spill, from->offset, memory, from->bytes))
        return;
    sm_chunk *chunks = bay->memory.bytes;
    for (int32_t i = 0; i < from->chunks; i++) {
        chunks[i].stretches =
            (const sm_stretch *)(memory + ((uintptr_t)chunks[i].stretches - from->built_at));
        chunks[i].quads = memory + ((uintptr_t)chunks[i].quads - from->built_at);
    }
    bay->weights = (sm_tiled){chunks, from->chunks};
}

void sm_stream_panel(sm_context *context, sm_panel_store *store, const sm_panel *panel,
                     sm_bay *bay) {
    sm_builder *builder = &store->builders[omp_get_thread_num()];
    bay->weights = (sm_tiled){0};
    if (panel->spilled.bytes) {
        read_back(context, store, &panel->spilled, bay);
        return;
    }
    if (!sm_read_rows(context, store->tiling->matrix, panel->block, &builder->reader))
        return;
    size_t bytes = sm_measure_panel(context, store->tiling, panel, builder);
    if (sm_reserve(context, &bay->memory, bytes, char))
        bay->weights = sm_build_panel(store->tiling, panel, builder, bay->memory.bytes);
}
