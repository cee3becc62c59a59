#include "sysmat/matrix/expression.h"

#include <float.h>
#include <string.h>

/* Expressions are opened and applied by recursion. */
enum { MOST_DEPTH = 100 };

static int64_t rows_of(const sm_matrix *matrix) {
    return sm_data_count(&matrix->shape);
}

static int64_t columns_of(const sm_matrix *matrix) {
    return sm_columns(&matrix->shape);
}

/* ---- Which parts join ---- */

static bool check_neighbours(sm_context *context, sm_expression_kind kind, const sm_matrix *one,
                             const sm_matrix *next) {
    bool rows_differ = rows_of(one) != rows_of(next);
    bool columns_differ = columns_of(one) != columns_of(next);
    const char *verb = "added", *rule = "the same shape";
    bool is_wrong = rows_differ || columns_differ;
    if (kind == SM_PRODUCT_OF_PARTS) {
        verb = "multiplied";
        rule = "as many columns in the first as rows in the second";
        is_wrong = columns_of(one) != rows_of(next);
    } else if (kind == SM_PARTS_BY_ROWS) {
        verb = "stacked one above the other";
        rule = "the same count of columns";
        is_wrong = columns_differ;
    } else if (kind == SM_PARTS_BY_COLUMNS) {
        verb = "set side by side";
        rule = "the same count of rows";
        is_wrong = rows_differ;
    }
    if (!is_wrong)
        return true;
    const char *remark = "";
    if (one->is_complex || next->is_complex)
        remark = "; a complex matrix has twice its rows, the real parts above the imaginary ones";
    else if (one->support || next->support)
        remark = "; a matrix with a support has a column for every pixel of the grid";
    return sm_bad_input(context,
                        "matrices of %" PRId64 " x %" PRId64 " and %" PRId64 " x %" PRId64
                        " cannot be %s, which takes %s%s",
                        rows_of(one), columns_of(one), rows_of(next), columns_of(next), verb, rule,
                        remark);
}

static bool check_parts(sm_context *context, sm_expression_kind kind, int count,
                        const sm_matrix *const *parts) {
    if (count < 1)
        return sm_bad_usage(context, "there are no matrices to join");
    const bool shares_image = kind == SM_SUM_OF_PARTS || kind == SM_PARTS_BY_ROWS;
    const sm_matrix *with_axes = NULL;
    for (int i = 0; i < count; i++) {
        if (!parts[i])
            return sm_bad_usage(context, "matrix %d of the %d to join is NULL", i, count);
        if (i > 0 && !check_neighbours(context, kind, parts[i - 1], parts[i]))
            return false;
        if (!shares_image || !parts[i]->has_file_axes)
            continue;
        if (with_axes && with_axes->is_column_major != parts[i]->is_column_major)
            return sm_bad_input(context, "%s and %s " SM_UNLIKE_ORDERS, with_axes->name,
                                parts[i]->name);
        with_axes = parts[i];
    }
    return true;
}

/* ---- The shapes of the image and the data ---- */

static void take_image(sm_matrix *matrix, const sm_matrix *from) {
    sm_shape *shape = &matrix->shape;
    memcpy(shape->image, from->shape.image, sizeof shape->image);
    memcpy(shape->pixel, from->shape.pixel, sizeof shape->pixel);
    memcpy(shape->offset, from->shape.offset, sizeof shape->offset);
    shape->image_rank = from->shape.image_rank;
    matrix->shows_grid = from->shows_grid;
    matrix->is_column_major = from->is_column_major;
    matrix->has_file_axes = from->has_file_axes;
    matrix->is_in_mm = from->is_in_mm;
    matrix->orientation = from->orientation;
}

/* Time bins become further sinograms. */
static void take_data(sm_matrix *matrix, const sm_matrix *from) {
    sm_shape *shape = &matrix->shape;
    shape->views = from->shape.views;
    shape->rows = from->shape.rows * SM_MAX(from->shape.times, 1);
    shape->bins = from->shape.bins;
    shape->data_rank = from->shape.data_rank;
    shape->is_pet = from->shape.is_pet;
    matrix->has_frame_pose = from->has_frame_pose;
    memcpy(matrix->frame_pose, from->frame_pose, sizeof matrix->frame_pose);
}

static bool check_count(sm_context *context, int64_t count, const char *noun) {
    if (count <= INT32_MAX)
        return true;
    return sm_bad_input(context, "the result would have %" PRId64 " %s; the limit is 2^31 - 1",
                        count, noun);
}

