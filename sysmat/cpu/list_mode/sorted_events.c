#include "sysmat/cpu/list_mode/sorted_events.h"

#include "sysmat/base/tuning.h"
#include "sysmat/cpu/list_mode/sweep.h"

#include <string.h>

enum { EVENT_BYTES = SM_EVENT_FIELDS * sizeof(float), PIECES = 128, DIGITS = 256 };

int64_t sm_batch_capacity(const sm_events *events) {
    return SM_MIN(events->count, SM_EVENT_BATCH);
}

bool sm_open_sorted_events(sm_context *context, const sm_task *task, const sm_setup *setup,
                           double budget, sm_sorted_events *self) {
    const double all = (double)task->events->count * EVENT_BYTES / task->ranks;
    const int64_t capacity = sm_batch_capacity(task->events);
    *self = (sm_sorted_events){
        .cache = sm_new_weight_cache(budget, all), .source = task->events, .setup = setup};
    self->heads = sm_new(context, &self->pool, task->subsets, sm_event_batch);
    self->unsorted = sm_new(context, &self->pool, SM_EVENT_BATCH * SM_EVENT_FIELDS, float);
    self->sorted = sm_new(context, &self->pool, capacity * SM_EVENT_FIELDS, float);
    self->keys = sm_new(context, &self->pool, 2 * capacity, uint64_t);
    return sm_ok(context);
}

void sm_close_sorted_events(sm_sorted_events *self) {
    sm_close_weight_cache(&self->cache);
    sm_pool_free(&self->pool);
}

/* One pass of a stable radix sort, by the byte at `shift`. All threads call it. */
static void sort_by_digit(const uint64_t *from, uint64_t *to, int64_t count, int shift,
                          int32_t (*next)[DIGITS]) {
#pragma omp for
    for (int piece = 0; piece < PIECES; piece++) {
        memset(next[piece], 0, sizeof next[piece]);
        for (int64_t i = count * piece / PIECES; i < count * (piece + 1) / PIECES; i++)
            next[piece][from[i] >> shift & (DIGITS - 1)]++;
    }
#pragma omp single
    {
        int32_t *totals = next[PIECES], before = 0;
        memset(totals, 0, sizeof next[PIECES]);
        for (int piece = 0; piece < PIECES; piece++) {
#pragma omp simd
            for (int digit = 0; digit < DIGITS; digit++) {
                int32_t own = next[piece][digit];
                next[piece][digit] = totals[digit];
                totals[digit] += own;
            }
        }
        for (int digit = 0; digit < DIGITS; digit++) {
            before += totals[digit];
            totals[digit] = before - totals[digit];
        }
    }
#pragma omp for
    for (int piece = 0; piece < PIECES; piece++) {
        for (int64_t i = count * piece / PIECES; i < count * (piece + 1) / PIECES; i++) {
            uint64_t digit = from[i] >> shift & (DIGITS - 1);
            to[next[PIECES][digit] + next[piece][digit]++] = from[i];
        }
    }
}

static int64_t count_below(const uint64_t *keys, int64_t count, uint64_t limit) {
    int64_t low = 0, high = count;
    while (low < high) {
        int64_t middle = (low + high) / 2;
        if (keys[middle] < limit)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

static void sort_events(sm_context *context, const sm_sorted_events *self, int64_t count,
                        float *events, int64_t *starts) {
    uint64_t *keys = self->keys, *spare = keys + count;
    sm_pool scratch = {0};
    int32_t(*next)[DIGITS] = sm_allocate(context, &scratch, PIECES + 1, sizeof *next);
    if (!next)
        return;
#pragma omp parallel num_threads(sm_threads(context))
    {
#pragma omp for
        for (int64_t i = 0; i < count; i++) {
            uint64_t key = sm_path_key(self->setup, self->unsorted + i * SM_EVENT_FIELDS);
            keys[i] = key << 32 | (uint64_t)i;
        }
        for (int shift = 32; shift < 64; shift += 16) {
            sort_by_digit(keys, spare, count, shift, next);
            sort_by_digit(spare, keys, count, shift + 8, next);
        }
#pragma omp for nowait
        for (int64_t i = 0; i < count; i++)
            memcpy(events + i * SM_EVENT_FIELDS,
                   self->unsorted + (keys[i] & UINT32_MAX) * SM_EVENT_FIELDS, EVENT_BYTES);
    }
    for (uint64_t axis = 0; axis <= 3; axis++)
        starts[axis] = count_below(keys, count, axis << 62);
    sm_pool_free(&scratch);
}

sm_event_batch *sm_next_batch(sm_context *context, sm_sorted_events *self, int subset,
                              sm_event_batch *last) {
    if (!sm_ok(context))
        return NULL;
    if (!last)
        last = &self->heads[subset];
    if (last->next)
        return last->next;
    int64_t cursor = last->cursor;
    int64_t count = self->source->read(self->source, context, subset, &cursor, self->unsorted);
    if (count > sm_batch_capacity(self->source))
        sm_bad_input(context, "the events have changed since they were counted");
    if (count == 0 || !sm_ok(context))
        return NULL;

    float *room = NULL;
    if (last != &self->streamed)
        room = sm_hold_piece(context, &self->cache, (size_t)count * EVENT_BYTES);
    sm_event_batch *batch =
        room ? sm_new(context, &self->pool, 1, sm_event_batch) : &self->streamed;
    if (!batch)
        return NULL;
    float *events = room ? room : self->sorted;
    *batch = (sm_event_batch){.events = events, .cursor = cursor};
    sort_events(context, self, count, events, batch->starts);
    if (!sm_ok(context))
        return NULL;
    if (room)
        last->next = batch;
    return batch;
}
