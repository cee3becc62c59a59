#include "recon/run/loop.h"

#include "io/arrays.h"
#include "recon/plan/description.h"
#include "recon/plan/parts.h"
#include "recon/problem/problem_setup.h"
#include "recon/run/checkpoint.h"
#include "recon/run/few_counts.h"
#include "recon/run/fourier_check.h"
#include "recon/run/io_thread.h"
#include "recon/run/iterations.h"
#include "recon/run/penalty.h"
#include "recon/run/ranks.h"
#include "recon/run/sink.h"
#include "recon/system/backend.h"
#include "sysmat/matrix/fit.h"

#include <string.h>

/* A job under way. */
typedef struct {
    sm_context *context;
    const sm_plan *plan;
    sm_sink sink;
    sm_resume_point point;
    sm_carried carried;
    sm_fourier_signs fourier_signs;
    sm_report report;
    sm_saved_iterates saved;
    sm_io_thread io_thread;
    int iterations_run; /* the most of any part */
    bool has_announced;
} job_state;

/* ---- Files: while a part is solved, the last is written and the next is read ---- */

typedef struct {
    sm_context
        context; /* its own, which tells nobody: the first part has shown what there is to say */
    job_state *job;
    sm_array *solved; /* to write; or NULL */
    sm_resume_point after_solved;
    int64_t next_place; /* of the part to read, if that is within the job */
    sm_part_arrays read;
} io_work;

static void do_io(void *user) {
    io_work *self = user;
    const sm_plan *plan = self->job->plan;
    sm_put_part(&self->context, &self->job->sink, self->solved, &self->after_solved);
    self->solved = NULL;
    if (self->next_place < sm_places_of_job(plan).end)
        sm_read_part(&self->context, &plan->inputs, sm_part_from(plan, self->next_place),
                     &self->read);
}

/* The same on the solver's own threads, while it has nothing to do. */
static void do_io_in_turn(io_work *self) {
    int beside = self->context.threads;
    self->context.threads = sm_threads(self->job->context);
    do_io(self);
    self->context.threads = beside;
}

/* ---- One part ---- */

static void save_sensitivity(const sm_problem *problem) {
    sm_context *context = problem->context;
    const char *path = problem->plan->sensitivity_path;
    if (!path || sm_rank(context) > 0 || problem->part.volume > 0)
        return;
    sm_array *image = sm_outline_image(context, problem->matrix, 0);
    if (!image)
        return;
    image->values = (float *)problem->sensitivity_in_counts;
    sm_write_array(context, image, path);
    sysmat_array_free(image);
}

static sm_array *solve_problem(job_state *job, sm_problem *problem, double start,
                               sm_resume_point *totals) {
    sm_context *context = job->context;
    const sm_plan *plan = job->plan;
    if (sm_is_empty_frame(problem))
        return sm_new_image(context, problem->matrix, 0);
    sm_solver_run run;
    sm_outcome outcome = {0};
    sm_array *image = NULL;
    if (sm_run_open(&run, problem, &job->carried, false)) {
        if (!job->has_announced)
            sm_announce(context, run.worker, problem->matrix);
        job->has_announced = true;
        outcome = sm_run_iterations(&run, &job->report, &job->saved,
                                    sm_seconds() - start - run.direct_seconds);
        sm_carry_distance(plan, &outcome, &job->carried);
        if (outcome.is_interrupted)
            sm_set_error(context, SYSMAT_INTERRUPTED, "interrupted while solving");
        sm_run_make_room(&run);
        image = sm_run_image(&run);
        if (sm_ranks_agree(context) && sm_holds_whole_rays(plan, problem->part))
            sm_measure_result(&run, &outcome.history, &totals->fit);
        sm_note_few_counts(&run, image);
        sm_add_fourier_signs(&run, &job->fourier_signs);
    }
    job->iterations_run = SM_MAX(job->iterations_run, run.solver.iteration);
    sm_run_close(&run);
    bool was_cut_short = outcome.stopped_by && strcmp(outcome.stopped_by, SM_BY_CALLER) == 0;
    if (image && plan->checks && !was_cut_short)
        sm_check_part(problem, &job->carried, image, run.solver.iteration, &totals->check);
    return sm_array_finish(context, image);
}