/* `sizes` has the slowest axis first. */
static void set_image(sm_matrix *matrix, int rank, const int64_t *sizes) {
    for (int axis = 0; axis < 3; axis++) {
        matrix->shape.image[axis] = axis < rank ? (int)sizes[rank - 1 - axis] : 1;
        matrix->shape.pixel[axis] = 1;
    }
    matrix->shape.image_rank = rank;
}

static void set_data(sm_matrix *matrix, int rank, const int64_t *sizes) {
    matrix->shape.views = (int)sizes[0];
    matrix->shape.rows = rank == 3 ? (int)sizes[1] : 1;
    matrix->shape.bins = rank > 1 ? (int)sizes[rank - 1] : 1;
    matrix->shape.data_rank = rank;
}

/* In a product, a square factor that knows no shape, such as a blur, keeps that of its neighbour.
 * In a sum or a stack, the first part that knows a shape gives it. */
static const sm_matrix *part_with_views(const sm_expression *self) {
    for (int i = 0; i < self->count; i++) {
        const sm_matrix *part = &self->parts[i];
        if (part->shape.data_rank > 1)
            return part;
        if (self->kind == SM_PRODUCT_OF_PARTS && rows_of(part) != columns_of(part))
            break;
    }
    return &self->parts[0];
}

static const sm_matrix *part_with_grid(const sm_expression *self) {
    bool is_product = self->kind == SM_PRODUCT_OF_PARTS;
    const sm_matrix *first = &self->parts[is_product ? self->count - 1 : 0], *shown = NULL;
    for (int i = 0; i < self->count; i++) {
        const sm_matrix *part = is_product ? first - i : first + i;
        if (part->shape.image_rank > 1)
            return part;
        if (part->shows_grid && !shown)
            shown = part;
        if (is_product && rows_of(part) != columns_of(part))
            break;
    }
    return shown ? shown : first;
}

/* Scans with one detector make a longer scan. Any other stack has plain rows. */
static void stack_data(sm_context *context, sm_matrix *matrix) {
    const sm_expression *self = matrix->expression;
    const sm_shape *first = &self->parts[0].shape;
    int64_t rows = 0;
    bool has_one_detector = true;
    for (int i = 0; i < self->count; i++) {
        const sm_shape *shape = &self->parts[i].shape;
        rows += sm_data_count(shape);
        has_one_detector &= !shape->is_pet && shape->data_rank == first->data_rank &&
                            shape->rows == first->rows && shape->bins == first->bins;
    }
    if (!check_count(context, rows, "rows"))
        return;
    if (!has_one_detector) {
        set_data(matrix, 1, &rows);
        return;
    }
    take_data(matrix, &self->parts[0]);
    matrix->shape.views = (int)(rows / first->rows / first->bins);
}

static void line_up_images(sm_context *context, sm_matrix *matrix) {
    int64_t columns = 0;
    for (int i = 0; i < matrix->expression->count; i++)
        columns += columns_of(&matrix->expression->parts[i]);
    if (check_count(context, columns, "columns"))
        set_image(matrix, 1, &columns);
}

static void swap_shapes(sm_context *context, sm_matrix *matrix, const sm_matrix *part) {
    int64_t sizes[3];
    if (!check_count(context, rows_of(part), "columns") ||
        !check_count(context, columns_of(part), "rows"))
        return;
    set_image(matrix, sm_data_axes(&part->shape, sizes), sizes);
    set_data(matrix, sm_image_axes(&part->shape, sizes), sizes);
}

static void settle_shapes(sm_context *context, sm_matrix *matrix) {
    const sm_expression *self = matrix->expression;
    if (self->kind == SM_TRANSPOSED_PART) {
        swap_shapes(context, matrix, &self->parts[0]);
        return;
    }
    if (self->kind == SM_PARTS_BY_COLUMNS)
        line_up_images(context, matrix);
    else
        take_image(matrix, part_with_grid(self));
    if (self->kind == SM_PARTS_BY_ROWS)
        stack_data(context, matrix);
    else
        take_data(matrix, part_with_views(self));
}

