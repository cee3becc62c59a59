/* A subset's events in batches, each sorted by sm_path_key. As many batches as fit are kept for
 * later passes. The rest are read and sorted again, so the batches are the same either way. */
#ifndef SYSMAT_CPU_LIST_MODE_SORTED_EVENTS_H
#define SYSMAT_CPU_LIST_MODE_SORTED_EVENTS_H

#include "sysmat/operator/operator.h"
#include "sysmat/operator/weight_cache.h"

typedef struct sm_event_batch {
    const float *events;
    int64_t starts[4]; /* of the events of each axis, and their end */
    int64_t cursor;    /* of the reader, after them */
    struct sm_event_batch *next;
} sm_event_batch;

typedef struct {
    sm_pool pool;
    sm_weight_cache cache;
    sm_events *source;
    const sm_setup *setup;
    sm_event_batch *heads; /* [subset]: an empty batch before the first that is kept */
    sm_event_batch streamed;
    float *unsorted, *sorted;
    uint64_t *keys;
} sm_sorted_events;

/* The most events in a batch. */
int64_t sm_batch_capacity(const sm_events *events);

/* It keeps up to `budget` bytes of events. */
bool sm_open_sorted_events(sm_context *context, const sm_task *task, const sm_setup *setup,
                           double budget, sm_sorted_events *self);
void sm_close_sorted_events(sm_sorted_events *self);

/* The batch after `last`, or the first if that is NULL. NULL after the subset's end, or an error.
 */
sm_event_batch *sm_next_batch(sm_context *context, sm_sorted_events *self, int subset,
                              sm_event_batch *last);

#endif
