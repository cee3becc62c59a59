/* The iterations, and all that watches them. */
#include "recon/run/solve.h"

#include "io/file/file.h"
#include "recon/problem/problem_setup.h"
#include "recon/run/checkpoint.h"
#include "recon/run/diagnostics.h"
#include "recon/run/report.h"
#include "recon/run/run.h"
#include "recon/source/inputs.h"
#include "recon/system/backend.h"
#include "solvers/image/metrics.h"

#include <string.h>

struct sysmat_iterate {
    sm_solve_run *run;
    const cJSON *figures;
    sm_array *image;
};

typedef struct {
    sysmat_iterate_callback *callback;
    void *user;
    cJSON *report, *iterations; /* NULL without --report */
    const cJSON *earlier;       /* the report of the slabs before; or NULL */
    double seconds, last_checkpoint;
    sm_history history;
    const char *stopped_by; /* NULL while it goes on */
} monitor;

double sysmat_iterate_figure(const sysmat_iterate *iterate, const char *name) {
    return sm_json_get(iterate->figures, name);
}

sysmat_array *sysmat_iterate_image(sysmat_iterate *iterate) {
    if (!iterate->image)
        iterate->image = sm_run_image(iterate->run);
    return iterate->image;
}

/* One rank's wish to stop, or to save, is that of all. */
static bool anyone(sm_context *context, bool wishes) {
    double count = wishes;
    if (context->communicator && sm_ranks_agree(context))
        context->communicator->sum_doubles(&count, 1);
    return count > 0;
}

static void step(sm_solve_run *run, monitor *watch, bool is_last) {
    sm_context *context = run->context;
    sm_solver *solver = &run->solver;
    double sums[SM_SUMS] = {0};
    bool is_watched = !sm_option_on(run->options, "quiet") && watch->callback;
    bool is_first = isnan(watch->history.first);
    solver->sums = is_watched || is_first || is_last ? sums : NULL;
    if (run->previous.memory)
        sm_set(solver, run->previous, SM_SCALE, .a = solver->x, .alpha = 1);
    sm_device_counts before = solver->op->facts->counts;
    double start = sm_seconds();
    sm_solver_iterate(solver);
    solver->vector_ops->finish(solver->vector_ops);
    double seconds = sm_seconds() - start;
    watch->seconds += seconds;

    cJSON *figures = sm_json_object(context, watch->iterations, NULL);
    sm_json_number(context, figures, "iteration", solver->iteration);
    sm_json_number(context, figures, "seconds", seconds);
    sm_report_counts(context, figures, solver->op->facts, &before);
    solver->sums = NULL;
    sm_run_figures(run, is_watched && !sm_run_measures(run) ? sums : NULL, figures);
    if (is_first || is_last)
        sm_run_total(run, sums, SM_SUMS);
    watch->history.first = is_first ? sums[SM_SUM_MISFIT] : watch->history.first;
    watch->history.last = is_last ? sums[SM_SUM_MISFIT] : NAN;
    const char *reason = sm_run_stop_reason(run, figures);
    if (context->communicator && anyone(context, reason))
        reason = reason ? reason : "another rank";
    sysmat_iterate iterate = {run, figures, NULL};
    bool stops =
        sm_ranks_agree(context) && watch->callback && watch->callback(watch->user, &iterate);
    watch->stopped_by = anyone(context, stops) ? "the caller" : reason;
    sysmat_array_free(iterate.image);
    if (!watch->iterations)
        cJSON_Delete(figures);
}

static void warn_of_unused(const sm_problem *problem) {
    sm_option_settle(problem->options, "quiet");
    sm_settle_inherited(problem->options, &problem->matrix,
                        ~(SM_FOR_SOLVER | SM_FOR_CORRECTIONS | SM_FOR_EVENTS));
    sm_warn_of_unused(problem->context, problem->options, ~0, NULL);
}

