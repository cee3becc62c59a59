#include "recon/options/call.h"

#include "sysmat/base/threads.h"

#include <omp.h>
#include <pthread.h>
#include <string.h>

/* A child has none of its parent's threads, and OpenMP would wait for them for ever. So they end
 * before a fork, and each process starts new ones when it needs them. */
static void end_threads(void) {
    omp_pause_resource_all(omp_pause_soft);
}

static void watch_forks(void) {
    pthread_atfork(end_threads, NULL, NULL);
}

void sm_take_limits(sm_context *context, const sm_options *options) {
    context->threads = sm_option_integer(options, "threads");
    if (context->threads <= 0)
        context->threads = sm_default_threads();
    sm_option_settle(options, "memory");
}

void sm_begin_call(sm_context *context, const sm_options *options) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    sm_context_reset(context);
    sm_take_limits(context, options);
}

void sm_settle_inherited(const sm_options *options, sm_keys inherited, int groups) {
    for (int i = 0; i < inherited.count; i++) {
        const char *const *pair = inherited.pairs[i];
        const char *text = sm_setting_of(options, pair[0]).text;
        if (sm_option_find(pair[0])->group & groups && text && strcmp(text, pair[1]) == 0)
            sm_option_settle(options, pair[0]);
    }
}
