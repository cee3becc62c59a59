#include "recon/run/solver_run.h"

#include "recon/plan/parts.h"
#include "recon/problem/initial_image.h"
#include "recon/run/penalty.h"
#include "recon/system/backend.h"
#include "recon/system/composite.h"
#include "solvers/base/penalty.h"
#include "solvers/image/smooth.h"
#include "solvers/iterative/guide.h"
#include "solvers/iterative/stiffness.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/matrix/fit.h"

#include <float.h>
#include <string.h>

static sm_vector put_rows(sm_solver_run *self, const float *values, float filler) {
    sm_vector vector = values ? sm_data_vector(&self->solver) : (sm_vector){0};
    if (values)
        self->solver.op->put_data(
            self->solver.op, vector,
            values + self->first * sm_data_count(&self->problem->matrix->shape), filler);
    return vector;
}

static void warn_of_unseen_planes(const sm_problem *problem, const float *sensitivity, int slices) {
    const sm_shape *shape = &problem->matrix->shape;
    int unseen = 0, first = 0;
    for (int plane = shape->image[2] - 1;
         problem->matrix->scan && !problem->mask && slices == 1 && plane >= 0; plane--) {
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

static sm_task task_of(const sm_solver_run *self) {
    const sm_plan *plan = self->plan;
    sm_task task = sm_plain_task(self->problem->matrix, plan->backend, self->slices);
    task.vectors = plan->vectors;
    if (!plan->method->iterate)
        task.backend.backprojector = (sm_integer_field){0};
    return task;
}

/* The parts of a job share their weights, which are loaded again only for another count of slices.
 */
static sm_operator *open_weights(const sm_solver_run *self, const sm_task *task,
                                 sm_carried *carried) {
    size_t length = (size_t)(sm_columns(&task->matrix->shape) * task->slices);
    if (!carried->cached_operator || carried->cached_operator->image_length != length) {
        sm_operator_close(carried->cached_operator);
        carried->cached_operator = sm_load_weights(self->context, task);
    }
    return sm_borrow_operator(carried->cached_operator);
}

static sm_operator *open_operator(sm_solver_run *self, sm_carried *carried, bool is_reference) {
    sm_context *context = self->context;
    const sm_problem *problem = self->problem;
    sm_task task = task_of(self);
    task.subsets = self->plan->subsets;
    task.subset_of_view = self->plan->subset_of_view;
    task.subset_of_row = self->plan->subset_of_row;
    task.events = problem->events;
    task.is_reference = is_reference;
    if (!self->plan->method->iterate) {
        /* It serves one projection, for the report. */
        sm_fill(task.backend.on_the_fly, true, SM_FROM_OTHERS);
        return sm_cpu_open(context, &task);
    }
    if (!self->splits_stack) {
        task.rank = sm_rank(context);
        task.ranks = sm_ranks(context);
    }
    const float *mask =
        problem->mask ? problem->mask + self->first * sm_columns(&problem->matrix->shape) : NULL;
    bool is_plain = !task.matrix->kept && !task.matrix->expression && !task.subset_of_row &&
                    !problem->own_matrix && !task.events;
    if (!is_plain || self->plan->parts.count == 1 || is_reference)
        return self->worker = sm_open_operator(context, &task, mask);
    return self->worker = sm_complete_operator(open_weights(self, &task, carried), &task, mask);
}

static const double *find_evenness(sm_solver_run *self) {
    int64_t rows = self->solver.bins;
    double *evenness = sm_new(self->context, &self->solver.pool, self->slices, double);
    if (!evenness)
        return NULL;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int slice = 0; slice < self->slices; slice++)
        evenness[slice] = sm_evenness(self->problem->weights + (self->first + slice) * rows, rows);
    return evenness;
}

static bool open_solver(sm_solver_run *self, sm_carried *carried, bool is_reference) {
    const sm_problem *problem = self->problem;
    sm_solver *solver = &self->solver;
    if (!sm_ok(self->context) || !(solver->op = open_operator(self, carried, is_reference)))
        return false;
    solver->vector_ops = solver->op->vector_ops;
    solver->subsets = self->plan->subsets;
    solver->slices = self->slices;
    solver->bins = sm_data_count(&problem->matrix->shape);
    solver->directions = self->plan->directions;
    solver->is_imported = !problem->matrix->scan;
    solver->has_negative_weights = problem->matrix->has_negative_weights;
    solver->shares_rows = sm_ranks(self->context) > 1 && !self->splits_stack;
    solver->tolerance = self->plan->tolerance;
    memcpy(solver->size, problem->matrix->shape.image, sizeof solver->size);
    solver->data = put_rows(self, problem->data, NAN);
    solver->factor = put_rows(self, problem->factor, 0);
    solver->additive = put_rows(self, problem->additive, 0);
    solver->weights = put_rows(self, problem->weights, 0);
    if (problem->weights)
        solver->evenness = find_evenness(self);
    return sm_ok(self->context);
}

static sm_array *new_image(const sm_solver_run *self) {
    const sm_stack *stack = sm_stack_of(self->plan);
    bool is_stack = !stack->is_volume && stack->has_axis;
    return sm_new_image(self->context, self->problem->matrix, is_stack ? self->problem->slices : 0);
}

static bool run_direct(sm_solver_run *self, sm_carried *carried) {
    sm_problem *problem = self->problem;
    sm_task task = task_of(self);
    task.is_bare = true;
    bool is_helix = sm_filters_a_helix(self->plan);
    if (is_helix && (sm_value(task.backend.kind) >= SM_FIRST_DEVICE_BACKEND ||
                     sm_is_stated(task.backend.device)))
        sm_warn(self->context, "%s has no kernel for a helix on a GPU, so it runs on the CPU",
                self->plan->method->name);
    bool is_on_host = self->plan->method->stays_on_host || is_helix;
    if (is_on_host && sm_value(task.backend.kind) >= SM_FIRST_DEVICE_BACKEND)
        sm_warn(self->context,
                "%s has no kernels for a GPU, so --backend has no effect: it runs on the CPU; fbp "
                "can run on one",
                self->plan->method->name);
    self->worker = is_on_host || !problem->matrix->scan ? sm_cpu_open(self->context, &task)
                                                        : sm_load_weights(self->context, &task);
    self->direct = new_image(self);
    if (!self->direct || !self->worker)
        return false;
    float *own = self->direct->values + self->first * sm_columns(&problem->matrix->shape);
    self->direct_values = own;
    double start = sm_seconds();
    sm_portion portion = {problem, self->worker->vector_ops, self->first, self->slices};
    if (self->plan->parts.count > 1 && problem->matrix == &self->plan->matrix)
        portion.cache = &carried->direct;
    bool is_done = sm_direct_image(portion, own);
    self->direct_seconds = sm_seconds() - start;
    return is_done;
}

/* `sensitivity` is of this rank's slices. Collective. */
static void settle_penalty(sm_solver_run *self, const float *sensitivity, sm_carried *carried) {
    sm_pool scratch = {0};
    if (!carried->penalty.is_settled && self->splits_stack) {
        float *all =
            sm_new(self->context, &scratch,
                   sm_columns(&self->problem->matrix->shape) * self->problem->slices, float);
        sm_run_gather(self, self->solver.total_sensitivity, all);
        sensitivity = all;
    }
    if (!carried->penalty.is_settled && sm_ok(self->context)) {
        carried->penalty = sm_penalty_of(self->problem, sensitivity);
        carried->evidence_energy = sm_evidence_energy(self->problem);
    }
    if (carried->penalty.is_automatic && !carried->has_warned_of_slice)
        carried->has_warned_of_slice =
            sm_warn_of_unlike_slice(self->problem, carried->evidence_energy);
    self->solver.penalty = carried->penalty;
    sm_pool_free(&scratch);
}

/* A prior matrix can fill in pixels that no ray meets, and weights of both signs can add up to 0 in
 * a pixel that rays do meet. There the mask alone says which pixels stay 0. */
static void free_unseen_pixels(sm_solver_run *self, const float *mask) {
    sm_solver *solver = &self->solver;
    solver->mask = sm_image_vector(solver);
    if (mask)
        solver->vector_ops->write(solver->vector_ops, solver->mask, mask);
    else
        sm_set(solver, solver->mask, SM_FILL, .alpha = 1);
}

static const float *own_slices(const sm_solver_run *self, const float *values, int64_t length) {
    return values ? values + self->first * length : NULL;
}

static void give_host_rows(sm_solver_run *self) {
    const sm_problem *problem = self->problem;
    const sm_csr *matrix = &self->plan->host_rows;
    sm_host_rows *rows = sm_new(self->context, &self->solver.pool, 1, sm_host_rows);
    if (!rows)
        return;
    *rows = (sm_host_rows){.matrix = *matrix,
                           .data = own_slices(self, problem->data, matrix->rows),
                           .factor = own_slices(self, problem->factor, matrix->rows),
                           .additive = own_slices(self, problem->additive, matrix->rows),
                           .mask = own_slices(self, problem->mask, matrix->columns)};
    self->solver.host_rows = rows;
    if (problem->matrix->has_negative_weights && !self->solver.mask.memory)
        free_unseen_pixels(self, rows->mask);
}

static void set_up_prior(sm_solver_run *self, const float *sensitivity, sm_carried *carried) {
    const sm_problem *problem = self->problem;
    const sm_plan *plan = self->plan;
    int64_t offset = self->first * sm_columns(&problem->matrix->shape);
    bool has_matrix = plan->prior_matrix.lists > 0;
    settle_penalty(self, sensitivity, carried);
    if (problem->guide)
        sm_set_guide(&self->solver, problem->guide + offset);
    if (has_matrix)
        sm_set_prior_matrix(&self->solver, &plan->prior_matrix);
    if (!plan->method->is_em && (has_matrix || problem->matrix->has_negative_weights))
        free_unseen_pixels(self, problem->mask ? problem->mask + offset : NULL);
}

/* List mode has its sensitivity from the scanner, and a direct method needs none. */
static void prepare_solver(sm_solver_run *self, float *sensitivity) {
    const sm_problem *problem = self->problem;
    sm_solver *solver = &self->solver;
    bool is_known = problem->sensitivity || self->direct;
    size_t offset = (size_t)(self->first * sm_columns(&problem->matrix->shape));
    if (is_known)
        for (size_t i = 0; i < solver->op->image_length; i++)
            if (!problem->mask || problem->mask[offset + i] != 0)
                sensitivity[i] = problem->sensitivity ? problem->sensitivity[i] : 1;
    sm_solver_prepare(solver, is_known ? sensitivity : NULL);
    solver->vector_ops->read(solver->vector_ops, solver->total_sensitivity, sensitivity);
}

/* The first run of a job finds beta for all. */
static bool searches_for_beta(const sm_plan *plan, const sm_carried *carried) {
    return sm_fits_noise(&plan->settings) && !carried->penalty.is_settled;
}

/* A volume's data may be its greatest array. Once the solver has its own copy, the problem's is
 * needed only by a check or a checkpoint, or by a method that weighs bins or reads them itself. */
static void drop_host_data(sm_solver_run *self) {
    const sm_plan *plan = self->plan;
    sm_problem *problem = self->problem;
    if (!sm_scan_is_separable(problem->matrix->scan) || !problem->data || !plan->method->iterate ||
        !sm_ok(self->context))
        return;
    if (plan->checks || plan->checkpoint_path || plan->resume_path || problem->weights ||
        plan->method->needs_host_rows || sm_fits_noise(&plan->settings))
        return;
    self->noise = sm_estimate_noise(problem);
    self->beside = sm_measure_lines_beside(problem);
    sysmat_array_free(problem->arrays.of[SM_DATA]);
    problem->arrays.of[SM_DATA] = NULL;
    problem->data = NULL;
}

static void start_solver(sm_solver_run *self, sm_carried *carried) {
    sm_context *context = self->context;
    const sm_plan *plan = self->plan;
    sm_solver *solver = &self->solver;
    sm_pool scratch = {0}, start_pool = {0};
    float *sensitivity = sm_new(context, &scratch, solver->op->image_length, float);
    if (!sensitivity)
        return;
    bool searches = searches_for_beta(plan, carried);
    prepare_solver(self, sensitivity);
    sm_portion portion = {self->problem, solver->vector_ops, self->first, self->slices};
    const float *start = self->direct_values;
    if (sm_ok(context) && !start) {
        warn_of_unseen_planes(self->problem, sensitivity, self->slices);
        if (plan->has_prior)
            set_up_prior(self, sensitivity, carried);
        if (plan->method->needs_host_rows)
            give_host_rows(self);
        if (plan->method->chooses && plan->method->is_em) {
            solver->levels = sm_find_levels(portion, true, sensitivity);
            solver->backgrounds = sm_find_levels(portion, false, sensitivity);
        }
        start = sm_start_image(portion, &start_pool, sensitivity);
    }
    sm_pool_free(&scratch);
    drop_host_data(self);
    sm_solver_start(solver, start);
    if (searches) {
        sm_fit_penalty_to_noise(self->problem, solver, start);
        carried->penalty = solver->penalty;
    }
    sm_pool_free(&start_pool);
    if (plan->has_report || !isnan(plan->stop.change))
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

/* What such a bin holds must steer nothing. Checkpoints know the data as they were before. */
static void leave_out_unweighted_bins(sm_solver_run *self) {
    const sm_problem *problem = self->problem;
    if (self->plan->checkpoint_path || self->plan->resume_path)
        sm_identify(problem, &self->identity);
    int64_t count = sm_data_count(&problem->matrix->shape) * problem->slices;
    for (int64_t i = 0; i < count; i++)
        problem->data[i] = problem->weights[i] == 0 ? NAN : problem->data[i];
}

bool sm_run_open(sm_solver_run *self, sm_problem *problem, sm_carried *carried, bool is_reference) {
    sm_context *context = problem->context;
    const sm_plan *plan = problem->plan;
    int ranks = sm_ranks(context), rank = sm_rank(context);
    *self = (sm_solver_run){
        .problem = problem, .context = context, .plan = plan, .slices = problem->slices};
    self->splits_stack = ranks > 1 && problem->slices >= ranks && !plan->method->couples_slices &&
                         !searches_for_beta(plan, carried);
    if (self->splits_stack) {
        self->first = (int)((int64_t)problem->slices * rank / ranks);
        self->slices = (int)((int64_t)problem->slices * (rank + 1) / ranks) - self->first;
    }
    self->solver =
        (sm_solver){.context = context, .settings = &plan->settings, .method = plan->method};
    if (problem->data && problem->weights)
        leave_out_unweighted_bins(self);
    if (problem->data)
        self->data_energy = energy_of(context, problem->data,
                                      sm_data_count(&problem->matrix->shape) * problem->slices);
    bool needs_solver = true;
    if (!plan->method->iterate)
        needs_solver = run_direct(self, carried) && plan->has_report &&
                       sm_holds_whole_rays(plan, problem->part);
    if (needs_solver && open_solver(self, carried, is_reference))
        start_solver(self, carried);
    return sm_ranks_agree(context);
}

void sm_run_close(sm_solver_run *self) {
    sm_operator *op = self->solver.op;
    if (self->worker != op)
        sm_operator_close(self->worker);
    sysmat_array_free(self->direct);
    sm_operator_close(op);
    sm_pool_free(&self->solver.pool);
    self->solver.op = NULL;
}

void sm_run_make_room(sm_solver_run *self) {
    sm_vector_ops *ops = self->solver.vector_ops;
    if (!self->solver.op || !ops->forget || !sm_scan_is_separable(self->problem->matrix->scan))
        return;
    ops->forget(ops, self->solver.back);
    ops->forget(ops, self->previous);
}

bool sm_run_gather(sm_solver_run *self, sm_vector image, float *all) {
    size_t columns = (size_t)sm_columns(&self->problem->matrix->shape),
           count = columns * (size_t)self->problem->slices;
    if (all && image.memory && sm_ok(self->context)) {
        if (self->splits_stack)
            memset(all, 0, count * sizeof(float));
        self->solver.vector_ops->read(self->solver.vector_ops, image,
                                      all + (size_t)self->first * columns);
    }
    if (sm_ranks_agree(self->context) && self->splits_stack)
        self->context->communicator->sum_floats(all, count);
    return sm_ok(self->context);
}

void sm_run_total(sm_solver_run *self, double *values, int count) {
    if (self->splits_stack && sm_ranks_agree(self->context))
        self->context->communicator->sum_doubles(values, (size_t)count);
}

double sm_greatest_of_ranks(sm_context *context, double own) {
    double greatest = own;
    if (!context->communicator)
        return greatest;
    for (int rank = 0; rank < sm_ranks(context) && sm_ranks_agree(context); rank++) {
        double other = own;
        context->communicator->broadcast(&other, sizeof other, rank);
        greatest = fmax(greatest, other);
    }
    return greatest;
}

double sm_run_distance(sm_solver_run *self) {
    double own = sm_solver_distance(&self->solver);
    if (self->splits_stack && self->solver.records)
        return sm_greatest_of_ranks(self->context, own);
    return own;
}

/* Drops the planes that were solved only for the sake of those that are kept. */
static sm_array *keep_layers(sm_context *context, sm_array *image, sm_part part) {
    if (sm_interval_count(part.kept) == sm_interval_count(part.solved))
        return image;
    sm_window kept = {0, part.kept.first - part.solved.first, part.kept.end - part.solved.first};
    sm_array *cropped = sm_array_part(context, image, kept);
    sysmat_array_free(image);
    return cropped;
}

static void check_finite(const sm_solver_run *self, const sm_array *image) {
    int faults = 0;
    int64_t count = sm_array_count(image);
#pragma omp parallel for simd reduction(| : faults) num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++)
        faults |= !(fabsf(image->values[i]) <= FLT_MAX);
    if (faults)
        sm_bad_input(self->context, "%s diverged: the image is not finite after %d iterations",
                     self->plan->method->name, self->solver.iteration);
}

/* A direct method's result is handed over, unless it is still to be measured. */
static sm_array *image_to_fill(sm_solver_run *self) {
    const sm_problem *problem = self->problem;
    if (self->solver.op)
        return new_image(self);
    bool is_changed =
        self->plan->post_filter > 0 || self->splits_stack ||
        sm_interval_count(problem->part.kept) < sm_interval_count(problem->part.solved);
    if (is_changed || problem->reference) {
        sm_array *copy = new_image(self);
        if (copy)
            memcpy(copy->values, self->direct->values,
                   (size_t)sm_array_count(copy) * sizeof(float));
        return copy;
    }
    sm_array *direct = self->direct;
    self->direct = NULL;
    return direct;
}

sm_array *sm_run_image(sm_solver_run *self) {
    sm_context *context = self->context;
    const sm_problem *problem = self->problem;
    const sm_shape *shape = &problem->matrix->shape;
    sm_array *image = image_to_fill(self);
    if (!sm_run_gather(self, self->solver.x, image ? image->values : NULL) || !image)
        return sm_array_finish(context, image);
    if (self->plan->post_filter > 0)
        for (int slice = 0; slice < problem->slices; slice++)
            sm_gaussian_filter(context, shape, self->plan->post_filter,
                               image->values + slice * sm_columns(shape));
    check_finite(self, image);
    return sm_array_finish(context, keep_layers(context, image, problem->part));
}

void sm_free_carried(sm_carried *carried) {
    sm_operator_close(carried->cached_operator);
    sm_pool_free(&carried->direct.pool);
}
