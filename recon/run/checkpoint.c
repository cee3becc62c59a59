#include "recon/run/checkpoint.h"

#include "recon/run/ranks.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* A checkpoint's vectors are x, the method's images, and then its data vector and its records, if
 * it has those. */
typedef enum { IMAGE, DATA, RECORDS } vector_kind;

/* The last scalar is 1 beside records, which tells them from the state of earlier releases; or 2 if
 * their gradients are the fourier model's. */
enum { HAS_RECORDS = SM_CHECKPOINT_SCALARS - 1 };
/* Each 16 bits of a record go as one float, which holds them exactly. */
enum { RECORD_FLOATS = sizeof(sm_slice_record) / sizeof(uint16_t) };

typedef struct {
    sm_solver_run *run;
    sm_buffer values;
    const sm_checkpoint *saved; /* that is being read */
} mover;

static uint64_t count_vectors(const sm_solver *solver) {
    return 1 + (uint64_t)solver->state_count + (solver->state_data.memory != NULL) +
           (solver->records != NULL);
}

static vector_kind kind_of(const sm_solver *solver, uint64_t index) {
    if (index <= (uint64_t)solver->state_count)
        return IMAGE;
    return solver->records && index + 1 == count_vectors(solver) ? RECORDS : DATA;
}

static int64_t floats_in_a_slice(const sm_solver_run *self, uint64_t index) {
    const sm_shape *shape = &self->problem->matrix->shape;
    const int64_t lengths[] = {
        [IMAGE] = sm_columns(shape), [DATA] = sm_data_count(shape), [RECORDS] = RECORD_FLOATS};
    return lengths[kind_of(&self->solver, index)];
}

static double mark_of_records(const sm_solver_run *self) {
    if (!self->solver.records)
        return 0;
    return sm_scan_is_fourier(self->problem->matrix->scan) ? 2 : 1;
}

static sm_checkpoint describe(sm_solver_run *self) {
    const sm_solver *solver = &self->solver;
    if (!self->identity.fingerprint)
        sm_identify(self->problem, &self->identity);
    sm_checkpoint state = self->identity;
    state.iteration = (uint64_t)solver->iteration;
    state.vectors = count_vectors(solver);
    memcpy(state.scalars, solver->scalars, sizeof state.scalars);
    state.scalars[HAS_RECORDS] = mark_of_records(self);
    if (solver->state_data.memory && self->context->communicator)
        sm_bad_usage(self->context, "%s has no checkpoints under MPI", solver->method->name);
    return state;
}

/* Collective. */
static void pack_records(sm_solver_run *self, float *values, size_t count) {
    if (!sm_ranks_agree(self->context))
        return;
    memset(values, 0, count * sizeof *values);
    for (int slice = 0; slice < self->slices; slice++) {
        uint16_t words[RECORD_FLOATS];
        memcpy(words, &self->solver.records[slice], sizeof words);
        for (int i = 0; i < RECORD_FLOATS; i++)
            values[(int64_t)(self->first + slice) * RECORD_FLOATS + i] = words[i];
    }
    if (self->splits_stack)
        self->context->communicator->sum_floats(values, count);
}

static void unpack_records(sm_solver_run *self, const float *values) {
    for (int slice = 0; slice < self->slices; slice++) {
        uint16_t words[RECORD_FLOATS];
        for (int i = 0; i < RECORD_FLOATS; i++)
            words[i] =
                (uint16_t)sm_clamp(values[(int64_t)slice * RECORD_FLOATS + i], 0, UINT16_MAX);
        memcpy(&self->solver.records[slice], words, sizeof words);
        double steps = self->solver.records[slice].approach.steps;
        if (!(steps >= 0 && steps < INT32_MAX / 2.0))
            sm_bad_input(self->context, "the checkpoint is damaged");
    }
}

static const float *give(void *user, uint64_t index, size_t *count) {
    mover *self = user;
    sm_solver_run *run = self->run;
    sm_solver *solver = &run->solver;
    *count = (size_t)(floats_in_a_slice(run, index) * run->problem->slices);
    float *values = sm_reserve(solver->context, &self->values, *count, float);
    if (kind_of(solver, index) == IMAGE)
        sm_run_gather(run, index ? solver->state[index - 1] : solver->x, values);
    else if (kind_of(solver, index) == DATA)
        solver->op->get_data(solver->op, solver->state_data, values);
    else
        pack_records(run, values, *count);
    return sm_ok(solver->context) ? values : NULL;
}

/* An earlier release's method may have kept another state, of which only the image serves. */
static bool has_same_state(const sm_solver_run *self, const sm_checkpoint *saved) {
    return saved->vectors == count_vectors(&self->solver) &&
           saved->scalars[HAS_RECORDS] == mark_of_records(self);
}

