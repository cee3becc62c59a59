/* The choice among the CPU's operators, and the steps that they share. */
#include "sysmat/cpu/cpu.h"

#include "sysmat/base/tuning.h"
#include "sysmat/geometry/trajectory.h"
#include "sysmat/matrix/generate.h"

/* Few lanes do not repay computing a weight at each use, so a recipe's rows are held if they fit.
 */
static bool holds_rows(const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    int few = task->is_one_way ? 16 : 8;
    if (!matrix->tracer || sm_is_on_the_fly(task) || matrix->fold.order * task->slices > few)
        return false;
    return 8.0 * (double)sm_stored_entries(matrix) <=
           sm_number_or(task->backend.memory, SM_MEMORY_SHARE * sm_memory_available() / 2);
}

/* A stored 2D scan keeps its rows where patches would have 8 lanes at most. Only rows keep 16-bit
 * weights narrow. */
static bool prefers_patches(const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    if (!matrix->scan || !sm_scan_is_planar(matrix->scan))
        return false;
    if (matrix->tracer || sm_is_on_the_fly(task))
        return !holds_rows(task);
    return matrix->fold.order * task->slices > 8 && matrix->precision != 16;
}

/* In lanes, the two images of a pass take up to four times their size. */
static bool has_room_for_lanes(const sm_task *task) {
    double image = 4.0 * (double)sm_columns(&task->matrix->shape) * task->slices;
    return (8 + task->vectors.images) * image < SM_MEMORY_SHARE * sm_memory_available();
}

void sm_cpu_close(sm_operator *base) {
    sm_cpu_free((sm_cpu *)base);
}

static sm_operator *open_bare(sm_context *context, const sm_task *task) {
    sm_cpu *self = sm_cpu_new(context, task, sizeof(sm_cpu));
    if (self) {
        self->base.close = sm_cpu_close;
        self->facts.is_on_the_fly = true;
    }
    return (sm_operator *)self;
}

sm_operator *sm_cpu_open(sm_context *context, const sm_task *task) {
    if (task->is_bare)
        return open_bare(context, task);
    if (task->slices > 1 && sm_goes_one_by_one(task->matrix)) {
        const sm_task single = sm_task_of_one(task);
        return sm_cpu_one_by_one(context, sm_cpu_open(context, &single), task);
    }
    const sm_scan *scan = task->matrix->scan;
    if (sm_scan_is_spect(scan))
        return sm_cpu_open_spect(context, task);
    if (task->matrix->shape.times > 0 && !task->is_reference)
        return sm_cpu_open_time_of_flight(context, task);
    if (task->events && !task->is_reference && sm_back_model(task) == scan->setup.counts.model)
        return sm_cpu_open_list_mode(context, task);
    bool is_by_ray =
        task->is_reference || task->events || sm_is_stated(task->backend.backprojector);
    /* Its lanes would take several times the image, and its weights far more. */
    is_by_ray |= task->matrix->tracer && sm_is_large_laminography(scan);
    if (sm_scan_is_fourier(scan) && !task->is_reference)
        return sm_cpu_open_fourier(context, task);
    if (sm_scan_is_separable(scan) && !task->is_reference)
        return sm_cpu_open_footprint(context, task);
    sm_operator *op = NULL;
    if (!is_by_ray && prefers_patches(task))
        op = sm_cpu_open_dense_2d(context, task);
    if (!op && !is_by_ray && sm_ok(context))
        op = sm_cpu_open_bsr(context, task);
    if (op || !sm_ok(context))
        return op;
    is_by_ray |= sm_is_on_the_fly(task) && !has_room_for_lanes(task);
    return (is_by_ray ? sm_cpu_open_reference : sm_cpu_open_tiled_sparse)(context, task);
}

bool sm_cpu_holds_nothing(sm_context *context, const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    if (sm_is_on_the_fly(task) || sm_scan_stores_nothing(matrix->scan))
        return true;
    return matrix->tracer && prefers_patches(task) && sm_dense_2d_holds_nothing(context, task);
}

/* NULL for an operator that wraps another, is on a device, or cannot share its weights. */
static const sm_cpu *as_lender(const sm_operator *loaded) {
    const sm_cpu *owner = (const sm_cpu *)loaded;
    bool is_cpu =
        sm_same_word(loaded->facts->backend, "cpu") &&
        (const char *)loaded->vector_ops == (const char *)loaded + offsetof(sm_cpu, vector_ops);
    return is_cpu && owner->share_weights ? owner : NULL;
}

