#include "recon/run/report.h"

#include <string.h>

void sm_report_setup(sm_solve_run *run, cJSON *report, double seconds) {
    sm_context *context = run->context;
    const sm_operator_facts *facts = run->worker->facts;
    sm_json_text(context, report, "version", sysmat_version());
    sm_json_text(context, report, "matrix", run->problem->matrix.name);
    sm_json_text(context, report, "algorithm", run->solver.method->name);
    sm_json_text(context, report, "objective",
                 run->solver.method->is_em ? "log-likelihood" : "squared residual");
    sm_json_number(context, report, "subsets", run->solver.subsets);
    if (run->solver.method->priors)
        sm_json_number(context, report, "beta", run->solver.penalty.beta);
    if (run->solver.penalty.prior == SM_HUBER)
        sm_json_number(context, report, "delta", run->solver.penalty.alpha);
    sm_json_number(context, report, "slices", run->problem->slices);
    sm_json_text(context, report, "backend", facts->backend);
    sm_json_text(context, report, "device", facts->device);
    sm_json_text(context, report, "kernels", facts->kernels);
    sm_json_flag(context, report, "on_the_fly", facts->is_on_the_fly);
    sm_json_number(context, report, "threads", sm_threads(context));
    sm_json_number(context, report, "blocks", (double)facts->blocks);
    sm_json_number(context, report, "streamed_blocks", (double)facts->streamed_blocks);
    sm_json_number(context, report, "computed_blocks", (double)facts->computed_blocks);
    sm_json_number(context, report, "streamed_bytes", facts->streamed_bytes);
    sm_json_number(context, report, "resident_bytes", facts->resident_bytes);
    sm_json_number(context, report, "setup_seconds", seconds);
    cJSON *ranks =
        context->communicator ? sm_json_array(context, report, "resident_bytes_of_ranks") : NULL;
    for (int rank = 0;
         context->communicator && rank < context->communicator->size && sm_ranks_agree(context);
         rank++) {
        double bytes = facts->resident_bytes;
        context->communicator->broadcast(&bytes, sizeof bytes, rank);
        sm_json_number(context, ranks, NULL, bytes);
    }
}

void sm_report_counts(sm_context *context, cJSON *figures, const sm_operator_facts *facts,
                      const sm_device_counts *before) {
    const sm_device_counts *now = &facts->counts;
    sm_json_number(context, figures, "uploaded_bytes",
                   now->uploaded_bytes - before->uploaded_bytes);
    if (!facts->tallies)
        return;
    sm_json_number(context, figures, "kernel_launches", now->launches - before->launches);
    sm_json_number(context, figures, "host_waits", now->host_waits - before->host_waits);
    sm_json_number(context, figures, "multiply_adds", now->multiply_adds - before->multiply_adds);
    sm_json_number(context, figures, "feed_seconds", now->feed_seconds - before->feed_seconds);
}

void sm_report_device(sm_context *context, cJSON *report, const sm_operator_facts *facts) {
    if (!facts->tallies)
        return;
    sm_json_number(context, report, "device_bytes", facts->device_bytes);
    cJSON *kernels = sm_json_object(context, report, "kernels_run");
    for (const sm_kernel_tally *at = facts->tallies; at->name; at++) {
        cJSON *entry = at->launches ? sm_json_object(context, kernels, at->name) : NULL;
        if (!entry)
            continue;
        sm_json_number(context, entry, "launches", (double)at->launches);
        sm_json_number(context, entry, "most_threads", (double)at->most_threads);
        if (!isnan(at->seconds))
            sm_json_number(context, entry, "seconds", at->seconds);
    }
}

void sm_report_warnings(sm_context *context, cJSON *report) {
    cJSON *list = sm_json_array(context, report, "warnings");
    char *rest = NULL;
    for (char *line = strtok_r(context->warnings, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest))
        sm_json_text(context, list, NULL, line);
}

static void add_figures(cJSON *own, const cJSON *earlier, double share) {
    for (cJSON *figure = own->child; figure; figure = figure->next) {
        double other = sm_json_get(earlier, figure->string), value = figure->valuedouble;
        if (!cJSON_IsNumber(figure) || isnan(other))
            continue;
        bool is_share =
            strcmp(figure->string, "residual") == 0 || strcmp(figure->string, "change") == 0;
        if (is_share && !cJSON_HasObjectItem(own, "iterations"))
            cJSON_SetNumberHelper(figure,
                                  sqrt(share * value * value + (1 - share) * other * other));
        else if (sm_ends_with(figure->string, "seconds") ||
                 strstr("objective uploaded_bytes kernel_launches host_waits multiply_adds slices",
                        figure->string))
            cJSON_SetNumberHelper(figure, value + other);
    }
}

void sm_report_earlier(cJSON *report, const cJSON *earlier, double share) {
    cJSON *own = cJSON_GetObjectItem(report, "iterations");
    const cJSON *other = cJSON_GetObjectItem(earlier, "iterations");
    if (!own || !other)
        return;
    add_figures(report, earlier, share);
    for (own = own->child, other = other->child; own && other; own = own->next, other = other->next)
        add_figures(own, other, share);
}
