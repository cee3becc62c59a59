#include "recon/run/run.h"

#include "recon/problem/initial_image.h"
#include "recon/system/backend.h"
#include "solvers/base/subsets.h"
#include "solvers/image/metrics.h"
#include "solvers/image/smooth.h"
#include "sysmat/cpu/cpu.h"

#include "solvers/iterative/strength.h"
#include <float.h>
#include <string.h>

static sm_vector put_rows(sm_solve_run *self, const float *values, float filler) {
    sm_vector vector = values ? sm_data_vector(&self->solver) : (sm_vector){0};
    if (values)
        self->solver.op->put_data(
            self->solver.op, vector,
            values + self->first * sm_data_count(&self->problem->matrix.shape), filler);
    return vector;
}

static void warn_of_unseen_planes(const sm_problem *problem, const float *sensitivity, int slices) {
    const sm_shape *shape = &problem->matrix.shape;
    int unseen = 0, first = 0;
    for (int plane = shape->image[2] - 1;
         problem->matrix.scan && !problem->mask && slices == 1 && plane >= 0; plane--) {
        int64_t at = plane * sm_plane(shape), end = at + sm_plane(shape);
        while (at < end && sensitivity[at] == 0)
            at++;
        unseen += at == end;
        first = at == end ? plane : first;
    }
    if (unseen && unseen < shape->image[2])
        sm_warn(problem->context,
                "no ray meets %d of the %d planes, from plane %d on, so they read 0; use fewer or "
                "thicker planes",
                unseen, shape->image[2], first);
}

/* Only a bare operator serves again: the others own vectors. */
static bool may_keep(const sm_problem *problem) {
    return problem->cached && problem->method->iterate && !problem->mask &&
           !problem->matrix.normalizes_columns;
}

static sm_operator *open_operator(sm_problem *problem, sm_task task, const float *mask) {
    if (!may_keep(problem))
        return sm_open_operator(problem->context, &task, mask);
    sm_operator *op = problem->cached->op;
    problem->cached->op = NULL;
    if (op && op->image_length == (size_t)(sm_columns(&problem->matrix.shape) * task.slices))
        return op;
    sm_operator_close(op);
    task.matrix = problem->cached->matrix;
    return sm_open_operator(problem->context, &task, mask);
}

static bool open_solver(sm_solve_run *self, const sm_options *options, bool is_reference) {
    sm_context *context = self->context;
    sm_problem *problem = self->problem;
    sm_solver *solver = &self->solver;
    sm_task task = sm_plain_task(&problem->matrix, options, self->slices);
    task.subsets = sm_integer(problem->settings.subsets);
    task.events = problem->events;
    task.is_reference = is_reference;
    task.subset_of_view = problem->events ? NULL
                                          : sm_assign_subsets(context, &solver->pool,
                                                              &problem->matrix, &problem->settings);
    if (!self->splits_stack && problem->method->iterate) {
        task.rank = sm_rank(context);
        task.ranks = sm_ranks(context);
    }
    const float *mask =
        problem->mask ? problem->mask + self->first * sm_columns(&problem->matrix.shape) : NULL;
    if (!problem->method->iterate) {
        task.backend.backprojector = (sm_setting){0};
        task.backend.on_the_fly = (sm_setting){.count = 1, .values = {1}};
        solver->op = sm_cpu_open(context, &task);
    } else if (sm_ok(context)) {
        self->worker = solver->op = open_operator(problem, task, mask);
    }
    if (!solver->op)
        return false;

    solver->vector_ops = solver->op->vector_ops;
    solver->subsets = task.subsets;
    solver->views = problem->matrix.shape.views;
    memcpy(solver->size, problem->matrix.shape.image, sizeof solver->size);
    solver->data = put_rows(self, problem->data, NAN);
    solver->factor = put_rows(self, problem->factor, 0);
    solver->additive = put_rows(self, problem->additive, 0);
    solver->weights = put_rows(self, problem->weights, 0);
    return sm_ok(context);
}

static bool run_direct(sm_solve_run *self) {
    sm_problem *problem = self->problem;
    sm_task task = sm_plain_task(&problem->matrix, self->options, self->slices);
    task.is_bare = true;
    task.backend.backprojector = (sm_setting){0};
    sm_use(task.backend.on_the_fly);
    bool is_on_host = problem->method->stays_on_host;
    if (is_on_host && sm_peek(task.backend.kind, 0) <= 1) /* auto or cpu */
        sm_use(task.backend.kind);
    self->worker = is_on_host || !problem->matrix.scan
                       ? sm_cpu_open(self->context, &task)
                       : sm_open_operator(self->context, &task, NULL);
    self->direct =
        sm_new_image(self->context, &problem->matrix, problem->is_stack ? problem->slices : 0);
    if (!self->direct || !self->worker)
        return false;
    float *own = self->direct->values + self->first * sm_columns(&problem->matrix.shape);
    self->direct_values = own;
    double start = sm_seconds();
    bool is_done = sm_direct_image(
        (sm_portion){problem, self->worker->vector_ops, self->first, self->slices}, own);
    self->direct_seconds = sm_seconds() - start;
    return is_done;
}

