#include "recon/system/composite.h"

#include "recon/system/backend.h"
#include "recon/system/joined.h"
#include "recon/system/operand.h"
#include "sysmat/matrix/column_subsets.h"
#include "sysmat/operator/wrappers.h"

#include <string.h>

/* ---- A product: an operator, with a further factor on its right ---- */

typedef struct {
    sm_wrapper outer; /* of the left factor */
    sm_pool pool;
    sm_operand right;
    sm_vector between, back_between; /* images of the left factor */
    sm_slices image, middle;         /* on the host: an image of the product, and one of that */
    bool shares_subsets;             /* with `right`, which otherwise does whole products */
} product;

static void apply_product(sm_operator *base, int subset, const sm_pass *pass) {
    product *self = (product *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    sm_context *context = vector_ops->context;
    sm_pass inner = *pass;
    int of_right = self->shares_subsets ? subset : 0;
    self->right.rule = pass->rule;
    if (pass->image.memory) {
        vector_ops->read(vector_ops, pass->image, self->image.values);
        sm_clear_floats(context, self->middle.values, self->outer.inner->image_length);
        sm_add_product(context, &self->right, of_right, false, self->image, self->middle);
        vector_ops->write(vector_ops, self->between, self->middle.values);
        inner.image = self->between;
    }
    if (pass->back.memory)
        inner.back = self->back_between;
    self->outer.inner->apply(self->outer.inner, subset, &inner);
    if (pass->back.memory) {
        vector_ops->read(vector_ops, self->back_between, self->middle.values);
        sm_clear_floats(context, self->image.values, base->image_length);
        sm_add_product(context, &self->right, of_right, true, self->middle, self->image);
        vector_ops->write(vector_ops, pass->back, self->image.values);
    }
}

static void close_product(sm_operator *base) {
    product *self = (product *)base;
    sm_close_operand(base->vector_ops->context, &self->right);
    sm_operator_close(self->outer.inner);
    sm_pool_free(&self->pool);
}

/* Takes over `left`, which may be NULL. */
static sm_operator *multiply_by(sm_context *context, sm_operator *left, sm_task right) {
    product *self = left ? sm_new_owner(context, product) : NULL;
    if (!self) {
        sm_operator_close(left);
        return NULL;
    }
    int64_t rows = sm_data_count(&right.matrix->shape), columns = sm_columns(&right.matrix->shape);
    self->outer = sm_wrapper_of(left, apply_product, close_product);
    self->outer.base.image_length = (size_t)(columns * right.slices);
    self->shares_subsets = right.subsets > 1;
    self->image = (sm_slices){sm_new(context, &self->pool, columns * right.slices, float), columns};
    self->middle = (sm_slices){sm_new(context, &self->pool, rows * right.slices, float), rows};
    self->between = left->vector_ops->create(left->vector_ops, left->image_length);
    self->back_between = left->vector_ops->create(left->vector_ops, left->image_length);
    if (sm_open_operand(context, &self->right, right, sm_open_operator))
        return &self->outer.base;
    close_product(&self->outer.base);
    return NULL;
}

/* ---- Subsets by view, and by row ---- */

/* Memory that an operator's task points to. */
typedef struct {
    sm_pool pool;
    sm_matrix matrix;
} task_memory;

static void free_task_memory(void *user) {
    sm_pool_free(&((task_memory *)user)->pool);
}

static bool has_same_views(const sm_shape *one, const sm_shape *other) {
    return one->views == other->views && one->bins == other->bins && one->is_pet == other->is_pet;
}

/* Gives a task with several subsets its `subset_of_row`. */
static bool label_rows(sm_context *context, sm_pool *pool, sm_task *task) {
    if (task->subsets > 1 && !task->subset_of_row) {
        task->subset_of_row =
            sm_subsets_of_rows(context, pool, &task->matrix->shape, task->subset_of_view);
        task->subset_of_view = NULL;
    }
    return sm_ok(context);
}

/* The weights of a geometry are laid out by view, so each subset takes a whole product. */
static sm_operator *mask_whole_products(sm_context *context, task_memory *memory,
                                        const sm_task *task) {
    if (task->ranks > 1) {
        sm_bad_usage(context,
                     "under MPI, --subset-labels must keep the rows of each view of %s together",
                     task->matrix->name);
        return NULL;
    }
    sm_note(context,
            "the subsets cut across the views of %s, so each takes as long as a whole pass",
            task->matrix->name);
    sm_expression alone = {.kind = SM_SUM_OF_PARTS, .count = 1, .parts = &memory->matrix};
    return sm_open_joined(context, task, &alone, false, sm_open_operator);
}

static sm_operator *open_labelled(sm_context *context, const sm_task *given) {
    task_memory *memory = sm_new_owner(context, task_memory);
    if (!memory)
        return NULL;
    sm_task task = *given;
    task.matrix = memcpy(&memory->matrix, given->matrix, sizeof memory->matrix);
    task.subset_of_row = NULL;
    sm_shape *shape = &memory->matrix.shape;
    task.subset_of_view = sm_subsets_of_views(context, &memory->pool, shape, given->subset_of_row);
    if (!task.subset_of_view && !task.matrix->scan && !task.matrix->fold.shift_planes) {
        /* An imported matrix's views are only a way to name its rows, so each row can be one. */
        shape->views = (int)sm_rows(shape);
        shape->rows = shape->bins = shape->data_rank = 1;
        shape->is_pet = false;
        task.subset_of_view = given->subset_of_row;
    }
    sm_operator *op = NULL;
    if (task.subset_of_view)
        op = sm_open_operator(context, &task, NULL);
    else if (sm_ok(context))
        op = mask_whole_products(context, memory, given);
    return sm_after_closing(op, free_task_memory, memory);
}

/* ---- Any expression ---- */

/* The operator of the first part, whose rows are those of the whole. */
static sm_operator *open_first_part(sm_context *context, sm_pool *pool, sm_task whole) {
    const sm_matrix *part = &whole.matrix->expression->parts[0];
    if (!has_same_views(&whole.matrix->shape, &part->shape) && !label_rows(context, pool, &whole))
        return NULL;
    sm_task task = sm_task_of_part(&whole, part);
    task.subsets = whole.subsets;
    task.subset_of_view = whole.subset_of_view;
    task.subset_of_row = whole.subset_of_row;
    return sm_open_operator(context, &task, NULL);
}

static sm_operator *open_scaled(sm_context *context, sm_pool *pool, const sm_task *task) {
    const sm_expression *self = task->matrix->expression;
    sm_operator *op = open_first_part(context, pool, *task);
    if (self->row_factors)
        op = sm_scale_rows(op, task, self->row_factors);
    if (self->column_factors || self->factor != 1)
        op = sm_weigh_columns(op, task, self->column_factors, self->factor);
    return op;
}

static sm_operator *open_product(sm_context *context, sm_pool *pool, const sm_task *task) {
    const sm_expression *self = task->matrix->expression;
    sm_operator *op = open_first_part(context, pool, *task);
    sm_task labelled = *task;
    if (!self->parts[0].scan)
        label_rows(context, pool, &labelled);
    const int32_t *labels = task->subsets > 1 ? labelled.subset_of_row : NULL;
    for (int i = 1; op && i < self->count; i++) {
        sm_task right = sm_task_of_part(task, &self->parts[i]);
        if (labels)
            labels =
                sm_subsets_of_columns(context, pool, &self->parts[i - 1], task->subsets, labels);
        if (labels) {
            right.subsets = task->subsets;
            right.subset_of_row = labels;
        }
        op = multiply_by(context, op, right);
    }
    return op;
}

static sm_operator *open_expression(sm_context *context, const sm_task *given) {
    const sm_expression *self = given->matrix->expression;
    task_memory *memory = sm_new_owner(context, task_memory);
    if (!memory)
        return NULL;
    sm_task task = *given;
    sm_operator *op = NULL;
    if (self->kind == SM_SCALED_PART)
        op = open_scaled(context, &memory->pool, &task);
    else if (self->kind == SM_PRODUCT_OF_PARTS)
        op = open_product(context, &memory->pool, &task);
    else if (label_rows(context, &memory->pool, &task))
        op = sm_open_joined(context, &task, self, self->kind != SM_TRANSPOSED_PART,
                            sm_open_operator);
    return sm_after_closing(op, free_task_memory, memory);
}

sm_operator *sm_open_operator(sm_context *context, const sm_task *task, const float *mask) {
    if (!task->matrix->expression && !task->subset_of_row)
        return sm_complete_operator(sm_open_weights(context, task), task, mask);
    sm_operator *op =
        task->matrix->expression ? open_expression(context, task) : open_labelled(context, task);
    return mask ? sm_scale_columns(op, task, mask, false) : op;
}
