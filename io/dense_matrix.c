#include "io/dense_matrix.h"

/* Some neighbouring axes of the array. */
typedef struct {
    int first, end;
} axis_range;

typedef struct {
    axis_range rows, columns;
} split;

static int64_t size_of(const sm_value_layout *layout, axis_range axes) {
    int64_t size = 1;
    for (int axis = axes.first; axis < axes.end; axis++)
        size *= layout->shape[axis];
    return size;
}

/* The sizes above 1 among `axes`, the fastest first. Returns how many. */
static int long_sizes(const sm_dense_matrix *self, axis_range axes, int64_t *sizes) {
    int count = 0;
    for (int i = axes.first; i < axes.end; i++) {
        const int axis = self->is_column_major ? i : axes.first + axes.end - 1 - i;
        if (self->layout.shape[axis] > 1)
            sizes[count++] = self->layout.shape[axis];
    }
    return count;
}

static split split_at(const sm_value_layout *layout, int axis, bool has_image_first) {
    const axis_range before = {0, axis}, after = {axis, layout->rank};
    return has_image_first ? (split){after, before} : (split){before, after};
}

/* ---- Choosing the split ---- */

static bool fits_image(const sm_dense_matrix *self, axis_range axes) {
    const sm_split_clues *clues = self->clues;
    const int64_t columns = size_of(&self->layout, axes);
    const double side = (double)clues->image[0];
    if (clues->columns > 0)
        return columns == clues->columns;
    if (clues->image_rank == 1)
        return (double)columns == side || (double)columns == side * side ||
               (double)columns == side * side * side;
    return (double)columns == side * (double)clues->image[1] * (double)clues->image[2];
}

/* 2 if the data are one set of so many rows, 1 if they are a stack of such sets, and else 0. */
static int fit_of_data(const sm_value_layout *data, int64_t rows) {
    const int64_t count = sm_value_count(data);
    if (count == rows)
        return 2;
    for (int axis = 0; count > 0 && data->rank > 1 && axis < data->rank; axis++)
        if (count / data->shape[axis] == rows)
            return 1;
    return 0;
}

/* 0 for a split that the clues rule out, or that nothing speaks for. */
static int score_of(const sm_dense_matrix *self, split way, const sm_value_layout *data) {
    const sm_split_clues *clues = self->clues;
    const int64_t rows = size_of(&self->layout, way.rows);
    const bool knows_image = clues->image_rank > 0 || clues->columns > 0;
    int64_t sizes[SM_MOST_STREAMED_AXES];
    if ((knows_image && !fits_image(self, way.columns)) ||
        long_sizes(self, way.columns, sizes) == 0)
        return 0;
    const int row_axes = long_sizes(self, way.rows, sizes);
    if (row_axes == 0 && !knows_image)
        return 0;
    const bool has_bins = row_axes > 1 && sizes[0] == clues->bins;
    return knows_image + has_bins + (data ? 2 * fit_of_data(data, rows) : 0);
}

/* Of splits that fit equally, this takes the one with the largest image. */
static bool find_best_split(const sm_dense_matrix *self, const sm_value_layout *data,
                            bool has_image_first, split *best) {
    const int rank = self->layout.rank;
    int best_score = 0;
    for (int row_axes = 1; row_axes < rank; row_axes++) {
        split way =
            split_at(&self->layout, has_image_first ? rank - row_axes : row_axes, has_image_first);
        const int score = score_of(self, way, data);
        if (score > best_score) {
            best_score = score;
            *best = way;
        }
    }
    return best_score > 0;
}

/* With no clue: two long axes are rows by columns, and three are a picture for each row. */
static bool find_usual_split(const sm_dense_matrix *self, split *way) {
    const sm_value_layout *layout = &self->layout;
    const bool has_image_first = self->clues->transposes;
    int64_t sizes[SM_MOST_STREAMED_AXES];
    for (int row_axes = 1; row_axes < layout->rank; row_axes++) {
        *way =
            split_at(layout, has_image_first ? layout->rank - row_axes : row_axes, has_image_first);
        if (long_sizes(self, way->rows, sizes) == 1)
            break;
    }
    return long_sizes(self, way->columns, sizes) <= 2;
}

static bool choose_split(sm_context *context, const sm_dense_matrix *self, split *way) {
    const sm_split_clues *clues = self->clues;
    const sm_label shape = sm_shape_label(self->layout.rank, self->layout.shape);
    sm_value_layout found = {0};
    const sm_value_layout *data =
        clues->find_data && clues->find_data(context, clues->user, &found) ? &found : NULL;
    if (find_best_split(self, data, clues->transposes, way) ||
        (!clues->transposes && find_best_split(self, data, true, way)))
        return sm_ok(context);
    if (clues->columns > 0)
        return sm_bad_input(context,
                            "it is %s, and no axes at either end make the %" PRId64
                            " pixels of the support",
                            shape.text, clues->columns);
    if (clues->image_rank > 0)
        return sm_bad_input(context, "it is %s, and no axes at either end make --image %s",
                            shape.text, sm_shape_label(clues->image_rank, clues->image).text);
    if (!find_usual_split(self, way))
        return sm_bad_input(
            context, "it is %s; say with --image which of those axes are the image's", shape.text);
    return sm_ok(context);
}