/* From the middle of the stack, so that every rank finds the same. */
static void settle_penalty(sm_solve_run *self, const float *sensitivity) {
    sm_problem *problem = self->problem;
    int slices = SM_MIN(problem->slices, SM_EVIDENCE_SLICES);
    int64_t at = (problem->slices - slices) / 2 * sm_data_count(&problem->matrix.shape);
    sm_evidence evidence = {&problem->matrix.shape,
                            slices,
                            problem->data ? problem->data + at : NULL,
                            problem->additive ? problem->additive + at : NULL,
                            problem->weights ? problem->weights + at : NULL,
                            problem->events ? problem->events->count : 0,
                            sensitivity};
    const sm_method_settings *settings = &problem->settings;
    if (!problem->penalty.is_settled)
        problem->penalty = sm_settle_penalty(self->context, problem->method, settings, &evidence);
    if (self->splits_stack && sm_ranks_agree(self->context))
        self->context->communicator->broadcast(&problem->penalty, sizeof problem->penalty, 0);
    self->solver.penalty = problem->penalty;
}

static void start_solver(sm_solve_run *self) {
    sm_context *context = self->context;
    sm_problem *problem = self->problem;
    sm_solver *solver = &self->solver;
    sm_pool scratch = {0};
    float *sensitivity = sm_new(context, &scratch, solver->op->image_length, float);
    bool is_known = problem->sensitivity || self->direct;
    size_t offset = (size_t)(self->first * sm_columns(&problem->matrix.shape));
    for (size_t i = 0; sensitivity && is_known && i < solver->op->image_length; i++)
        if (!problem->mask || problem->mask[offset + i] != 0)
            sensitivity[i] = problem->sensitivity ? problem->sensitivity[i] : 1;
    sm_solver_prepare(solver, is_known ? sensitivity : NULL);
    solver->vector_ops->read(solver->vector_ops, solver->total_sensitivity, sensitivity);
    sm_portion part = {problem, solver->vector_ops, self->first, self->slices};
    const float *start = self->direct_values;
    if (sm_ok(context) && !start) {
        warn_of_unseen_planes(problem, sensitivity, self->slices);
        if (problem->method->priors)
            settle_penalty(self, sensitivity);
        if (problem->method->chooses) {
            solver->level = sm_image_vector(solver);
            solver->vector_ops->write(solver->vector_ops, solver->level,
                                      sm_level_image(part, sensitivity));
        }
        start = sm_start_image(part, sensitivity);
    }
    sm_pool_free(&scratch);
    sm_solver_start(solver, start);
    if (sm_given(self->options, "report") || sm_given(self->options, "stop-change"))
        self->previous = sm_image_vector(solver);
}

static double energy_of(sm_context *context, const float *data, int64_t count) {
    enum { PIECES = 64 };
    double pieces[PIECES], total = 0;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++) {
        double sum = 0;
        int64_t end = count * (piece + 1) / PIECES;
#pragma omp simd reduction(+ : sum)
        for (int64_t i = count * piece / PIECES; i < end; i++)
            sum += (double)sm_counted(data[i]) * sm_counted(data[i]);
        pieces[piece] = sum;
    }
    for (int piece = 0; piece < PIECES; piece++)
        total += pieces[piece];
    return total;
}

bool sm_run_open(sm_solve_run *self, sm_problem *problem, const sm_options *options,
                 bool is_reference) {
    sm_context *context = problem->context;
    int ranks = sm_ranks(context), rank = sm_rank(context);
    *self = (sm_solve_run){
        .problem = problem, .context = context, .options = options, .slices = problem->slices};
    self->splits_stack = ranks > 1 && problem->slices >= ranks && !problem->method->couples_slices;
    if (self->splits_stack) {
        self->first = (int)((int64_t)problem->slices * rank / ranks);
        self->slices = (int)((int64_t)problem->slices * (rank + 1) / ranks) - self->first;
    }
    self->solver =
        (sm_solver){.context = context, .settings = &problem->settings, .method = problem->method};
    if (problem->data)
        self->data_energy = energy_of(context, problem->data,
                                      sm_data_count(&problem->matrix.shape) * problem->slices);
    bool needs_solver =
        problem->method->iterate || (run_direct(self) && sm_given(options, "report"));
    if (needs_solver && open_solver(self, options, is_reference))
        start_solver(self);
    return sm_ranks_agree(context);
}

