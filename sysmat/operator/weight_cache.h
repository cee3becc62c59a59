/* Where an operator keeps its weights between passes: in memory up to a limit, and the rest in a
 * scratch file. What fits in neither, the operator builds again at each use.
 *
 * A piece is whatever the operator builds at once. Any thread may add or fetch one. */
#ifndef SYSMAT_OPERATOR_WEIGHT_CACHE_H
#define SYSMAT_OPERATOR_WEIGHT_CACHE_H

#include "sysmat/base/pool.h"

/* All zero is a cache that keeps nothing. */
typedef struct {
    double limit;    /* on the bytes in memory */
    double expected; /* about the bytes of all pieces */
    double held_bytes;
    size_t spilled_bytes;
    sm_pool pool;
    char *free_memory; /* what is left of the newest allocation */
    size_t free_bytes;
    enum { SM_SCRATCH_UNTRIED, SM_SCRATCH_OPEN, SM_SCRATCH_UNAVAILABLE } scratch;
    int descriptor;
} sm_weight_cache;

/* Where a piece is. All zero for one that is not kept. */
typedef struct {
    const char *memory; /* NULL unless it is held */
    bool is_spilled;
    size_t offset; /* in the scratch file */
} sm_piece;

static inline bool sm_is_kept(sm_piece piece) {
    return piece.memory || piece.is_spilled;
}

static inline sm_weight_cache sm_new_weight_cache(double limit, double expected) {
    return (sm_weight_cache){.limit = limit, .expected = expected};
}

void sm_close_weight_cache(sm_weight_cache *cache);

/* Zeroed memory to build a piece in. NULL, with no error, if that would pass the limit. */
void *sm_hold_piece(sm_context *context, sm_weight_cache *cache, size_t bytes);

/* Whether there is a scratch file with room for what memory will not hold. */
bool sm_can_spill(sm_weight_cache *cache);

/* Writes a piece after the last that was spilled. It is not kept if the disk has no room. */
sm_piece sm_spill_piece(sm_weight_cache *cache, const void *built, size_t bytes);

/* Keeps a copy of a piece, wherever there is room. */
sm_piece sm_keep_piece(sm_context *context, sm_weight_cache *cache, const void *built,
                       size_t bytes);

/* Some bytes of a kept piece, from `start` on: where they are held, or else read into `buffer`.
 * NULL after an error. */
const void *sm_fetch_piece(sm_context *context, const sm_weight_cache *cache, sm_piece piece,
                           size_t start, size_t bytes, void *buffer);

#endif