/* ---- Playing ---- */

static bool show_shapes(sm_context *context, const sm_dense_matrix *self, split way) {
    const sm_split_clues *clues = self->clues;
    sm_shown_shapes shapes = {.image = {1, 1, 1}, .is_column_major = self->is_column_major};
    int64_t sizes[SM_MOST_STREAMED_AXES];
    if (long_sizes(self, way.rows, sizes) > 1)
        shapes.bins = (int)sizes[0];
    const int rank = long_sizes(self, way.columns, sizes);
    shapes.image_rank = rank == 2 || rank == 3 ? rank : 0;
    shapes.has_file_axes = shapes.image_rank > 1;
    for (int axis = 0; axis < shapes.image_rank; axis++) {
        shapes.image[axis] = (int)sizes[axis];
        if (clues->image_rank == rank && clues->columns == 0 && clues->image[axis] != sizes[axis] &&
            clues->image[0] > 1 && clues->image[1] > 1)
            return sm_bad_input(context,
                                "its axes make an image of %s, and --image is %s; that names the "
                                "fastest axis first",
                                sm_shape_label(rank, sizes).text,
                                sm_shape_label(rank, clues->image).text);
    }
    sm_collect_shapes(self->collector, shapes);
    return sm_ok(context);
}

static void set_strides(sm_dense_matrix *self, axis_range axes, int64_t stride) {
    for (int i = axes.first; i < axes.end; i++) {
        const int axis = self->is_column_major ? i : axes.first + axes.end - 1 - i;
        self->cursor.strides[axis] = stride;
        stride *= self->layout.shape[axis];
    }
}

static sm_label label_of(const sm_value_layout *layout, axis_range axes) {
    return sm_shape_label(axes.end - axes.first, layout->shape + axes.first);
}

static bool begin(sm_value_sink *sink, sm_context *context, const sm_value_layout *layout) {
    sm_dense_matrix *self = (sm_dense_matrix *)sink;
    const bool transposes = self->clues->transposes;
    self->layout = *layout;
    if (layout->rank < 2)
        return sm_bad_input(context, "an array of shape %s is not a matrix",
                            sm_shape_label(layout->rank, layout->shape).text);
    split way = split_at(layout, 1, transposes);
    if (layout->rank > 2 && !choose_split(context, self, &way))
        return false;
    /* The collector takes the matrix as it is before --transpose. */
    const split given = transposes ? (split){way.columns, way.rows} : way;
    if (!sm_collect_size(self->collector, size_of(layout, given.rows),
                         size_of(layout, given.columns)) ||
        !show_shapes(context, self, way))
        return false;
    if (layout->rank > 2 && self->tells_split)
        sm_note(context, "%s: of its axes, %s, the %s %s are the rows and %s the image", self->name,
                sm_shape_label(layout->rank, layout->shape).text,
                way.rows.first == 0 ? "first" : "last", label_of(layout, way.rows).text,
                label_of(layout, way.columns).text);
    if (layout->is_complex)
        sm_declare_complex(self->collector);
    set_strides(self, given.rows, INT64_C(1) << 32);
    set_strides(self, given.columns, 1);
    return sm_ok(context);
}

static bool take(sm_value_sink *sink, sm_context *context, const double *numbers, int64_t values) {
    (void)context;
    sm_dense_matrix *self = (sm_dense_matrix *)sink;
    bool is_fine = true;
    for (int64_t i = 0; is_fine && i < values; i++) {
        const int64_t row = self->cursor.offset >> 32, column = self->cursor.offset & UINT32_MAX;
        if (self->layout.is_complex)
            is_fine = sm_collect_complex(self->collector, row, column, numbers[2 * i],
                                         numbers[2 * i + 1]);
        else if (numbers[i] != 0)
            is_fine = sm_collect(self->collector, row, column, numbers[i]);
        sm_next_value(&self->cursor, &self->layout);
    }
    const int64_t before = self->done;
    self->done += values;
    if (is_fine && before >> 20 != self->done >> 20)
        return sm_collect_progress(self->collector, self->done, sm_value_count(&self->layout));
    return is_fine;
}

sm_value_sink *sm_dense_matrix_sink(sm_dense_matrix *self) {
    self->sink = (sm_value_sink){.begin = begin, .take = take};
    return &self->sink;
}
