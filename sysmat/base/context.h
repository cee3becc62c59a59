/* Errors, notes and progress.
 *
 * An error sticks: the first one is kept, and allocations and operator calls do nothing after it.
 * So a run of such calls needs one check, at its end. */
#ifndef SYSMAT_CONTEXT_H
#define SYSMAT_CONTEXT_H

#include "sysmat/base/text.h"
#include "sysmat/sysmat.h"

#include <stdatomic.h>

enum { SM_MESSAGE_BYTES = 2048, SM_WARNING_BYTES = 8192, SM_REMEMBERED_NOTES = 128 };

/* The processes of one MPI run. Every rank makes the same calls in the same order. */
typedef struct sm_communicator {
    int rank, size;
    void (*sum_floats)(float *values, size_t count);
    void (*sum_doubles)(double *values, size_t count);
    void (*broadcast)(void *bytes, size_t count, int from_rank);
    /* Only `from_rank` and rank 0 take part. */
    void (*send_to_root)(void *bytes, size_t count, int from_rank);
} sm_communicator;

struct sysmat_context {
    atomic_int status;
    char message[SM_MESSAGE_BYTES];
    sysmat_note_callback *note;
    sysmat_progress_callback *progress;
    void *user;
    int threads;                         /* that are wanted; 0 for the default */
    const sm_communicator *communicator; /* NULL in a plain run */
    /* Among the ranks on this machine, which share its memory and GPUs even while each works
     * alone. Both are 0 in a plain run. */
    int local_rank, local_ranks;
    bool is_error_shared;
    bool is_muted; /* notes and warnings are dropped */
    /* A line for each warning since the last solve ended, for its report. */
    char warnings[SM_WARNING_BYTES];
    /* Hashes of the latest notes and warnings of this call, and how many it has given. */
    uint64_t told[SM_REMEMBERED_NOTES];
    int64_t told_count;
};
typedef struct sysmat_context sm_context;

static inline bool sm_ok(const sm_context *context) {
    return context->status == SYSMAT_OK;
}

/* Forgets the last error. */
void sm_context_reset(sm_context *context);

/* Takes back an error that the call will get around. Its message stays until the next. */
static inline void sm_forget_error(sm_context *context) {
    context->status = SYSMAT_OK;
}

/* Safe from any thread. */
void sm_set_error(sm_context *context, sysmat_status status, const char *format, ...) SM_PRINTF(3);

/* Puts "subject: " before the message of an error that has been set, unless it starts so. */
void sm_blame(sm_context *context, const char *subject);

/* These set an error and yield false. They are macros so that static analysis sees the value. */
static inline bool sm_false(void) {
    return false;
}
#define sm_fail(context, ...) (sm_set_error(context, __VA_ARGS__), sm_false())
#define sm_bad_usage(context, ...) sm_fail(context, SYSMAT_ERROR_USAGE, __VA_ARGS__)
#define sm_bad_input(context, ...) sm_fail(context, SYSMAT_ERROR_INPUT, __VA_ARGS__)

/* A call gives each note and warning once, however many parts it has. */
void sm_tell(sm_context *context, sysmat_note_kind kind, const char *format, ...) SM_PRINTF(3);
#define sm_note(context, ...) sm_tell(context, SYSMAT_NOTE, __VA_ARGS__)
#define sm_warn(context, ...) sm_tell(context, SYSMAT_WARNING, __VA_ARGS__)

/* Reports progress, from the calling thread only. False after an error or a request to stop. */
bool sm_progress(sm_context *context, const char *task, double fraction);

/* The same, but it returns a request to stop, and sets no error for it. */
bool sm_progress_asks_to_stop(sm_context *context, const char *task, double fraction);

/* The size of this call's parallel regions: the threads that are wanted, if they can be started. */
int sm_threads(const sm_context *context);

/* Seconds on a monotonic clock. */
double sm_seconds(void);

/* Shares an error among the ranks, so that all stop together, and returns sm_ok(). It must come
 * just before any other exchange. A rank that has failed may skip ahead to any later call of this:
 * that one meets the others' next, and none communicates after it. */
bool sm_ranks_agree(sm_context *context);

/* Fails on every rank, with `complaint`, unless all have the same `value`. Collective. */
bool sm_ranks_compare(sm_context *context, uint64_t value, const char *complaint);

/* The least of the ranks' values. Collective. */
int64_t sm_least_of_ranks(sm_context *context, int64_t value);

static inline int sm_local_ranks(const sm_context *context) {
    return context->local_ranks > 0 ? context->local_ranks : 1;
}

static inline int sm_rank(const sm_context *context) {
    return context->communicator ? context->communicator->rank : 0;
}

static inline int sm_ranks(const sm_context *context) {
    return context->communicator ? context->communicator->size : 1;
}

#endif