/* Pixels are outside the support if they are so in every part that has the whole's columns. */
static const uint8_t *common_support(const sm_expression *self) {
    const sm_matrix *last = &self->parts[self->count - 1];
    if (!last->support || self->kind == SM_PARTS_BY_COLUMNS || self->kind == SM_TRANSPOSED_PART)
        return NULL;
    if (self->kind == SM_PRODUCT_OF_PARTS)
        return last->support;
    for (const sm_matrix *part = self->parts; part < last; part++)
        if (!part->support || memcmp(part->support, last->support, (size_t)columns_of(last)) != 0)
            return NULL;
    return last->support;
}

/* Whether the rows are still real parts above imaginary ones, so that complex data fit them. */
static bool has_complex_rows(const sm_expression *self) {
    if (self->kind == SM_PARTS_BY_ROWS || self->kind == SM_TRANSPOSED_PART)
        return false;
    int count = self->kind == SM_PRODUCT_OF_PARTS ? 1 : self->count;
    for (int i = 0; i < count; i++)
        if (!self->parts[i].is_complex)
            return false;
    return true;
}

/* ---- Making one ---- */

sm_matrix *sm_join_matrices(sm_context *context, sm_expression_kind kind, int count,
                            const sm_matrix *const *parts) {
    if (!check_parts(context, kind, count, parts))
        return NULL;
    sm_matrix *matrix = sm_matrix_new(context, "the combined matrix");
    if (!matrix)
        return NULL;
    sm_expression *self = sm_new(context, &matrix->pool, 1, sm_expression);
    sm_matrix *copies = sm_new(context, &matrix->pool, count, sm_matrix);
    if (!self || !copies)
        return sm_matrix_finish(context, matrix);
    *self = (sm_expression){.kind = kind, .count = count, .parts = copies, .factor = 1, .depth = 1};
    matrix->expression = self;
    for (int i = 0; i < count; i++) {
        memcpy(&copies[i], parts[i], sizeof *copies);
        matrix->has_negative_weights |= parts[i]->has_negative_weights;
        matrix->is_rounded |= parts[i]->is_rounded;
        if (parts[i]->expression)
            self->depth = SM_MAX(self->depth, parts[i]->expression->depth + 1);
    }
    if (self->depth > MOST_DEPTH)
        sm_bad_usage(context, "matrices may be nested %d deep; join many in one call", MOST_DEPTH);
    settle_shapes(context, matrix);
    matrix->support = common_support(self);
    matrix->is_complex = has_complex_rows(self);
    return sm_matrix_finish(context, matrix);
}

static const float *copy_factors(sm_context *context, sm_matrix *matrix, const float *factors,
                                 int64_t count, const char *noun) {
    float *copy = factors ? sm_new(context, &matrix->pool, count, float) : NULL;
    for (int64_t i = 0; copy && i < count; i++) {
        if (!isfinite(factors[i])) {
            sm_bad_input(context, "the factor of %s %" PRId64 " (from 0) is not finite", noun, i);
            break;
        }
        copy[i] = factors[i];
        matrix->has_negative_weights |= factors[i] < 0;
    }
    return copy;
}

sm_matrix *sm_scaled_matrix(sm_context *context, const sm_matrix *part, double factor,
                            const float *row_factors, const float *column_factors) {
    if (!(fabs(factor) <= FLT_MAX))
        sm_bad_input(context, "a matrix cannot be scaled by %g, which float32 does not hold",
                     factor);
    sm_matrix *matrix = sm_join_matrices(context, SM_SCALED_PART, 1, &part);
    if (!matrix)
        return NULL;
    sm_expression *self = (sm_expression *)matrix->expression;
    self->factor = (float)factor;
    self->row_factors = copy_factors(context, matrix, row_factors, rows_of(part), "row");
    self->column_factors =
        copy_factors(context, matrix, column_factors, columns_of(part), "column");
    matrix->has_negative_weights |= factor < 0;
    return sm_matrix_finish(context, matrix);
}

const sm_matrix *sm_source_of_views(const sm_matrix *matrix) {
    const sm_expression *self = matrix->expression;
    if (!self || self->kind == SM_PARTS_BY_ROWS || self->kind == SM_TRANSPOSED_PART)
        return matrix;
    return sm_source_of_views(part_with_views(self));
}

sm_corner sm_next_corner(sm_expression_kind kind, const sm_matrix *part, sm_corner corner) {
    if (kind == SM_PARTS_BY_ROWS)
        corner.row += rows_of(part);
    if (kind == SM_PARTS_BY_COLUMNS)
        corner.column += columns_of(part);
    return corner;
}
