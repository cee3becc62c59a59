#include "sysmat/operator/weight_cache.h"

#include "sysmat/base/scratch_file.h"

#include <math.h>
#include <string.h>
#include <unistd.h>

/* Pieces share large allocations, which get huge pages. Each starts on a cache line. */
enum { ALLOCATION_BYTES = 64 << 20, ALIGNMENT = 64 };

void sm_close_weight_cache(sm_weight_cache *cache) {
    if (cache->scratch == SM_SCRATCH_OPEN)
        close(cache->descriptor);
    sm_pool_free(&cache->pool);
    *cache = (sm_weight_cache){0};
}

static void *take_memory(sm_context *context, sm_weight_cache *cache, size_t bytes) {
    if (cache->held_bytes + (double)bytes > cache->limit)
        return NULL;
    size_t padded = (bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    if (!cache->free_memory || padded > cache->free_bytes) {
        double to_come = fmin(cache->limit, cache->expected) - cache->held_bytes;
        cache->free_bytes = (size_t)fmax(fmin(to_come, ALLOCATION_BYTES), (double)padded);
        cache->free_memory = sm_new(context, &cache->pool, cache->free_bytes, char);
    }
    char *memory = cache->free_memory;
    if (memory) {
        cache->free_memory += padded;
        cache->free_bytes -= padded;
        cache->held_bytes += (double)padded;
    }
    return memory;
}

void *sm_hold_piece(sm_context *context, sm_weight_cache *cache, size_t bytes) {
    void *memory = NULL;
#pragma omp critical(sm_weight_cache)
    memory = take_memory(context, cache, bytes);
    return memory;
}

bool sm_can_spill(sm_weight_cache *cache) {
    bool is_open = false;
#pragma omp critical(sm_weight_cache)
    {
        if (cache->scratch == SM_SCRATCH_UNTRIED) {
            cache->descriptor = sm_open_scratch_file(fmax(cache->expected - cache->limit, 0));
            cache->scratch = cache->descriptor >= 0 ? SM_SCRATCH_OPEN : SM_SCRATCH_UNAVAILABLE;
        }
        is_open = cache->scratch == SM_SCRATCH_OPEN;
    }
    return is_open;
}

sm_piece sm_spill_piece(sm_weight_cache *cache, const void *built, size_t bytes) {
    if (!sm_can_spill(cache))
        return (sm_piece){0};
    size_t offset = __atomic_fetch_add(&cache->spilled_bytes, bytes, __ATOMIC_RELAXED);
    if (!sm_write_scratch(cache->descriptor, offset, built, bytes))
        return (sm_piece){0};
    return (sm_piece){.is_spilled = true, .offset = offset};
}

sm_piece sm_keep_piece(sm_context *context, sm_weight_cache *cache, const void *built,
                       size_t bytes) {
    char *memory = sm_hold_piece(context, cache, bytes);
    if (!memory)
        return sm_spill_piece(cache, built, bytes);
    memcpy(memory, built, bytes);
    return (sm_piece){.memory = memory};
}

const void *sm_fetch_piece(sm_context *context, const sm_weight_cache *cache, sm_piece piece,
                           size_t start, size_t bytes, void *buffer) {
    if (piece.memory)
        return piece.memory + start;
    if (!sm_read_scratch(context, cache->descriptor, piece.offset + start, buffer, bytes))
        return NULL;
    return buffer;
}
