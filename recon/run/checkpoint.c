#include "recon/run/checkpoint.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

typedef struct {
    sm_solver_run *run;
    sm_buffer values;
} mover;

/* The vectors are x, the method's images, and then its data vector, if it has one. */
static sm_checkpoint describe(sm_solver_run *self) {
    const sm_solver *solver = &self->solver;
    if (!self->identity.fingerprint)
        sm_identify(self->problem, &self->identity);
    sm_checkpoint state = self->identity;
    state.iteration = (uint64_t)solver->iteration;
    state.vectors = 1 + (uint64_t)solver->state_count + (solver->state_data.memory != NULL);
    memcpy(state.scalars, solver->scalars, sizeof state.scalars);
    if (solver->state_data.memory && self->context->communicator)
        sm_bad_usage(self->context, "%s has no checkpoints under MPI", solver->method->name);
    return state;
}

static size_t length_of(const sm_solver_run *self, bool is_data) {
    const sm_shape *shape = &self->problem->matrix->shape;
    return (size_t)((is_data ? sm_data_count(shape) : sm_columns(shape)) * self->problem->slices);
}

static const float *give(void *user, uint64_t index, size_t *count) {
    mover *self = user;
    sm_solver *solver = &self->run->solver;
    bool is_data = index > (uint64_t)solver->state_count;
    *count = length_of(self->run, is_data);
    float *values = sm_reserve(solver->context, &self->values, *count, float);
    if (is_data)
        solver->op->get_data(solver->op, solver->state_data, values);
    else
        sm_run_gather(self->run, index ? solver->state[index - 1] : solver->x, values);
    return sm_ok(solver->context) ? values : NULL;
}

static bool take(void *user, uint64_t index, const float *values, size_t count) {
    sm_solver_run *self = user;
    sm_solver *solver = &self->solver;
    bool is_data = index > (uint64_t)solver->state_count;
    if (count != length_of(self, is_data))
        return sm_bad_input(self->context, "the checkpoint is damaged");
    if (is_data)
        solver->op->put_data(solver->op, solver->state_data, values, NAN);
    else
        solver->vector_ops->write(solver->vector_ops, index ? solver->state[index - 1] : solver->x,
                                  values + self->first * sm_columns(&self->problem->matrix->shape));
    return sm_ok(self->context);
}

bool sm_clear_checkpoint(sm_context *context, const sm_plan *plan) {
    const char *path = plan->checkpoint_path;
    if (!path || plan->parts.count == 1 ||
        (plan->resume_path && sm_same_file(path, plan->resume_path)))
        return sm_ok(context);
    if (unlink(path) != 0 && errno != ENOENT) {
        sm_set_errno_error(context, "replace it");
        sm_blame(context, path);
    }
    return sm_ok(context);
}

/* Where this part's state stands in a checkpoint of slabs. */
static sm_checkpoint_place place_of(const sm_solver_run *self) {
    const sm_plan *plan = self->plan;
    const sm_solver *solver = &self->solver;
    const sm_shape *shape = &self->problem->matrix->shape;
    sm_interval wanted = sm_stack_of(plan)->wanted;
    int64_t floats = sm_columns(shape) * (1 + solver->state_count);
    if (solver->state_data.memory)
        floats += sm_data_count(shape);
    return (sm_checkpoint_place){
        .slabs = {.first = wanted.first, .end = wanted.end, .thickness = plan->parts.thickness},
        .index = (self->problem->part.kept.first - wanted.first) / plan->parts.thickness,
        .most_floats = floats * plan->parts.thickness};
}

bool sm_run_save(sm_solver_run *self) {
    sm_context *context = self->context;
    const char *path = self->plan->checkpoint_path;
    sm_checkpoint state = describe(self);
    mover from = {.run = self};
    if (sm_ranks_agree(context) && self->plan->parts.count == 1)
        sm_write_checkpoint(context, path, &state, give, &from);
    else if (sm_ok(context))
        sm_write_slab_checkpoint(context, path, place_of(self), &state, give, &from);
    sm_buffer_free(&from.values);
    return sm_ok(context);
}

bool sm_run_resume(sm_solver_run *self) {
    const sm_plan *plan = self->plan;
    sm_checkpoint state = describe(self);
    if (sm_read_checkpoint(self->context, plan->resume_path, place_of(self).index, &state, take,
                           self)) {
        self->solver.iteration = (int)state.iteration;
        memcpy(self->solver.scalars, state.scalars, sizeof state.scalars);
    }
    if (self->solver.iteration > plan->iterations)
        sm_bad_usage(self->context,
                     "%s is at iteration %d already; --iterations counts from the start",
                     plan->resume_path, self->solver.iteration);
    return sm_ranks_agree(self->context);
}
