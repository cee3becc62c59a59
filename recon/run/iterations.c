#include "recon/run/iterations.h"

#include "recon/plan/parts.h"
#include "recon/run/checkpoint.h"

typedef struct {
    sm_solver_run *run;
    sm_report *report;
    sm_saved_iterates *saved;
    sm_outcome outcome;
    sm_pool pool; /* of the next */
    sm_figures figures;
    double last_checkpoint;
} monitor;

/* One rank's wish to stop, or to save, is that of all. */
static bool anyone(sm_context *context, bool wishes) {
    double count = wishes;
    if (context->communicator && sm_ranks_agree(context))
        context->communicator->sum_doubles(&count, 1);
    return count > 0;
}

static bool has_callback(const sm_plan *plan) {
    return plan->job.callback && !(plan->job.callback_shows_progress && plan->parts.count > 1);
}

/* `sums` may be NULL. */
static sm_cost iterate_once(sm_solver_run *run, double *sums) {
    sm_solver *solver = &run->solver;
    if (run->previous.memory)
        sm_set(solver, run->previous, SM_SCALE, .a = solver->x, .alpha = 1);
    sm_device_counts before = solver->op->facts->counts;
    double start = sm_seconds();
    solver->sums = sums;
    sm_solver_iterate(solver);
    solver->vector_ops->finish(solver->vector_ops);
    solver->sums = NULL;
    const sm_device_counts *now = &solver->op->facts->counts;
    return (sm_cost){.seconds = sm_seconds() - start,
                     .device = {.launches = now->launches - before.launches,
                                .host_waits = now->host_waits - before.host_waits,
                                .uploaded_bytes = now->uploaded_bytes - before.uploaded_bytes,
                                .multiply_adds = now->multiply_adds - before.multiply_adds,
                                .feed_seconds = now->feed_seconds - before.feed_seconds}};
}

/* The figures by name, and which part they are of. */
static cJSON *describe_iterate(const monitor *self, sm_cost cost) {
    const sm_solver_run *run = self->run;
    sm_context *context = run->context;
    const sm_plan *plan = run->plan;
    sm_interval kept = run->problem->part.kept;
    int64_t first = kept.first - sm_stack_of(plan)->wanted.first;
    const int64_t slabs = plan->parts.count / SM_MAX(sm_stack_of(plan)->volumes, 1);
    int64_t index = run->problem->part.volume * slabs + first / plan->parts.thickness;
    cJSON *object = sm_json_object(context, NULL, NULL);
    sm_print_cost(context, run->solver.iteration, cost, run->worker->facts->tallies != NULL,
                  object);
    sm_print_figures(context, plan, &self->figures, object);
    bool is_there = self->figures.distance < plan->tolerance;
    sm_json_number(context, object, "iterations",
                   is_there ? run->solver.iteration : plan->iterations);
    sm_json_number(context, object, "tolerance", plan->tolerance);
    sm_json_number(context, object, "part", (double)index);
    sm_json_number(context, object, "parts", (double)plan->parts.count);
    sm_json_number(context, object, "first_slice", (double)first);
    sm_json_number(context, object, "end_slice", (double)(first + sm_interval_count(kept)));
    return object;
}

/* The flag of the rule that the figures meet, or NULL. */
static const char *rule_met(sm_context *context, const sm_plan *plan, const cJSON *figures) {
    const sm_stop_rules *rules = &plan->stop;
    const char *flag = NULL;
    double change = sm_json_get(figures, "change");
    /* A method that turns down a worse image may stand still, far from its optimum. */
    bool is_waiting = plan->method->chooses && change == 0 && sm_json_get(figures, "distance") != 0;
    if (sm_json_get(figures, "distance") < plan->tolerance)
        flag = SM_BY_OPTIMUM;
    else if (change < rules->change && !is_waiting)
        flag = "stop-change";
    else if (sm_json_get(figures, "residual") < rules->residual)
        flag = "stop-residual";
    else if (sm_json_get(figures, "pe") < rules->error)
        flag = "stop-error";
    if (anyone(context, flag != NULL) && !flag)
        return "another rank";
    return flag;
}

/* Reports the whole job's progress. A wish to stop sets no error yet, so that the checkpoint can be
 * saved first. */
static bool is_told_to_stop(const sm_solver_run *run) {
    const sm_plan *plan = run->plan;
    if (has_callback(plan) && plan->parts.count == 1)
        return false;
    sm_interval wanted = sm_places_of_job(plan), kept = sm_places_of_part(plan, run->problem->part);
    double share = (double)run->solver.iteration / (plan->iterations + 1);
    double done = (double)(kept.first - wanted.first) + share * (double)sm_interval_count(kept);
    return sm_progress_asks_to_stop(run->context, "solving",
                                    done / (double)sm_interval_count(wanted));
}

static void show_iterate(monitor *self, const cJSON *figures) {
    sm_solver_run *run = self->run;
    sm_context *context = run->context;
    const sm_plan *plan = run->plan;
    sysmat_iterate iterate = {.run = run, .figures = figures};
    if (plan->save_every && run->solver.iteration % plan->save_every == 0) {
        iterate.image = sm_run_image(run);
        sm_save_iterate(context, self->saved, plan, run->problem->part, run->solver.iteration,
                        iterate.image);
    }
    bool ends_part = false;
    if (sm_ranks_agree(context) && has_callback(plan))
        ends_part = plan->job.callback(plan->job.user, &iterate) != 0;
    sysmat_array_free(iterate.image);
    self->outcome.is_interrupted = anyone(context, is_told_to_stop(run));
    if (anyone(context, ends_part) || self->outcome.is_interrupted)
        self->outcome.stopped_by = SM_BY_CALLER;
}