/* Takes over `arrays`, and adds to the `totals`. The part began to be read at time `start`. */
static sm_array *solve_part(job_state *job, sm_part part, sm_part_arrays arrays, double start,
                            sm_resume_point *totals) {
    sm_context *context = job->context;
    const sm_plan *plan = job->plan;
    sm_problem problem;
    sm_array *image = NULL;
    sm_set_up_problem(context, plan, part, arrays, &totals->bins, &problem);
    if (sm_places_of_part(plan, part).end == sm_places_of_job(plan).end && !plan->parts.are_dealt)
        sm_tell_of_bins(context, plan->method, totals->bins);
    if (sm_compare_problems(&problem)) {
        save_sensitivity(&problem);
        sm_report_scatter(&job->report, &problem);
        image = solve_problem(job, &problem, start, totals);
    }
    sm_free_problem(&problem);
    if (!sm_ok(context) && plan->parts.count > 1) {
        sm_label volume = {""};
        if (sm_stack_of(plan)->volumes > 0)
            sm_snprintf(volume.text, sizeof volume.text, " of volume %" PRId64, part.volume);
        size_t length = strlen(context->message);
        sm_snprintf(context->message + length, sizeof context->message - length,
                    " (in slices %" PRId64 ":%" PRId64 "%s)", part.kept.first, part.kept.end,
                    volume.text);
    }
    return image;
}

/* ---- All parts ---- */

/* A job of one part finds its penalty as that part starts, unless that would take several
 * solves of more slices than are needed. */
static void settle_penalty(job_state *job) {
    sm_context *context = job->context;
    const sm_plan *plan = job->plan;
    sm_part part = sm_evidence_part(plan);
    bool solves_for_beta =
        sm_fits_noise(&plan->settings) && !sm_stack_of(plan)->is_volume &&
        sm_interval_count(part.solved) < sm_interval_count(sm_stack_of(plan)->wanted);
    if (!plan->has_prior || (plan->parts.count == 1 && !solves_for_beta))
        return;
    sm_part_arrays arrays = {0};
    sm_problem problem;
    sm_read_part(context, &plan->inputs, part, &arrays);
    if (sm_set_up_problem(context, plan, part, arrays, &(sm_bin_counts){0}, &problem)) {
        sm_solver_run run;
        sm_run_open(&run, &problem, &job->carried, false);
        sm_run_close(&run);
    }
    sm_free_problem(&problem);
}

/* The first frame to be set up finds what all share, and tells of it. That might otherwise be one
 * of those that find the window, in silence. */
static void settle_event_lines(sm_context *context, const sm_plan *plan) {
    if (!plan->events || plan->parts.count == 1)
        return;
    const sm_part part = sm_whole_part(sm_stack_of(plan));
    sm_part_arrays arrays = {0};
    sm_problem problem;
    sm_bin_counts counts = {0};
    sm_read_part(context, &plan->inputs, part, &arrays);
    if (sm_set_up_problem(context, plan, part, arrays, &counts, &problem))
        sm_tell_of_bins(context, plan->method, counts);
    sm_free_problem(&problem);
}

static bool report_progress(job_state *job) {
    sm_interval wanted = sm_places_of_job(job->plan);
    if (job->plan->parts.count == 1)
        return sm_ok(job->context);
    return sm_progress(job->context, "solving",
                       (double)(job->point.next - wanted.first) /
                           (double)sm_interval_count(wanted));
}

static io_work begin_io(job_state *job, int64_t first_place) {
    const sm_plan *plan = job->plan;
    /* Files take about half of the work of the quickest method. Taking stripes out takes more. */
    int threads = sm_threads(job->context);
    if (plan->inputs.route.preparation.stripes.method == SM_KEEP_STRIPES)
        threads = SM_MAX(threads / 2, 1);
    io_work io = {.context.threads = threads, .job = job};
    if (first_place < sm_places_of_job(plan).end)
        sm_read_part(job->context, &plan->inputs, sm_part_from(plan, first_place), &io.read);
    return io;
}

static void take_io_error(job_state *job, const io_work *io) {
    if (!sm_ok(&io->context))
        sm_set_error(job->context, io->context.status, "%s", io->context.message);
}

/* Solves the part that `io` has read, while that does its next work. */
static sm_array *solve_beside_io(job_state *job, sm_part part, io_work *io, double start,
                                 sm_resume_point *totals) {
    sm_part_arrays arrays = io->read;
    io->read = (sm_part_arrays){0};
    bool is_beside = job->plan->parts.count > 1 && sm_io_thread_begin(&job->io_thread, do_io, io);
    sm_array *image = solve_part(job, part, arrays, start, totals);
    if (is_beside)
        sm_io_thread_wait(&job->io_thread);
    else
        do_io_in_turn(io);
    return image;
}

static void run_parts(job_state *job) {
    const sm_plan *plan = job->plan;
    int64_t end = sm_places_of_job(plan).end;
    settle_penalty(job);
    double start = sm_seconds();
    io_work io = begin_io(job, job->point.next);
    if (plan->parts.count == 1)
        sm_unload_inputs(&plan->inputs);

    while (job->point.next < end && sm_ok(&io.context) && report_progress(job)) {
        sm_part part = sm_part_from(plan, job->point.next);
        const int64_t next = sm_places_of_part(plan, part).end;
        io.next_place = next;
        io.solved = solve_beside_io(job, part, &io, start, &job->point);
        job->point.next = next;
        io.after_solved = job->point;
        start = sm_seconds();
    }
    io.next_place = end;
    do_io_in_turn(&io);
    sm_free_part_arrays(&io.read);
    take_io_error(job, &io);
}

