#include "recon/run/report.h"

#include "io/file/file.h"
#include "recon/plan/decisions.h"
#include "solvers/iterative/strength.h"

#include <string.h>

typedef struct {
    sm_cost cost;
    sm_figures figures;
} entry;

static void print_ranks(sm_context *context, cJSON *root, double resident_bytes) {
    cJSON *ranks = root ? sm_json_array(context, root, "resident_bytes_of_ranks") : NULL;
    for (int rank = 0; rank < sm_ranks(context) && sm_ranks_agree(context); rank++) {
        double bytes = resident_bytes;
        context->communicator->broadcast(&bytes, sizeof bytes, rank);
        if (ranks)
            sm_json_number(context, ranks, NULL, bytes);
    }
}

static const char *objective_name(const sm_plan *plan) {
    if (plan->method->is_em)
        return plan->has_prior ? "penalised log-likelihood" : "log-likelihood";
    return plan->has_prior ? "penalised least squares" : "squared residual";
}

static cJSON *begin_root(const sm_solver_run *run) {
    sm_context *context = run->context;
    const sm_plan *plan = run->plan;
    const sm_operator_facts *facts = run->worker->facts;
    const sm_penalty *penalty = &run->solver.penalty;
    cJSON *root = sm_json_object(context, NULL, NULL);
    sm_json_text(context, root, "version", sysmat_version());
    sm_json_text(context, root, "matrix", plan->matrix.name);
    sm_json_text(context, root, "algorithm", plan->method->name);
    sm_json_text(context, root, "objective", objective_name(plan));
    sm_json_number(context, root, "subsets", plan->subsets);
    if (plan->has_prior) {
        sm_json_text(context, root, "prior", sm_prior_name(penalty->prior));
        sm_json_number(context, root, "beta", penalty->beta);
    }
    if (plan->has_prior && sm_has_corner(penalty->prior))
        sm_json_number(context, root, "delta", penalty->delta);
    sm_json_text(context, root, "backend", facts->backend);
    sm_json_text(context, root, "device", facts->device);
    sm_json_text(context, root, "kernels", facts->kernels);
    sm_json_flag(context, root, "on_the_fly", facts->is_on_the_fly);
    sm_json_number(context, root, "threads", sm_threads(context));
    sm_json_number(context, root, "blocks", (double)facts->blocks);
    sm_json_number(context, root, "streamed_blocks", (double)facts->streamed_blocks);
    sm_json_number(context, root, "computed_blocks", (double)facts->computed_blocks);
    sm_json_number(context, root, "streamed_bytes", facts->streamed_bytes);
    sm_json_number(context, root, "resident_bytes", facts->resident_bytes);
    if (context->communicator)
        print_ranks(context, root, facts->resident_bytes);
    return root;
}

/* ---- Scatter fractions: one for each volume, or for each layer of a stack ---- */

static int64_t estimates_in_volume(const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    return stack->is_volume ? 1 : sm_interval_count(stack->wanted);
}

static int64_t count_estimates(const sm_plan *plan) {
    return estimates_in_volume(plan) * SM_MAX(sm_stack_of(plan)->volumes, 1);
}

/* NULL if the job reports none. */
static double *scatter_fractions(sm_context *context, sm_report *report, const sm_plan *plan) {
    if (report->scatter_fractions || !plan->has_report || !plan->simulates_scatter)
        return report->scatter_fractions;
    report->scatter_fractions = sm_new(context, &report->pool, count_estimates(plan), double);
    for (int64_t i = 0; report->scatter_fractions && i < count_estimates(plan); i++)
        report->scatter_fractions[i] = NAN;
    return report->scatter_fractions;
}

void sm_report_scatter(sm_report *report, const sm_problem *problem) {
    const sm_plan *plan = problem->plan;
    double *fractions = scatter_fractions(problem->context, report, plan);
    if (!fractions || !problem->scatter_fractions)
        return;
    const sm_stack *stack = sm_stack_of(plan);
    fractions += problem->part.volume * estimates_in_volume(plan);
    if (!stack->is_volume)
        fractions += problem->part.solved.first - stack->wanted.first;
    memcpy(fractions, problem->scatter_fractions, (size_t)problem->slices * sizeof *fractions);
}

static void gather_scatter(sm_context *context, double *fractions, int64_t count, int sender) {
    for (int64_t i = 0; i < count; i++) {
        double theirs = fractions[i];
        context->communicator->send_to_root(&theirs, sizeof theirs, sender);
        if (!isnan(theirs))
            fractions[i] = theirs;
    }
}

