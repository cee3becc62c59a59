#include "sysmat/base/context.h"

#include "sysmat/base/threads.h"

#include <omp.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

const char *sysmat_version(void) {
    return SYSMAT_VERSION;
}

sysmat_context *sysmat_context_new(void) {
    return calloc(1, sizeof(sysmat_context));
}

void sysmat_context_free(sysmat_context *context) {
    free(context);
}

sysmat_status sysmat_context_status(const sysmat_context *context) {
    return (sysmat_status)context->status;
}

const char *sysmat_context_message(const sysmat_context *context) {
    return context->message;
}

void sysmat_context_listen(sysmat_context *context, sysmat_note_callback *note,
                           sysmat_progress_callback *progress, void *user) {
    context->note = note;
    context->progress = progress;
    context->user = user;
}

void sm_context_reset(sm_context *context) {
    context->status = SYSMAT_OK;
    context->message[0] = '\0';
    context->is_error_shared = false;
    context->told_count = 0;
}

void sm_set_error(sm_context *context, sysmat_status status, const char *format, ...) {
    int none = SYSMAT_OK;
    if (!atomic_compare_exchange_strong(&context->status, &none, (int)status))
        return;
    va_list arguments;
    va_start(arguments, format);
    sm_vsnprintf(context->message, sizeof context->message, format, arguments);
    va_end(arguments);
    sm_make_printable(context->message);
}

void sm_blame(sm_context *context, const char *subject) {
    if (sm_ok(context) || strncmp(context->message, subject, strlen(subject)) == 0)
        return;
    char cause[SM_MESSAGE_BYTES];
    memcpy(cause, context->message, sizeof cause);
    sm_snprintf(context->message, sizeof context->message, "%s: %s", subject, cause);
    sm_make_printable(context->message);
}

static bool is_news(sm_context *context, const char *text) {
    uint64_t hash = 0xcbf29ce484222325u; /* FNV-1a */
    for (; *text; text++)
        hash = (hash ^ (unsigned char)*text) * 0x100000001b3u;
    for (int64_t i = 0; i < SM_MIN(context->told_count, SM_REMEMBERED_NOTES); i++)
        if (context->told[i] == hash)
            return false;
    context->told[context->told_count++ % SM_REMEMBERED_NOTES] = hash;
    return true;
}

void sm_tell(sm_context *context, sysmat_note_kind kind, const char *format, ...) {
    if (context->is_muted || !sm_ok(context))
        return;
    char text[SM_MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    sm_vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    sm_make_printable(text);
    if (kind != SYSMAT_RESULT && !is_news(context, text))
        return;
    if (kind == SYSMAT_WARNING) {
        size_t used = strlen(context->warnings);
        if (used + strlen(text) + 2 <= sizeof context->warnings)
            sm_snprintf(context->warnings + used, sizeof context->warnings - used, "%s\n", text);
    }
    if (context->note)
        context->note(context->user, kind, text);
}

bool sm_progress_asks_to_stop(sm_context *context, const char *task, double fraction) {
    return sm_ok(context) && context->progress && omp_get_thread_num() == 0 &&
           context->progress(context->user, task, fraction);
}

bool sm_progress(sm_context *context, const char *task, double fraction) {
    if (sm_progress_asks_to_stop(context, task, fraction))
        sm_set_error(context, SYSMAT_INTERRUPTED, "interrupted while %s", task);
    return sm_ok(context);
}

int sm_threads(const sm_context *context) {
    return sm_start_threads(context->threads > 0 ? context->threads : sm_default_threads());
}

double sm_seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

bool sm_ranks_agree(sm_context *context) {
    const sm_communicator *communicator = context->communicator;
    if (!communicator || context->is_error_shared)
        return sm_ok(context);
    double failures = !sm_ok(context);
    communicator->sum_doubles(&failures, 1);
    for (int rank = 0; failures > 0 && rank < communicator->size; rank++) {
        int status = context->status;
        communicator->broadcast(&status, sizeof status, rank);
        if (status != SYSMAT_OK) {
            communicator->broadcast(context->message, sizeof context->message, rank);
            context->status = status;
            context->is_error_shared = true;
            break;
        }
    }
    return sm_ok(context);
}

bool sm_ranks_compare(sm_context *context, uint64_t value, const char *complaint) {
    uint64_t first = value;
    if (context->communicator && sm_ranks_agree(context))
        context->communicator->broadcast(&first, sizeof first, 0);
    if (first != value)
        sm_bad_usage(context, "ranks 0 and %d %s; one mpirun runs one job", sm_rank(context),
                     complaint);
    return sm_ranks_agree(context);
}

int64_t sm_least_of_ranks(sm_context *context, int64_t value) {
    if (!context->communicator || !sm_ranks_agree(context))
        return value;
    int64_t least = value;
    for (int rank = 0; rank < sm_ranks(context); rank++) {
        int64_t theirs = value;
        context->communicator->broadcast(&theirs, sizeof theirs, rank);
        least = SM_MIN(least, theirs);
    }
    return least;
}