static bool take(void *user, uint64_t index, const float *values, size_t count) {
    mover *self = user;
    sm_solver_run *run = self->run;
    sm_solver *solver = &run->solver;
    if (index > 0 && !has_same_state(run, self->saved))
        return true;
    int64_t length = floats_in_a_slice(run, index);
    if (count != (size_t)(length * run->problem->slices))
        return sm_bad_input(run->context, "the checkpoint is damaged");
    values += run->first * length;
    if (kind_of(solver, index) == IMAGE)
        solver->vector_ops->write(solver->vector_ops, index ? solver->state[index - 1] : solver->x,
                                  values);
    else if (kind_of(solver, index) == DATA)
        solver->op->put_data(solver->op, solver->state_data, values, NAN);
    else
        unpack_records(run, values);
    return sm_ok(run->context);
}

bool sm_clear_checkpoint(sm_context *context, const sm_plan *plan) {
    const char *path = plan->checkpoint_path;
    if (!path || plan->parts.count == 1 || sm_rank(context) > 0 ||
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
    sm_interval wanted = sm_stack_of(plan)->wanted;
    int64_t floats = 0;
    for (uint64_t index = 0; index < count_vectors(&self->solver); index++)
        floats += floats_in_a_slice(self, index);
    return (sm_checkpoint_place){
        .slabs = {.first = wanted.first, .end = wanted.end, .thickness = plan->parts.thickness},
        .index = (self->problem->part.kept.first - wanted.first) / plan->parts.thickness,
        .most_floats = floats * plan->parts.thickness,
        .is_shared = plan->parts.are_dealt};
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

void sm_run_hold(sm_solver_run *self, sm_held_checkpoint *held) {
    sm_context *context = self->context;
    sm_pool_free(&held->pool);
    *held = (sm_held_checkpoint){.state = describe(self), .place = place_of(self)};
    held->vectors = sm_new(context, &held->pool, held->state.vectors, sm_held_vector);
    mover from = {.run = self};
    for (uint64_t index = 0; held->vectors && index < held->state.vectors; index++) {
        sm_held_vector *vector = &held->vectors[index];
        const float *values = give(&from, index, &vector->count);
        vector->values = sm_new(context, &held->pool, vector->count, float);
        if (!values || !vector->values)
            break;
        memcpy(vector->values, values, vector->count * sizeof(float));
    }
    sm_buffer_free(&from.values);
}

static const float *give_held(void *user, uint64_t index, size_t *count) {
    const sm_held_checkpoint *held = user;
    *count = held->vectors[index].count;
    return held->vectors[index].values;
}

void sm_write_held_checkpoint(sm_context *context, const sm_plan *plan, sm_held_checkpoint *held) {
    if (sm_ranks_agree(context) && held->vectors) {
        const sm_communicator *communicator = sm_work_alone(context);
        sm_write_slab_checkpoint(context, plan->checkpoint_path, held->place, &held->state,
                                 give_held, held);
        context->communicator = communicator;
    }
    sm_pool_free(&held->pool);
    held->vectors = NULL;
}

static void go_on_from_image(sm_solver_run *self) {
    sm_solver *solver = &self->solver;
    sm_pool scratch = {0};
    float *image = sm_new(self->context, &scratch, solver->x.length, float);
    solver->vector_ops->read(solver->vector_ops, solver->x, image);
    sm_note(self->context,
            "%s is from an earlier release or another model, so %s goes on from its image alone",
            self->plan->resume_path, solver->method->name);
    sm_solver_restart(solver, image);
    sm_pool_free(&scratch);
}

bool sm_run_resume(sm_solver_run *self) {
    const sm_plan *plan = self->plan;
    sm_checkpoint state = describe(self);
    sm_checkpoint head;
    if (self->problem->events && sm_read_checkpoint_head(self->context, plan->resume_path, &head))
        sm_identify_as_released(self->problem, &head, &state);
    mover to = {.run = self, .saved = &state};
    sm_read_checkpoint(self->context, plan->resume_path, place_of(self).index, &state, take, &to);
    if (sm_ranks_agree(self->context)) {
        self->solver.iteration = (int)state.iteration;
        if (has_same_state(self, &state))
            memcpy(self->solver.scalars, state.scalars, sizeof state.scalars);
        else
            go_on_from_image(self);
    }
    if (self->solver.iteration > plan->iterations)
        sm_bad_usage(self->context,
                     "%s is at iteration %d already; --iterations counts from the start",
                     plan->resume_path, self->solver.iteration);
    return sm_ranks_agree(self->context);
}
