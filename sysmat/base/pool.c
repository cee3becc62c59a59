#include "sysmat/base/pool.h"

#include "sysmat/base/numa.h"
#include "sysmat/base/platform.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { LINE = 64, HUGE_PAGE = 2 << 20, ALWAYS_FITS = 16 << 20 };

static void *out_of_memory(sm_context *context, size_t count, size_t size) {
    sm_set_error(context, SYSMAT_ERROR_MEMORY, "out of memory: could not get %s",
                 sm_bytes_label((double)count * (double)size).text);
    return NULL;
}

void *sm_allocate(sm_context *context, sm_pool *pool, size_t count, size_t size) {
    if (!sm_ok(context))
        return NULL;
    if (count > (SIZE_MAX / 4) / size)
        return out_of_memory(context, count, size);
    size_t bytes = count * size;
    size_t alignment = bytes >= HUGE_PAGE ? HUGE_PAGE : LINE;
    void **link = calloc(1, sizeof(void *) + alignment + bytes);
    if (!link)
        return out_of_memory(context, count, size);
    *link = __atomic_exchange_n(&pool->newest, (void *)link, __ATOMIC_ACQ_REL);
    char *start = (char *)(link + 1);
    start += -(uintptr_t)start & (alignment - 1);
    if (alignment == HUGE_PAGE)
        sm_ask_for_huge_pages(start, bytes - bytes % HUGE_PAGE);
    if (alignment == HUGE_PAGE && context->threads != 1)
        sm_interleave_pages(start, bytes, sm_own_numa_nodes());
    return start;
}

void sm_pool_free(sm_pool *pool) {
    void **link = pool->newest;
    pool->newest = NULL;
    while (link) {
        void **older = *link;
        free(link);
        link = older;
    }
}

void *sm_allocate_owner(sm_context *context, size_t size, size_t pool_offset) {
    sm_pool pool = {0};
    char *owner = sm_allocate(context, &pool, 1, size);
    if (owner)
        memcpy(owner + pool_offset, &pool, sizeof pool);
    return owner;
}

void *sm_buffer_reserve(sm_context *context, sm_buffer *buffer, size_t count, size_t size) {
    if (!sm_ok(context))
        return NULL;
    if (count > (SIZE_MAX / 4) / size)
        return out_of_memory(context, count, size);
    if (count * size > buffer->capacity || !buffer->bytes) {
        size_t capacity = SM_MAX(count * size, buffer->capacity + buffer->capacity / 2) + LINE;
        void *bytes = realloc(buffer->bytes, capacity);
        if (!bytes)
            return out_of_memory(context, count, size);
        *buffer = (sm_buffer){bytes, capacity};
    }
    return buffer->bytes;
}

void sm_buffer_free(sm_buffer *buffer) {
    free(buffer->bytes);
    *buffer = (sm_buffer){0};
}

bool sm_require_memory(sm_context *context, double bytes, const char *purpose) {
    double available = bytes < ALWAYS_FITS ? INFINITY : sm_memory_available();
    if (bytes > available)
        return sm_fail(context, SYSMAT_ERROR_MEMORY, "%s needs %s of memory, and %s is available",
                       purpose, sm_bytes_label(bytes).text, sm_bytes_label(available).text);
    return sm_ok(context);
}