static void print_scatter(sm_context *context, const sm_report *report, const sm_plan *plan) {
    if (!report->scatter_fractions)
        return;
    cJSON *list = sm_json_array(context, report->root, "scatter_fractions");
    for (int64_t i = 0; i < count_estimates(plan); i++)
        sm_json_number(context, list, NULL, report->scatter_fractions[i]);
}

/* ---- The iterations ---- */

void sm_report_start(sm_report *report, sm_solver_run *run, double setup_seconds) {
    if (!run->plan->has_report)
        return;
    if (!report->root)
        report->root = begin_root(run);
    report->is_on_device = run->worker->facts->tallies != NULL;
    report->slices = sm_stack_of(run->plan)->is_volume ? 1 : report->slices + run->problem->slices;
    report->setup_seconds += setup_seconds;
    if (run->plan->method->iterate)
        report->first_complete = SM_MAX(report->first_complete, run->solver.iteration + 1);
}

static void add_cost(sm_cost *sum, sm_cost part) {
    sum->seconds += part.seconds;
    sum->device.launches += part.device.launches;
    sum->device.host_waits += part.device.host_waits;
    sum->device.uploaded_bytes += part.device.uploaded_bytes;
    sum->device.multiply_adds += part.device.multiply_adds;
    sum->device.feed_seconds += part.device.feed_seconds;
}

/* In the new entries, the parts that have ended count as they did at their end. */
static entry *extend_entries(sm_context *context, sm_report *report, int count) {
    entry *entries =
        sm_reserve(context, &report->entries, SM_MAX(count, report->entry_count), entry);
    for (; entries && report->entry_count < count; report->entry_count++) {
        entries[report->entry_count] = (entry){0};
        sm_add_figures(context, &report->pool, &entries[report->entry_count].figures,
                       &report->finished);
    }
    return entries;
}

void sm_report_iteration(sm_report *report, const sm_solver_run *run, sm_cost cost,
                         const sm_figures *figures) {
    sm_context *context = run->context;
    if (!report->root)
        return;
    int iteration = run->solver.iteration;
    entry *entries = extend_entries(context, report, iteration + 1);
    if (!entries)
        return;
    add_cost(&entries[iteration].cost, cost);
    sm_add_figures(context, &report->pool, &entries[iteration].figures, figures);
    report->solve_seconds += cost.seconds;
}

/* A device's memory and kernels, as the last part leaves them. */
static void print_device(sm_context *context, cJSON *root, const sm_operator_facts *facts) {
    cJSON_DeleteItemFromObject(root, "device_bytes");
    cJSON_DeleteItemFromObject(root, "kernels_run");
    sm_json_number(context, root, "device_bytes", facts->device_bytes);
    cJSON *kernels = sm_json_object(context, root, "kernels_run");
    for (const sm_kernel_tally *at = facts->tallies; at->name; at++) {
        cJSON *kernel = at->launches ? sm_json_object(context, kernels, at->name) : NULL;
        if (!kernel)
            continue;
        sm_json_number(context, kernel, "launches", (double)at->launches);
        sm_json_number(context, kernel, "most_threads", (double)at->most_threads);
        if (!isnan(at->seconds))
            sm_json_number(context, kernel, "seconds", at->seconds);
    }
}

void sm_report_end(sm_report *report, const sm_solver_run *run, const sm_figures *last,
                   const char *stopped_by) {
    sm_context *context = run->context;
    if (!report->root || !sm_ok(context))
        return;
    sm_figures at_rest = *last;
    at_rest.step_energy = 0;
    entry *entries = report->entries.bytes;
    for (int later = run->solver.iteration + 1; later < report->entry_count; later++)
        sm_add_figures(context, &report->pool, &entries[later].figures, &at_rest);
    sm_add_figures(context, &report->pool, &report->finished, &at_rest);
    if (stopped_by)
        report->stopped_by = stopped_by;
    if (report->is_on_device)
        print_device(context, report->root, run->worker->facts);
}

