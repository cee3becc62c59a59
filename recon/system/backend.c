#include "recon/system/backend.h"

#include "recon/system/devices.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/model/models.h"
#include "sysmat/operator/kept_weights.h"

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

/* Floats could not place the rays of a laminography's distant source. */
static bool has_no_device_kernels(const sm_scan *scan) {
    return sm_scan_is_fourier(scan) || (sm_scan_is_separable(scan) && !sm_scan_diverges(scan));
}

static void say_why_not_on_device(sm_context *context, const sm_task *task) {
    bool asks_for_device = sm_value(task->backend.kind) >= SM_FIRST_DEVICE_BACKEND ||
                           sm_is_stated(task->backend.device);
    if (!asks_for_device || task->is_reference)
        return;
    if (sm_scan_is_fourier(task->matrix->scan))
        sm_warn(context, "--model fourier has no kernels for a GPU, so it runs on the CPU; "
                         "--model strip can run on one");
    else
        sm_warn(context, "--model footprint has no kernels for parallel rays on a GPU, so it runs "
                         "on the CPU; --model siddon can run on one");
}

sm_operator *sm_load_weights(sm_context *context, const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    if (!task->is_bare && (matrix->shape.times > 0 || sm_scan_is_spect(matrix->scan)) &&
        sm_is_stated(task->backend.backprojector))
        sm_bad_usage(context, "--backprojector is not for SPECT or time-of-flight sinograms");
    if (!task->is_bare && sm_is_stated(task->backend.backprojector) &&
        (sm_scan_is_fourier(matrix->scan) || task->backend.backprojector.value == SM_FOURIER))
        sm_bad_usage(context, "the fourier model goes only with its own transpose; use --model "
                              "strip with --backprojector distance, siddon or pixel");
    if (task->is_bare && sm_blurs(matrix))
        sm_warn(context, "--psf is ignored by a method that does not iterate");
    if (!check_task(context, task))
        return NULL;
    sm_operator *op = NULL;
    if (has_no_device_kernels(matrix->scan) && !task->is_bare)
        say_why_not_on_device(context, task);
    else
        op = sm_open_on_device(context, task);
    if (!op && sm_ok(context))
        op = sm_cpu_open(context, task);
    return op;
}

static bool holds_nothing(sm_context *context, const sm_task *task) {
    return !sm_may_use_device(context, task) && sm_cpu_holds_nothing(context, task);
}

sm_operator *sm_open_weights(sm_context *context, const sm_task *task) {
    static const sm_loader loader = {.load = sm_load_weights,
                                     .holds_nothing = holds_nothing,
                                     .suits = sm_cpu_weights_suit,
                                     .share = sm_cpu_share_weights};
    if (task->slices == 1 || task->is_bare || !sm_goes_one_by_one(task->matrix) ||
        sm_may_use_device(context, task))
        return sm_kept_or_loaded(context, task, &loader);
    /* What is kept is the operator of one volume, which then serves any count of them. */
    const sm_task single = sm_task_of_one(task);
    return sm_cpu_one_by_one(context, sm_kept_or_loaded(context, &single, &loader), task);
}

sm_operator *sm_complete_operator(sm_operator *weights, const sm_task *task, const float *mask) {
    const sm_matrix *matrix = task->matrix;
    sm_operator *op = weights;
    if (matrix->row_scales)
        op = sm_scale_rows(op, task, matrix->row_scales);
    if (sm_blurs(matrix))
        op = sm_blur_columns(op, matrix);
    if (task->ranks > 1)
        op = sm_sum_over_ranks(op);
    if (mask || matrix->normalizes_columns)
        op = sm_scale_columns(op, task, mask, matrix->normalizes_columns);
    return op;
}

void sm_announce(sm_context *context, const sm_operator *op, const sm_matrix *matrix) {
    const sm_operator_facts *facts = op->facts;
    sm_label where, how = {"weights computed on the fly"};
    sm_snprintf(where.text, sizeof where.text, "%d thread%s", sm_threads(context),
                sm_threads(context) > 1 ? "s" : "");
    if (sm_scan_is_fourier(matrix->scan))
        how = (sm_label){"through Fourier space"};
    else if (!facts->is_on_the_fly)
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
