#include "recon/system/joined.h"

#include "sysmat/cpu/cpu.h"

/* The rule is applied in so many stretches, whose sums are added in order. */
enum { STRETCHES = 256 };

typedef struct {
    sm_operand operand;
    sm_corner corner;
    bool *is_in_subset; /* [subset]: whether it has a row there */
} placed_part;

typedef struct {
    sm_cpu cpu;
    placed_part *parts;
    float *values; /* [slice][row]: A x, and then what to backproject */
    int64_t rows, columns;
    int count;
    bool is_transposed, shares_subsets;
    double sums[STRETCHES][SM_SUMS];
} joined;

static void apply_rule_to_stretch(joined *self, int subset, const sm_pass *pass, int stretch) {
    const sm_task *task = &self->cpu.task;
    int64_t pieces_in_slice = sm_divide_up(self->rows, SM_RULE_PIECE);
    int64_t pieces = pieces_in_slice * task->slices, end = pieces * (stretch + 1) / STRETCHES;
    float member[SM_RULE_PIECE];
    for (int64_t piece = pieces * stretch / STRETCHES; piece < end; piece++) {
        int64_t row = piece % pieces_in_slice * SM_RULE_PIECE;
        size_t offset = (size_t)(piece / pieces_in_slice * self->rows + row);
        size_t count = (size_t)SM_MIN(self->rows - row, SM_RULE_PIECE);
        if (task->subsets > 1)
            for (size_t i = 0; i < count; i++)
                member[i] = task->subset_of_row[(size_t)row + i] == subset ? 0 : NAN;
        sm_cpu_rule_piece(&self->cpu, pass, offset, count, self->values + offset,
                          task->subsets > 1 ? member : self->cpu.zeros, self->sums[stretch]);
    }
}

static void apply_rule(joined *self, int subset, const sm_pass *pass) {
#pragma omp parallel num_threads(sm_threads(self->cpu.vector_ops.context))
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(static) nowait
        for (int stretch = 0; stretch < STRETCHES; stretch++)
            apply_rule_to_stretch(self, subset, pass, stretch);
        sm_restore_denormals(mode);
    }
    if (pass->sums)
        sm_collect_sums(&self->sums[0][0], STRETCHES, pass->sums);
}

/* Adds each part's projection of `image` to the values, or its backprojection of them to `image`.
 */
static void add_products(joined *self, int subset, bool is_back, float *image) {
    for (placed_part *part = self->parts; part < self->parts + self->count; part++) {
        if (!part->is_in_subset[subset])
            continue;
        sm_slices pixels = {image + part->corner.column, self->columns};
        sm_slices bins = {self->values + part->corner.row, self->rows};
        sm_add_product(self->cpu.vector_ops.context, &part->operand,
                       self->shares_subsets ? subset : 0, is_back != self->is_transposed,
                       is_back ? bins : pixels, is_back ? pixels : bins);
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    joined *self = (joined *)base;
    sm_context *context = base->vector_ops->context;
    if (!sm_ok(context))
        return;
    for (int i = 0; i < self->count; i++)
        self->parts[i].operand.rule = pass->rule;
    sm_clear_floats(context, self->values, base->data_length);
    if (pass->image.memory)
        add_products(self, subset, false, pass->image.memory);
    apply_rule(self, subset, pass);
    if (pass->back.memory) {
        sm_clear_floats(context, pass->back.memory, base->image_length);
        add_products(self, subset, true, pass->back.memory);
    }
}

static void close_joined(sm_operator *base) {
    joined *self = (joined *)base;
    for (int i = 0; i < self->count; i++)
        sm_close_operand(base->vector_ops->context, &self->parts[i].operand);
    sm_cpu_free(&self->cpu);
}

/* The report names where the weights are, and not the vectors. */
static void add_facts(sm_operator_facts *all, const sm_operator_facts *part, bool is_first) {
    if (is_first) {
        all->backend = part->backend;
        all->device = part->device;
        all->kernels = part->kernels;
    }
    all->is_on_the_fly = part->is_on_the_fly && (is_first || all->is_on_the_fly);
    all->resident_bytes += part->resident_bytes;
    all->streamed_bytes += part->streamed_bytes;
    all->device_bytes += part->device_bytes;
    all->blocks += part->blocks;
    all->streamed_blocks += part->streamed_blocks;
    all->computed_blocks += part->computed_blocks;
}

static void open_part(joined *self, placed_part *part, const sm_matrix *matrix, sm_opener *opener) {
    sm_context *context = self->cpu.vector_ops.context;
    const sm_task *whole = &self->cpu.task;
    sm_task task = sm_task_of_part(whole, matrix);
    part->is_in_subset = sm_new(context, &self->cpu.pool, whole->subsets, bool);
    if (!part->is_in_subset)
        return;
    if (whole->subsets == 1) {
        part->is_in_subset[0] = true;
    } else {
        const int32_t *labels = whole->subset_of_row + part->corner.row;
        int64_t rows = self->is_transposed ? self->rows : sm_data_count(&matrix->shape);
        for (int64_t row = 0; row < rows; row++)
            part->is_in_subset[labels[row]] = true;
        if (self->shares_subsets) {
            task.subsets = whole->subsets;
            task.subset_of_row = labels;
        }
    }
    if (sm_open_operand(context, &part->operand, task, opener))
        add_facts(&self->cpu.facts, part->operand.op->facts, part == self->parts);
}

sm_operator *sm_open_joined(sm_context *context, const sm_task *task,
                            const sm_expression *expression, bool shares_subsets,
                            sm_opener *opener) {
    joined *self = (joined *)sm_cpu_new(context, task, sizeof(joined));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    self->rows = sm_data_count(&task->matrix->shape);
    self->columns = sm_columns(&task->matrix->shape);
    self->is_transposed = expression->kind == SM_TRANSPOSED_PART;
    self->shares_subsets = shares_subsets;
    base->data_length = (size_t)(self->rows * task->slices);
    base->apply = apply;
    base->put_data = sm_put_plain_data;
    base->get_data = sm_get_plain_data;
    base->close = close_joined;
    self->values = sm_new(context, &self->cpu.pool, base->data_length, float);
    self->parts = sm_new(context, &self->cpu.pool, expression->count, placed_part);
    self->count = self->parts ? expression->count : 0;
    sm_corner corner = {0};
    for (int i = 0; i < self->count; i++) {
        self->parts[i].corner = corner;
        open_part(self, &self->parts[i], &expression->parts[i], opener);
        corner = sm_next_corner(expression->kind, &expression->parts[i], corner);
    }
    return sm_cpu_finish(&self->cpu);
}