/* `at` is the sender's entry, or the one of rank 0 that it is added to. */
static void gather_entry(sm_context *context, sm_report *report, entry *at, int sender) {
    sm_region regions[SM_MOST_LABELS];
    entry theirs = *at;
    context->communicator->send_to_root(&theirs, sizeof theirs, sender);
    sm_quality *quality = &theirs.figures.quality;
    if (quality->regions) {
        if (sm_rank(context) == 0)
            quality->regions = regions;
        context->communicator->send_to_root(quality->regions, sizeof regions, sender);
    }
    if (sm_rank(context) > 0)
        return;
    add_cost(&at->cost, theirs.cost);
    sm_add_figures(context, &report->pool, &at->figures, &theirs.figures);
}

void sm_gather_reports(sm_context *context, sm_report *report, const sm_plan *plan) {
    if (!plan->has_report)
        return;
    print_ranks(context, report->root,
                report->root ? sm_json_get(report->root, "resident_bytes") : 0);
    /* Parts reach their optimum after different counts of iterations. */
    int count = (int)sm_greatest_of_ranks(context, report->entry_count);
    if (count > 0)
        extend_entries(context, report, count);
    double *fractions = scatter_fractions(context, report, plan);
    int rank = sm_rank(context);
    for (int sender = 1; sender < sm_ranks(context) && sm_ranks_agree(context); sender++) {
        if (rank != 0 && rank != sender)
            continue;
        sm_report theirs = *report;
        context->communicator->send_to_root(&theirs, sizeof theirs, sender);
        entry *entries = report->entries.bytes;
        for (int iteration = 0; iteration < theirs.entry_count; iteration++)
            gather_entry(context, report, &entries[iteration], sender);
        if (fractions)
            gather_scatter(context, fractions, count_estimates(plan), sender);
        if (rank > 0)
            continue;
        if (!sm_stack_of(plan)->is_volume)
            report->slices += theirs.slices;
        report->setup_seconds += theirs.setup_seconds;
        report->solve_seconds += theirs.solve_seconds;
    }
}

void sm_print_cost(sm_context *context, int iteration, sm_cost cost, bool is_on_device,
                   cJSON *object) {
    sm_json_number(context, object, "iteration", iteration);
    sm_json_number(context, object, "seconds", cost.seconds);
    sm_json_number(context, object, "uploaded_bytes", cost.device.uploaded_bytes);
    if (!is_on_device)
        return;
    sm_json_number(context, object, "kernel_launches", cost.device.launches);
    sm_json_number(context, object, "host_waits", cost.device.host_waits);
    sm_json_number(context, object, "multiply_adds", cost.device.multiply_adds);
    sm_json_number(context, object, "feed_seconds", cost.device.feed_seconds);
}

static void print_iterations(sm_context *context, const sm_report *report, const sm_plan *plan) {
    const entry *entries = report->entries.bytes;
    cJSON *list = sm_json_array(context, report->root, "iterations");
    for (int iteration = report->first_complete; iteration < report->entry_count; iteration++) {
        cJSON *object = sm_json_object(context, list, NULL);
        if (plan->method->iterate)
            sm_print_cost(context, iteration, entries[iteration].cost, report->is_on_device,
                          object);
        sm_print_figures(context, plan, &entries[iteration].figures, object);
    }
}

static void print_warnings(sm_context *context, cJSON *root) {
    cJSON *list = sm_json_array(context, root, "warnings");
    char *rest = NULL;
    for (char *line = strtok_r(context->warnings, "\n", &rest); line;
         line = strtok_r(NULL, "\n", &rest))
        sm_json_text(context, list, NULL, line);
}

bool sm_finish_report(sm_context *context, sm_report *report, const sm_plan *plan) {
    cJSON *root = report->root;
    if (!root || sm_rank(context) > 0)
        return sm_ok(context);
    sm_json_number(context, root, "slices", (double)report->slices);
    sm_json_number(context, root, "slabs", (double)plan->parts.count);
    sm_json_number(context, root, "setup_seconds", report->setup_seconds);
    sm_json_number(context, root, "solve_seconds", report->solve_seconds);
    sm_json_text(context, root, "stopped_by",
                 report->stopped_by ? report->stopped_by : "iterations");
    print_scatter(context, report, plan);
    print_iterations(context, report, plan);
    print_warnings(context, root);
    if (plan->report_path)
        sm_write_text(context, plan->report_path, sm_json_print(context, &report->pool, root));
    if (plan->job.report) {
        sm_describe_decisions(context, plan, root);
        *plan->job.report = root;
        report->root = NULL;
    }
    return sm_ok(context);
}

void sm_free_report(sm_report *report) {
    cJSON_Delete(report->root);
    sm_buffer_free(&report->entries);
    sm_pool_free(&report->pool);
}