static void iterate(sm_solve_run *run, monitor *watch) {
    sm_context *context = run->context;
    int iterations = sm_option_integer(run->options, "iterations");
    const char *checkpoint = iterations ? sm_option_text(run->options, "checkpoint") : NULL;
    double interval = checkpoint ? sm_option_number(run->options, "checkpoint-seconds") : 0;
    /* These take effect at the end. */
    sm_option_settle(run->options, "post-filter");
    sm_option_settle(run->options, "report");
    if (sm_given(run->options, "resume"))
        sm_run_resume(run, sm_option_text(run->options, "resume"));
    watch->last_checkpoint = sm_seconds();
    while (run->solver.iteration < iterations && !watch->stopped_by && sm_ranks_agree(context)) {
        step(run, watch, run->solver.iteration + 1 == iterations);
        /* By now the method has used all that it will. */
        warn_of_unused(run->problem);
        bool is_due = sm_seconds() - watch->last_checkpoint >= interval;
        if (checkpoint &&
            anyone(context, is_due || watch->stopped_by || run->solver.iteration == iterations) &&
            sm_run_save(run, checkpoint))
            watch->last_checkpoint = sm_seconds();
    }
    if (watch->stopped_by && strncmp(watch->stopped_by, "stop", 4) == 0)
        sm_note(context, "--%s is met after %d iterations", watch->stopped_by,
                run->solver.iteration);
}

/* Solves again on the fly, for as many iterations, and compares the images. */
static void check_on_the_fly(sm_problem *problem, const sm_array *image, int iterations,
                             cJSON *report) {
    sm_context *context = problem->context;
    sm_solve_run run = {0};
    sm_array *other = NULL;
    if (sm_run_open(&run, problem, problem->options, true)) {
        while (run.solver.iteration < iterations &&
               sm_progress(context, "checking", (double)run.solver.iteration / iterations))
            sm_solver_iterate(&run.solver);
        sm_progress(context, "checking", 1);
        other = sm_run_image(&run);
    }
    double deviation =
        other ? sm_relative_deviation(image->values, other->values, sm_array_count(image)) : NAN;
    double tolerance = sm_check_tolerance(&problem->matrix);
    if (report)
        sm_json_number(context, report, "check_deviation", deviation);
    if (other && !(deviation <= tolerance))
        sm_bad_input(context,
                     "--check failed: the stored and on-the-fly images deviate by %.3g, and the "
                     "tolerance is %g",
                     deviation, tolerance);
    sm_tell(context, SYSMAT_RESULT, "stored against on the fly: deviation %.3g, tolerance %g",
            deviation, tolerance);
    sysmat_array_free(other);
    sm_run_close(&run);
}

static bool check_options(sm_context *context, const sm_matrix *matrix, const sm_options *options) {
    sm_task task = sm_plain_task(matrix, options, 1);
    bool checks = sm_peek(sm_setting_of(options, "check"), 0) != 0;
    if (checks && (sm_is_on_the_fly(&task) || sm_scan_is_spect(matrix->scan)))
        return sm_bad_usage(context, "--check compares a stored matrix with weights on the fly; "
                                     "this run has only the latter");
    if (checks && !matrix->scan)
        return sm_bad_input(context,
                            "%s was imported, so --check has no geometry to compute weights from",
                            matrix->name);
    if (sm_given(options, "events") && sm_given(options, "stop-residual"))
        return sm_bad_usage(context, "list mode has no residual; use --stop-change");
    const char *outputs[] = {"report", "checkpoint", "save-sensitivity"};
    for (int i = 0; i < SM_COUNT(outputs) && sm_rank(context) == 0; i++)
        if (sm_given(options, outputs[i]))
            (void)(i < 2 ? sm_check_writable(context, sm_setting_of(options, outputs[i]).text)
                         : sm_check_destination(context, sm_setting_of(options, outputs[i]).text,
                                                false));
    return sm_ok(context);
}

static void save_sensitivity(sm_problem *problem) {
    const char *path = sm_option_text(problem->options, "save-sensitivity");
    sm_array *image = path && sm_rank(problem->context) == 0
                          ? sm_new_image(problem->context, &problem->matrix, 0)
                          : NULL;
    if (image) {
        memcpy(image->values, problem->sensitivity, (size_t)sm_array_count(image) * sizeof(float));
        sm_write_array(problem->context, image, path);
    }
    sysmat_array_free(image);
}