static void step(monitor *self) {
    sm_solver_run *run = self->run;
    const sm_plan *plan = run->plan;
    sm_history *history = &self->outcome.history;
    bool is_first = isnan(history->first), is_last = run->solver.iteration + 1 == plan->iterations;
    bool is_watched = plan->watches_fit && has_callback(plan);
    double sums[SM_SUMS] = {0};
    /* Once there is an estimate, any iteration may be the last. */
    is_last |= plan->tolerance > 0 && isfinite(self->outcome.distance);
    sm_cost cost = iterate_once(run, is_watched || is_first || is_last ? sums : NULL);

    sm_pool_free(&self->pool);
    self->figures = sm_measure_figures(run, &self->pool, is_watched ? sums : NULL);
    self->outcome.distance = self->figures.distance;
    sm_report_iteration(self->report, run, cost, &self->figures);
    if (is_first || is_last)
        sm_run_total(run, sums, SM_SUMS);
    if (is_first)
        history->first = sums[SM_SUM_MISFIT];
    history->last = is_last ? sums[SM_SUM_MISFIT] : NAN;

    cJSON *figures = describe_iterate(self, cost);
    self->outcome.stopped_by = rule_met(run->context, plan, figures);
    show_iterate(self, figures);
    cJSON_Delete(figures);
}

static void save_if_due(monitor *self) {
    sm_solver_run *run = self->run;
    const sm_plan *plan = run->plan;
    bool is_due = sm_seconds() - self->last_checkpoint >= plan->checkpoint_seconds ||
                  self->outcome.stopped_by || run->solver.iteration == plan->iterations;
    if (!plan->checkpoint_path || !anyone(run->context, is_due))
        return;
    if (self->saved->count > 0)
        sm_run_hold(run, &self->saved->checkpoint);
    else
        sm_run_save(run);
    if (sm_ok(run->context))
        self->last_checkpoint = sm_seconds();
}

static void iterate(monitor *self) {
    sm_solver_run *run = self->run;
    sm_context *context = run->context;
    const sm_plan *plan = run->plan;
    self->last_checkpoint = sm_seconds();
    self->outcome.distance = sm_run_distance(run);
    if (self->outcome.distance < plan->tolerance)
        self->outcome.stopped_by = SM_BY_OPTIMUM;
    /* A part that was finished before is owed its place in another checkpoint. */
    bool is_finished = run->solver.iteration == plan->iterations || self->outcome.stopped_by;
    if (is_finished && plan->parts.count > 1)
        save_if_due(self);
    while (run->solver.iteration < plan->iterations && !self->outcome.stopped_by &&
           sm_ranks_agree(context)) {
        step(self);
        /* By now the method has used all that it will. */
        sm_warn_of_idle_flags(context, plan);
        save_if_due(self);
    }
    const char *stopped_by = self->outcome.stopped_by;
    if (stopped_by && sm_option_find(stopped_by))
        sm_note(context, "--%s is met after %d iterations", stopped_by, run->solver.iteration);
}

sm_outcome sm_run_iterations(sm_solver_run *run, sm_report *report, sm_saved_iterates *saved,
                             double setup_seconds) {
    const sm_plan *plan = run->plan;
    monitor self = {.run = run,
                    .report = report,
                    .saved = saved,
                    .outcome = {.history = {NAN, NAN}, .distance = INFINITY}};
    if (plan->resume_path)
        sm_run_resume(run);
    sm_report_start(report, run, setup_seconds);
    if (plan->method->iterate) {
        iterate(&self);
    } else if (plan->has_report) {
        self.figures = sm_measure_figures(run, &self.pool, NULL);
        sm_report_iteration(report, run, (sm_cost){.seconds = run->direct_seconds}, &self.figures);
    }
    sm_report_end(report, run, &self.figures, self.outcome.stopped_by);
    sm_pool_free(&self.pool);
    return self.outcome;
}

void sm_carry_distance(const sm_plan *plan, const sm_outcome *outcome, sm_carried *carried) {
    carried->distance = fmax(carried->distance, outcome->distance);
    carried->stopped_short |= plan->tolerance > 0 && !outcome->stopped_by;
}

void sm_tell_of_distance(sm_context *context, const sm_carried *carried, int iterations,
                         cJSON *report) {
    double distance = sm_greatest_of_ranks(context, carried->distance);
    bool stopped_short = anyone(context, carried->stopped_short);
    int passes = (int)sm_greatest_of_ranks(context, iterations);
    if (passes == 0)
        return;
    if (stopped_short)
        sm_warn(context,
                "the run stopped short after %d passes, and the image is estimated to be %.3g%% "
                "from the optimum; give more --iterations, or mend what slows it: a very small or "
                "very great --beta, or a few huge --weights",
                passes, 100 * fmin(distance, 1));
    else if (isfinite(distance))
        sm_note(context, "after %d passes the image is estimated to be %.3g%% from the optimum",
                passes, 100 * fmin(distance, 1));
    if (report && isfinite(distance))
        sm_json_number(context, report, "distance", distance);
}