void sm_run_close(sm_solve_run *self) {
    sm_operator *op = self->solver.op;
    if (self->worker != op)
        sm_operator_close(self->worker);
    sysmat_array_free(self->direct);
    if (op && may_keep(self->problem)) {
        op->vector_ops->release(op->vector_ops);
        self->problem->cached->op = op;
    } else {
        sm_operator_close(op);
    }
    sm_pool_free(&self->solver.pool);
    self->solver.op = NULL;
}

bool sm_run_gather(sm_solve_run *self, sm_vector image, float *all) {
    size_t columns = (size_t)sm_columns(&self->problem->matrix.shape),
           count = columns * (size_t)self->problem->slices;
    if (all && image.memory && sm_ok(self->context)) {
        memset(all, 0, count * sizeof(float));
        self->solver.vector_ops->read(self->solver.vector_ops, image,
                                      all + (size_t)self->first * columns);
    }
    if (sm_ranks_agree(self->context) && self->splits_stack)
        self->context->communicator->sum_floats(all, count);
    return sm_ok(self->context);
}

void sm_run_total(sm_solve_run *self, double *values, int count) {
    if (self->splits_stack && sm_ranks_agree(self->context))
        self->context->communicator->sum_doubles(values, (size_t)count);
}

sm_array *sm_run_image(sm_solve_run *self) {
    const sm_problem *problem = self->problem;
    const sm_shape *shape = &problem->matrix.shape;
    sm_array *image = self->solver.op ? sm_new_image(self->context, &problem->matrix,
                                                     problem->is_stack ? problem->slices : 0)
                                      : self->direct;
    if (!self->solver.op)
        self->direct = NULL;
    if (!sm_run_gather(self, self->solver.x, image ? image->values : NULL) || !image)
        return sm_array_finish(self->context, image);
    for (int slice = 0; sm_given(self->options, "post-filter") && slice < problem->slices; slice++)
        sm_gaussian_filter(self->context, shape, sm_option_number(self->options, "post-filter"),
                           image->values + slice * sm_columns(shape));
    int faults = 0;
    int64_t count = sm_array_count(image);
#pragma omp parallel for simd reduction(| : faults) num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++)
        faults |= !(fabsf(image->values[i]) <= FLT_MAX);
    if (faults)
        sm_bad_input(self->context, "%s diverged: the image is not finite after %d iterations",
                     problem->method->name, self->solver.iteration);
    return sm_array_finish(self->context, image);
}

bool sm_run_measures(const sm_solve_run *self) {
    return sm_given(self->options, "report") || sm_given(self->options, "stop-residual");
}

static void add_fit(sm_solve_run *self, const double *running, cJSON *figures) {
    sm_solver *solver = &self->solver;
    double sums[SM_SUMS] = {0};
    if (running)
        memcpy(sums, running, sizeof sums);
    else
        sm_solver_measure(solver, sums);
    if (self->problem->events)
        sums[SM_SUM_LIKELIHOOD] -=
            solver->vector_ops->dot(solver->vector_ops, solver->total_sensitivity, solver->x);
    sm_run_total(self, sums, SM_SUMS);
    sm_json_number(self->context, figures, "objective",
                   sums[solver->method->is_em ? SM_SUM_LIKELIHOOD : SM_SUM_MISFIT]);
    if (!self->problem->events)
        sm_json_number(self->context, figures, "residual",
                       sums[SM_SUM_MISFIT] > 0 ? sqrt(sums[SM_SUM_MISFIT] / self->data_energy) : 0);
}

void sm_run_figures(sm_solve_run *self, const double *sums, cJSON *figures) {
    const sm_problem *problem = self->problem;
    sm_solver *solver = &self->solver;
    if (sums || sm_run_measures(self))
        add_fit(self, sums, figures);
    if (self->previous.memory) {
        sm_set(solver, self->previous, SM_AXPY, .a = solver->x, .alpha = -1);
        double squares[] = {pow(sm_norm(solver, self->previous), 2),
                            pow(sm_norm(solver, solver->x), 2)};
        sm_run_total(self, squares, 2);
        sm_json_number(self->context, figures, "change",
                       squares[0] > 0 ? sqrt(squares[0] / squares[1]) : 0);
    }
    sm_array *image = problem->reference ? sm_run_image(self) : NULL;
    const int *size = problem->matrix.shape.image;
    if (image)
        sm_compare(self->context,
                   &(sm_comparison){problem->reference, image->values, problem->regions,
                                    (int64_t)size[2] * problem->slices, size[1], size[0]},
                   figures);
    sysmat_array_free(image);
}

const char *sm_run_stop_reason(const sm_solve_run *self, const cJSON *figures) {
    static const char *const rules[][2] = {
        {"stop-change", "change"}, {"stop-residual", "residual"}, {"stop-error", "pe"}};
    const char *reason = NULL;
    for (int i = SM_COUNT(rules) - 1; i >= 0; i--)
        if (sm_json_get(figures, rules[i][1]) < sm_option_number(self->options, rules[i][0]))
            reason = rules[i][0];
    return reason;
}
