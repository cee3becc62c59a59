/* Allocation. A pool frees all that came from it at once, which gives each owner one clean-up
 * path. Every function returns NULL, with an error set, on failure or after an earlier error. */
#ifndef SYSMAT_POOL_H
#define SYSMAT_POOL_H

#include "sysmat/base/context.h"
#include "sysmat/base/machine.h"

/* Starts as {0}. Threads may allocate from one pool together. */
typedef struct {
    void *newest;
} sm_pool;

/* Zeroed, and aligned to a cache line. */
void *sm_allocate(sm_context *context, sm_pool *pool, size_t count, size_t size);
#define sm_new(context, pool, count, type)                                                         \
    ((type *)sm_allocate(context, pool, (size_t)(count), sizeof(type)))

/* The pool itself may live inside one of its allocations. */
void sm_pool_free(sm_pool *pool);

/* A zeroed struct that begins its own pool, which must be the member at `pool_offset`. */
void *sm_allocate_owner(sm_context *context, size_t size, size_t pool_offset);
#define sm_new_owner(context, type)                                                                \
    ((type *)sm_allocate_owner(context, sizeof(type), offsetof(type, pool)))

/* Storage that grows and keeps its contents. Starts as {0}. */
typedef struct {
    void *bytes;
    size_t capacity;
} sm_buffer;

void *sm_buffer_reserve(sm_context *context, sm_buffer *buffer, size_t count, size_t size);
#define sm_reserve(context, buffer, count, type)                                                   \
    ((type *)sm_buffer_reserve(context, buffer, (size_t)(count), sizeof(type)))
void sm_buffer_free(sm_buffer *buffer);

/* Fails, naming `purpose`, unless `bytes` more would fit. */
bool sm_require_memory(sm_context *context, double bytes, const char *purpose);

#endif