/* In each round, the ranks take the next parts in their order, and solve them as a plain run would.
 * So an unfinished output holds all layers up to some point, whichever run has left it. */
static void run_rounds(job_state *job) {
    sm_context *context = job->context;
    const sm_plan *plan = job->plan;
    int64_t end = sm_places_of_job(plan).end;
    const int ranks = sm_ranks(context);
    int64_t own = sm_place_after(plan, job->point.next, sm_rank(context));
    if (!sm_compare_inputs(context, plan))
        return;
    job->saved.holds_back = sm_rank(context) > 0;
    const sm_communicator *communicator = sm_work_alone(context);
    settle_penalty(job);
    double start = sm_seconds();
    io_work io = begin_io(job, own);
    context->communicator = communicator;

    for (; job->point.next < end && report_progress(job); own = sm_place_after(plan, own, ranks)) {
        sm_resume_point totals = {0};
        sm_array *image = NULL;
        if (own < end) {
            io.next_place = sm_place_after(plan, own, ranks);
            sm_work_alone(context);
            image = solve_beside_io(job, sm_part_from(plan, own), &io, start, &totals);
            context->communicator = communicator;
        }
        sm_pass_iterates(context, &job->saved, plan, job->point.next);
        sm_write_held_checkpoint(context, plan, &job->saved.checkpoint);
        if (sm_put_round(context, &job->sink, image, own)) {
            sm_gather_totals(context, &totals, &job->point);
            job->point.next = SM_MIN(sm_place_after(plan, job->point.next, ranks), end);
            sm_mark_progress(context, &job->sink, &job->point);
        }
        take_io_error(job, &io);
        sm_ranks_agree(context);
        start = sm_seconds();
    }
    sm_free_part_arrays(&io.read);
    sm_gather_reports(context, &job->report, plan);
    if (plan->inputs.of[SM_DATA])
        sm_gather_step_counts(context, plan->inputs.of[SM_DATA]->steps);
    sm_gather_warnings(context);
    sm_tell_of_bins(context, plan->method, job->point.bins);
}

/* All that is said of the whole job. It comes before the image is given its name. */
static void conclude(job_state *job) {
    sm_context *context = job->context;
    const sm_plan *plan = job->plan;
    if (!sm_ranks_agree(context))
        return;
    if (plan->parts.count > 1 || !plan->job.callback)
        sm_progress_asks_to_stop(context, "solving", 1);
    if (plan->presentation.code_bits > 0 && sm_ranks_agree(context))
        sm_conclude_window(context, &job->sink);
    if (plan->inputs.of[SM_DATA])
        sm_report_steps(context, plan->inputs.of[SM_DATA]->steps);
    sm_tell_of_distance(context, &job->carried, job->iterations_run, job->report.root);
    if (!plan->checks)
        sm_judge_fourier_signs(context, plan, job->fourier_signs);
    sm_diagnose(context, plan, &job->point.fit, job->iterations_run, job->report.root);
    sm_judge_check(context, plan, job->point.check, job->report.root);
    sm_drop_unfinished_iterates(context, &job->saved, plan);
    sm_warn_of_idle_flags(context, plan);
    if (sm_threads(context) < context->threads)
        sm_warn(context,
                "the system is short of threads, so %d of %d were used; see ulimit -u and -v, and "
                "OMP_THREAD_LIMIT",
                sm_threads(context), context->threads);
    if (plan->recipe_path && sm_rank(context) == 0 && sm_ok(context))
        sm_save_recipe(context, plan, plan->recipe_path);
    sm_finish_report(context, &job->report, plan);
}

sm_array *sm_reconstruct(sm_context *context, const sm_options *options, sm_job request) {
    const sm_plan *plan = sm_make_plan(context, options, request);
    if (!plan)
        return NULL;
    job_state job = {.context = context, .plan = plan};
    settle_event_lines(context, plan);
    if (sm_open_sink(context, plan, &job.sink, &job.point)) {
        if (job.point.next == sm_stack_of(plan)->wanted.first)
            sm_clear_checkpoint(context, plan);
        if (plan->parts.are_dealt)
            run_rounds(&job);
        else
            run_parts(&job);
    }
    sm_io_thread_close(&job.io_thread);
    sm_free_carried(&job.carried);
    conclude(&job);
    sm_array *image = sm_close_sink(context, &job.sink);
    sm_free_saved_iterates(&job.saved);
    sm_free_report(&job.report);
    sm_free_plan(plan);
    sm_ranks_agree(context);
    return sm_array_finish(context, image);
}
