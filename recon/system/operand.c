#include "recon/system/operand.h"

#include "sysmat/base/tuning.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/matrix/expression.h"

sm_task sm_task_of_part(const sm_task *whole, const sm_matrix *part) {
    sm_task task = *whole;
    task.matrix = part;
    task.subsets = 1;
    task.subset_of_view = task.subset_of_row = NULL;
    if (part->expression)
        return task;
    /* Only a geometry can be computed on the fly, and one that has no blocks must be. */
    if (!part->scan) {
        sm_fill(task.backend.on_the_fly, false, SM_FROM_DEFAULT);
        sm_fill(task.backend.backprojector, -1, SM_FROM_DEFAULT);
    } else if (part->block_count == 0 && !sm_scan_stores_nothing(part->scan)) {
        sm_mark_used(&task.backend.on_the_fly.from);
        sm_fill(task.backend.on_the_fly, true, SM_FROM_OTHERS);
    }
    return task;
}

bool sm_has_idle_lanes(const sm_matrix *matrix, bool is_on_cpu) {
    const sm_expression *expression = matrix->expression;
    for (int i = 0; expression && i < expression->count; i++)
        if (!sm_has_idle_lanes(&expression->parts[i], is_on_cpu))
            return false;
    if (matrix->shape.data_rank < 3)
        return true;
    /* A volume's symmetries may fill the lanes by themselves, and a GPU has no more for it. */
    return is_on_cpu && !sm_goes_one_by_one(matrix) && matrix->fold.shift_planes == 0 &&
           matrix->fold.lanes < SM_MOST_FOLD_LANES;
}

bool sm_has_fourier_part(const sm_matrix *matrix) {
    const sm_expression *expression = matrix->expression;
    for (int i = 0; expression && i < expression->count; i++)
        if (sm_has_fourier_part(&expression->parts[i]))
            return true;
    return sm_scan_is_fourier(matrix->scan);
}

bool sm_open_operand(sm_context *context, sm_operand *self, sm_task task, sm_opener *opener) {
    self->rows = sm_data_count(&task.matrix->shape);
    self->columns = sm_columns(&task.matrix->shape);
    self->slices = task.slices;
    self->rings = sm_has_fourier_part(task.matrix);
    if (!sm_has_idle_lanes(task.matrix, task.backend.kind.value == SM_CPU_BACKEND))
        task.slices = 1;
    self->slices_at_once = task.slices;
    self->host_image = sm_new(context, &self->pool, self->columns * task.slices, float);
    self->host_data = sm_new(context, &self->pool, self->rows * task.slices, float);
    sm_operator *op = self->op = opener(context, &task, NULL);
    if (!op)
        return false;
    self->image = op->vector_ops->create(op->vector_ops, op->image_length);
    self->data = op->vector_ops->create(op->vector_ops, op->data_length);
    return sm_ok(context);
}

void sm_close_operand(sm_context *context, sm_operand *self) {
    if (self->op)
        self->op->vector_ops->context = context;
    sm_operator_close(self->op);
    sm_pool_free(&self->pool);
}

static int threads_for(const sm_context *context, int64_t count) {
    return count > SM_PARALLEL_LENGTH ? sm_threads(context) : 1;
}

void sm_clear_floats(const sm_context *context, float *values, size_t count) {
#pragma omp parallel for simd num_threads(threads_for(context, (int64_t)count))
    for (size_t i = 0; i < count; i++)
        values[i] = 0;
}

static void copy_floats(const sm_context *context, float *to, const float *from, int64_t count) {
#pragma omp parallel for simd num_threads(threads_for(context, count))
    for (int64_t i = 0; i < count; i++)
        to[i] = from[i];
}

static void add_floats(const sm_context *context, float *to, const float *from, int64_t count) {
#pragma omp parallel for simd num_threads(threads_for(context, count))
    for (int64_t i = 0; i < count; i++)
        to[i] += from[i];
}

/* Each of these backprojects the data as they are: as a factor times 1, or times data / data. */
static sm_pass backprojection(const sm_operand *self, int rule) {
    sm_pass pass = {.rule = rule, .data = self->data, .back = self->image};
    if (rule != SM_RULE_DATA)
        pass.factor = self->data;
    if (rule == SM_RULE_RATIO)
        pass.additive = self->data;
    return pass;
}

static void multiply(sm_operand *self, int subset, bool is_back, const float *in, float *out) {
    sm_operator *op = self->op;
    const bool is_guarded = self->rings && self->rule != SM_RULE_RESIDUAL;
    const int rule = is_guarded ? self->rule : SM_RULE_DATA;
    if (is_back) {
        op->put_data(op, self->data, in, 0);
        const sm_pass pass = backprojection(self, rule);
        op->apply(op, subset, &pass);
        op->vector_ops->read(op->vector_ops, self->image, out);
    } else {
        op->vector_ops->write(op->vector_ops, self->image, in);
        op->apply(op, subset,
                  &(sm_pass){.image = self->image, .rule = rule, .expected = self->data});
        op->get_data(op, self->data, out);
    }
}

void sm_add_product(sm_context *context, sm_operand *self, int subset, bool is_back, sm_slices from,
                    sm_slices to) {
    int64_t in_length = is_back ? self->rows : self->columns;
    int64_t out_length = is_back ? self->columns : self->rows;
    float *in = is_back ? self->host_data : self->host_image;
    float *out = is_back ? self->host_image : self->host_data;
    int count = self->slices_at_once;
    self->op->vector_ops->context = context;
    for (int first = 0; first < self->slices && sm_ok(context); first += count) {
        const float *given = from.values + first * from.stride;
        if (count > 1 && from.stride != in_length) {
            for (int slice = 0; slice < count; slice++)
                copy_floats(context, in + slice * in_length, given + slice * from.stride,
                            in_length);
            given = in;
        }
        multiply(self, subset, is_back, given, out);
        for (int slice = 0; slice < count; slice++)
            add_floats(context, to.values + (first + slice) * to.stride, out + slice * out_length,
                       out_length);
    }
}