static sm_array *settle_penalty(sm_problem *problem) {
    sm_solve_run run = {0};
    sm_run_open(&run, problem, problem->options, false);
    sm_run_close(&run);
    return NULL;
}

static sm_array *solve(sm_problem *problem, monitor *watch, double start, bool is_judged) {
    sm_context *context = problem->context;
    const sm_options *options = problem->options;
    sm_solve_run run = {0};
    sm_array *image = NULL;
    bool checks = problem->method->iterate && sm_option_on(options, "check");
    save_sensitivity(problem);
    if (sm_ok(context) && sm_run_open(&run, problem, options, false)) {
        sm_announce(context, run.worker);
        watch->seconds += run.direct_seconds;
        if (watch->report) {
            sm_report_setup(&run, watch->report, sm_seconds() - start - run.direct_seconds);
            watch->iterations = sm_json_array(context, watch->report, "iterations");
        }
        if (run.solver.method->iterate)
            iterate(&run, watch);
        if (!run.solver.method->iterate && watch->report)
            sm_run_figures(&run, NULL, sm_json_object(context, watch->iterations, NULL));
        image = sm_run_image(&run);
        if (sm_ranks_agree(context) && is_judged)
            sm_diagnose_fit(&run, &watch->history, watch->report);
        if (watch->report)
            sm_report_device(context, watch->report, run.worker->facts);
    }
    sm_run_close(&run);
    bool was_interrupted = watch->stopped_by && strcmp(watch->stopped_by, "the caller") == 0;
    if (image && checks && !was_interrupted)
        check_on_the_fly(problem, image, run.solver.iteration, watch->report);
    const char *report = sm_option_text(options, "report");
    warn_of_unused(problem);
    if (watch->report && sm_rank(context) == 0) {
        sm_json_text(context, watch->report, "stopped_by",
                     watch->stopped_by ? watch->stopped_by : "iterations");
        sm_json_number(context, watch->report, "solve_seconds", watch->seconds);
        sm_report_earlier(watch->report, watch->earlier,
                          problem->tally.energy > 0 ? run.data_energy / problem->tally.energy : 0);
    }
    if (watch->report && sm_rank(context) == 0 && !problem->has_sequel) {
        sm_report_warnings(context, watch->report);
        sm_write_text(context, report, sm_json_print(context, &problem->pool, watch->report));
    }
    return image;
}

sm_array *sm_solve_slab(sm_context *context, const sm_matrix *matrix, const sm_array *data,
                        const sm_options *options, sysmat_iterate_callback *callback, void *user,
                        sm_job *job) {
    double start = sm_seconds();
    sm_problem problem;
    sm_problem_init(&problem, context, matrix, options);
    problem.tally = job->tally;
    problem.penalty = job->penalty;
    problem.cached = job->cached.matrix ? &job->cached : NULL;
    problem.has_sequel = job->has_sequel;
    monitor watch = {callback, user, .earlier = job->report, .history = {NAN, NAN},
                     .report =
                         sm_given(options, "report") ? sm_json_object(context, NULL, NULL) : NULL};
    sm_array *image =
        check_options(context, matrix, options) && sm_problem_take_all(&problem, data) &&
                sm_compare_problems(&problem)
            ? (job->wants_only_penalty ? settle_penalty(&problem)
                                       : solve(&problem, &watch, start, !job->is_of_volume))
            : NULL;
    cJSON_Delete(job->report);
    job->report = watch.report;
    job->tally = problem.tally;
    job->penalty = problem.penalty;
    sm_problem_free(&problem);
    sm_ranks_agree(context);
    return sm_array_finish(context, image);
}

sysmat_array *sysmat_solve(sysmat_context *context, const sysmat_matrix *matrix,
                           const sysmat_array *data, const sysmat_options *options,
                           sysmat_iterate_callback *callback, void *user) {
    sm_begin_call(context, options);
    sm_job job = {0};
    sm_array *image = sm_solve_slab(context, matrix, data, options, callback, user, &job);
    cJSON_Delete(job.report);
    context->warnings[0] = '\0';
    return image;
}
