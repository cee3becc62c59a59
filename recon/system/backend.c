#include "recon/system/backend.h"

#include "recon/system/devices.h"
#include "sysmat/cpu/cpu.h"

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
    sm_option_settle(options, "memory");
}

void sm_begin_call(sm_context *context, const sm_options *options) {
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    sm_context_reset(context);
    sm_take_limits(context, options);
}

void sm_settle_inherited(const sm_options *options, const sm_matrix *matrix, int groups) {
    for (int i = 0; matrix && i < matrix->opened_with.count; i++) {
        const char *const *pair = matrix->opened_with.pairs[i];
        const char *text = sm_setting_of(options, pair[0]).text;
        if (sm_option_find(pair[0])->group & groups && text && strcmp(text, pair[1]) == 0)
            sm_option_settle(options, pair[0]);
    }
}

static bool check_task(sm_context *context, const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    if (!sm_is_on_the_fly(task))
        return matrix->block_count > 0 || sm_scan_stores_nothing(matrix->scan)
                   ? sm_ok(context)
                   : sm_bad_usage(context, "%s was made with --on-the-fly, and has no stored form",
                                  matrix->name);
    if (!matrix->scan)
        return sm_bad_input(context,
                            "%s was imported, so it has no geometry to compute weights from",
                            matrix->name);
    return sm_scan_check_model(context, matrix->scan, sm_back_model(task));
}

sm_operator *sm_open_operator(sm_context *context, const sm_task *task, const float *mask) {
    const sm_matrix *matrix = task->matrix;
    if (!task->is_bare && (matrix->shape.times > 0 || sm_scan_is_spect(matrix->scan)) &&
        task->backend.backprojector.is_given)
        sm_bad_usage(context, "--backprojector is not for SPECT or time-of-flight sinograms");
    if (task->is_bare && sm_blurs(matrix))
        sm_warn(context, "--psf is ignored by a method that does not iterate");
    sm_operator *op = check_task(context, task) ? sm_open_on_device(context, task) : NULL;
    if (!op && sm_ok(context))
        op = sm_cpu_open(context, task);
    if (!task->is_bare && sm_blurs(matrix))
        op = sm_blur_columns(op, matrix);
    if (task->ranks > 1)
        op = sm_sum_over_ranks(op);
    if (!task->is_bare && (mask || task->matrix->normalizes_columns))
        op = sm_scale_columns(op, task, mask, task->matrix->normalizes_columns);
    return op;
}

void sm_announce(sm_context *context, const sm_operator *op) {
    const sm_operator_facts *facts = op->facts;
    sm_label where, how = {"weights computed on the fly"};
    sm_snprintf(where.text, sizeof where.text, "%d thread%s", sm_threads(context),
                sm_threads(context) > 1 ? "s" : "");
    if (!facts->is_on_the_fly)
        sm_snprintf(how.text, sizeof how.text,
                    facts->streamed_blocks + facts->computed_blocks ? "%s resident, %" PRId64
                                                                      " of %" PRId64 " blocks %s"
                                                                    : "%s resident",
                    sm_bytes_label(facts->resident_bytes).text,
                    facts->streamed_blocks + facts->computed_blocks, facts->blocks,
                    facts->streamed_blocks ? "streamed" : "computed at each use");
    sm_note(context, "back end %s (%s), %s kernels, %s", facts->backend,
            facts->device[0] ? facts->device : where.text, facts->kernels, how.text);
}