bool sm_cpu_weights_suit(const sm_operator *loaded, const sm_task *task) {
    const sm_cpu *owner = as_lender(loaded);
    if (!owner)
        return false;
    if (task->slices == owner->task.slices &&
        (task->slices == 1 || task->is_one_way == owner->task.is_one_way))
        return true;
    return owner->has_patches == prefers_patches(task) &&
           sm_bsr_may_suit(&owner->task) == sm_bsr_may_suit(task) &&
           owner->suits_slices(owner, task->slices);
}

sm_operator *sm_cpu_share_weights(sm_context *context, const sm_operator *loaded,
                                  const sm_task *task) {
    const sm_cpu *owner = as_lender(loaded);
    return owner ? owner->share_weights(context, owner, task) : NULL;
}

bool sm_cpu_compute_blocks(sm_cpu *self) {
    const sm_matrix *given = self->task.matrix;
    if (!sm_is_on_the_fly(&self->task))
        return true;
    self->computed = (sm_matrix){.name = given->name,
                                 .shape = given->shape,
                                 .scan = given->scan,
                                 .may_fold = given->may_fold && !self->task.is_reference,
                                 .factors = given->factors,
                                 .nonzeros = -1};
    self->task.matrix = &self->computed;
    return sm_generate(self->vector_ops.context, &self->computed, self->kernels->trace);
}

double sm_cpu_budget(const sm_cpu *self, size_t own_floats) {
    double taken = 4.0 * (double)own_floats + sm_vector_bytes(self->task.vectors,
                                                              (double)self->base.image_length,
                                                              (double)self->base.data_length);
    double share = SM_MEMORY_SHARE *
                   (sm_memory_available() / sm_local_ranks(self->vector_ops.context) - taken);
    return sm_number_or(self->task.backend.memory, fmax(share, 1));
}

static const float *part_or(sm_vector vector, size_t offset, const float *otherwise) {
    return vector.memory ? (const float *)vector.memory + offset : otherwise;
}

void sm_cpu_rule_piece(const sm_cpu *self, const sm_pass *pass, size_t offset, size_t count,
                       float *values, const float *member, double *sums) {
    self->kernels->rule(&(sm_rule_job){.rule = pass->rule,
                                       .count = (int)count,
                                       .values = values,
                                       .member = member,
                                       .data = part_or(pass->data, offset, self->zeros),
                                       .factor = part_or(pass->factor, offset, self->ones),
                                       .additive = part_or(pass->additive, offset, self->zeros),
                                       .scale = part_or(pass->scale, offset, self->ones),
                                       .expected = (float *)part_or(pass->expected, offset, NULL),
                                       .sums = pass->sums ? sums : NULL});
}

void sm_cpu_apply_rule(const sm_cpu *self, const sm_pass *pass, size_t offset, size_t count,
                       float *values, double *sums) {
    for (size_t done = 0; done < count; done += SM_RULE_PIECE)
        sm_cpu_rule_piece(self, pass, offset + done, SM_MIN(count - done, SM_RULE_PIECE),
                          values + done, self->zeros, sums);
}

float sm_cpu_rule_for_ray(const sm_pass *pass, const float *event, size_t at, float forward,
                          double *sums) {
    const float zero = 0, one = 1, factor = *part_or(pass->factor, at, &one);
    float data = event ? event[SM_EVENT_WEIGHT] : *part_or(pass->data, at, &zero);
    float additive = event ? event[SM_EVENT_ADDITIVE] : *part_or(pass->additive, at, &zero);
    float expected = sm_expected(data, forward, factor, additive);
    float scale = *part_or(pass->scale, at, &one);
    if (pass->expected.memory)
        ((float *)pass->expected.memory)[at] = expected;
    if (pass->sums) {
        double difference = sm_counted(data) - expected;
        sums[SM_SUM_LIKELIHOOD] +=
            sm_likelihood(pass->rule, data, expected, scale) + (event ? expected : 0);
        sums[SM_SUM_MISFIT] += difference * difference;
        sums[SM_SUM_ENERGY] += (double)expected * expected;
    }
    return sm_to_backproject(pass->rule, data, expected, factor, scale);
}

void sm_collect_sums(double *sums, int count, double *total) {
    for (int i = 0; i < count * SM_SUMS; i++) {
        total[i % SM_SUMS] += sums[i];
        sums[i] = 0;
    }
}
