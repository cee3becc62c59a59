/* The block source over another program's matrix, which is held whole or a window at a time. */
#include "sysmat/matrix/import.h"

#include "sysmat/base/tuning.h"
#include "sysmat/matrix/collector.h"
#include "sysmat/matrix/fold_imported.h"
#include "sysmat/matrix/imported_grid.h"

#include <omp.h>
#include <string.h>

typedef struct {
    sm_entries *entries;
    sm_collector collector;
    double window_bytes;
    omp_lock_t lock;
} imported;

static bool fits_window(const imported *source, int64_t first_row, int64_t end_row) {
    const int64_t *starts = source->collector.starts;
    return 8.0 * (double)(starts[end_row] - starts[first_row]) <= source->window_bytes;
}

/* Loads the rows from `first` to at least `end`, and as many more as the budget allows. */
static bool load_window(sm_context *context, imported *source, int64_t first, int64_t end) {
    while (end < source->collector.real_rows && fits_window(source, first, end + 1))
        end++;
    return sm_fill_rows(context, &source->collector, source->entries, first, end, INFINITY);
}

static bool copy_block(sm_context *context, const sm_matrix *matrix, const sm_block *block,
                       sm_sparse *rows) {
    const sm_collector *self = &((const imported *)matrix->source)->collector;
    int64_t used = 0;
    for (int32_t row = 0; row < block->rows; row++) {
        int64_t at = sm_fold_target(&matrix->fold, block->first_row + row, 0, 0) - self->first;
        int64_t start = self->window.starts[at], length = self->window.starts[at + 1] - start;
        if (!sm_sparse_resize(context, rows, block->rows, used + length))
            return false;
        memcpy(rows->indices + used, self->window.indices + start,
               (size_t)length * sizeof(int32_t));
        memcpy(rows->weights + used, self->window.weights + start, (size_t)length * sizeof(float));
        used += length;
        rows->starts[row + 1] = (int32_t)used;
    }
    return true;
}

static bool read_block(const sm_matrix *matrix, sm_context *context, int64_t index, bool by_columns,
                       sm_reader *reader) {
    (void)by_columns;
    imported *source = matrix->source;
    const sm_block *block = &matrix->blocks[index];
    if (!source->entries)
        return copy_block(context, matrix, block, &reader->rows);
    /* Threads ask slightly out of order, so a new window starts a few blocks back. */
    int64_t first = block->first_row, end = first + block->rows;
    bool is_near = index < sm_near_blocks(matrix);
    int64_t from = is_near ? 0 : SM_MAX(index - 2 * (int64_t)sm_threads(context), 0);
    omp_set_lock(&source->lock);
    if (first < source->collector.first || end > source->collector.end)
        load_window(context, source, matrix->blocks[from].first_row, end);
    if (sm_ok(context))
        copy_block(context, matrix, block, &reader->rows);
    omp_unset_lock(&source->lock);
    return sm_ok(context);
}

static void close_entries(imported *source) {
    if (source->entries && source->entries->close)
        source->entries->close(source->entries);
    source->entries = NULL;
}

static void close_source(sm_matrix *matrix) {
    imported *source = matrix->source;
    close_entries(source);
    sm_free_collector(&source->collector);
    omp_destroy_lock(&source->lock);
}

/* Those past the first window, each of which would take a pass over the file. */
static int64_t count_far_blocks(const sm_matrix *matrix, const imported *source) {
    int64_t near = 1;
    for (; near < matrix->block_count; near++) {
        const sm_block *block = &matrix->blocks[near];
        if (!fits_window(source, 0, block->first_row + block->rows))
            break;
    }
    return matrix->block_count - near;
}

/* Warns if --image has the sizes that the pattern shows, in another order. */
static void check_stated_grid(sm_context *context, const sm_matrix *matrix, const sm_csr *csr) {
    const int *stated = matrix->shape.image;
    int found[3];
    bool has_one_order = stated[0] == stated[1] && (stated[2] == 1 || stated[2] == stated[0]);
    if (has_one_order || !sm_find_grid(context, csr, found) ||
        memcmp(found, stated, sizeof found) == 0)
        return;
    for (int axis = 0; axis < 3; axis++)
        if (found[axis] != stated[0] && found[axis] != stated[1] && found[axis] != stated[2])
            return;
    const int64_t sizes[] = {found[0], found[1], found[2]};
    sm_warn(context,
            "the pattern of %s shows an image of %s, and --image has those sizes in another order; "
            "it names the fastest axis first",
            matrix->name, sm_shape_label(found[2] > 1 ? 3 : 2, sizes).text);
}

/* `csr` is NULL unless the whole matrix is in memory. To folding, a wrong guess can only cost
 * speed.
 */
static void settle_grid(sm_context *context, sm_matrix *matrix, const sm_csr *csr) {
    sm_shape *shape = &matrix->shape;
    bool has_pattern = csr && csr->starts[csr->rows] >= csr->columns;
    if (shape->image_rank > 1) {
        if (has_pattern && !matrix->support)
            check_stated_grid(context, matrix, csr);
        return;
    }
    matrix->shows_grid = has_pattern && sm_find_grid(context, csr, shape->image);
    if (!matrix->shows_grid)
        sm_guess_grid(sm_columns(shape), shape->image);
}

/* From here on, the columns are all the pixels of the mask's grid. */
static bool take_support(sm_context *context, sm_matrix *matrix, sm_collector *self,
                         const sm_support *support) {
    if (support->count != self->columns) {
        const char *advice = "";
        if (support->pixels == self->columns)
            advice = "; for a matrix that has a column for every pixel, use --mask";
        else if (support->count == self->rows)
            advice = "; if it is stored transposed, use --transpose";
        return sm_bad_input(context,
                            "it has %" PRId64 " columns, and the support (%s) has %" PRId64
                            " pixels that are not 0%s",
                            self->columns, support->name, support->count, advice);
    }
    uint8_t *inside = sm_new(context, &matrix->pool, support->pixels, uint8_t);
    if (!inside)
        return false;
    matrix->support = memcpy(inside, support->inside, (size_t)support->pixels);
    self->pixel_of_column = sm_list_inside(context, &matrix->pool, inside, support->pixels);
    self->columns = support->pixels;
    const int bins = self->shapes.bins;
    self->shapes = support->shapes;
    self->shapes.bins = bins;
    return sm_ok(context);
}

/* Those that the files show, and then those that the user states. */
static bool take_shapes(sm_context *context, sm_matrix *matrix, const sm_collector *self,
                        const sm_shape_settings *stated) {
    const sm_shown_shapes *shown = &self->shapes;
    sm_shape *shape = &matrix->shape;
    *shape = (sm_shape){.image = {(int)self->columns, 1, 1},
                        .image_rank = 1,
                        .views = (int)self->real_rows,
                        .rows = 1,
                        .bins = 1,
                        .data_rank = 1,
                        .pixel = {1, 1, 1}};
    if (shown->image_rank > 1) {
        memcpy(shape->image, shown->image, sizeof shape->image);
        shape->image_rank = shown->image_rank;
    }
    if (shown->bins > 0 && self->rows % shown->bins == 0) {
        shape->bins = shown->bins;
        shape->views /= shown->bins;
        shape->data_rank = 2;
    }
    matrix->is_column_major = shown->is_column_major;
    matrix->has_file_axes = shown->has_file_axes && shown->image_rank > 1;
    matrix->is_complex = self->is_complex;
    return sm_state_shapes(context, matrix, stated);
}

static void describe_weights(sm_context *context, sm_matrix *matrix, const sm_collector *self) {
    if (self->is_complex)
        sm_note(context,
                "%s is complex: its %" PRId64
                " rows of real parts stand above as many of imaginary "
                "ones, and the image is real",
                matrix->name, self->rows);
    if (self->drops_negative)
        sm_note(context,
                "%s: its negative weights, down to %.2g beside a greatest of %.2g, are errors of "
                "rounding, and are taken as 0",
                matrix->name, self->least, self->most);
    matrix->has_negative_weights = self->least < 0 && !self->drops_negative;
}

/* False, with no error, if the whole matrix does not fit. */
static bool load_whole(sm_context *context, imported *source) {
    sm_collector *self = &source->collector;
    const bool must_fit = !source->entries->close || fits_window(source, 0, self->real_rows);
    if (!must_fit && self->join != SM_JOIN_SUM)
        return false;
    return sm_fill_rows(context, self, source->entries, 0, self->real_rows,
                        must_fit ? INFINITY : source->window_bytes / 8);
}

static bool stream(sm_context *context, sm_matrix *matrix) {
    imported *source = matrix->source;
    sm_note(context,
            "%s is read %s at a time, and so is not searched for symmetries; "
            "sysmat-gen --import stores it in a form that streams fast",
            matrix->name, sm_bytes_label(source->window_bytes).text);
    settle_grid(context, matrix, NULL);
    if (sm_fold_imported(context, matrix, NULL) &&
        sm_cut_blocks(context, matrix, source->collector.starts, 0))
        matrix->far_blocks = count_far_blocks(matrix, source);
    return sm_ok(context);
}

static bool build(sm_context *context, sm_matrix *matrix, const sm_import_settings *settings) {
    imported *source = matrix->source;
    sm_collector *self = &source->collector;
    self->transposes = sm_is_on(settings->transpose);
    self->join = (sm_join)sm_peek(settings->join, SM_JOIN_ROWS);
    if (!sm_count_entries(context, self, source->entries) ||
        (settings->support.name && !take_support(context, matrix, self, &settings->support)) ||
        !take_shapes(context, matrix, self, &settings->shapes))
        return false;
    describe_weights(context, matrix, self);
    matrix->normalizes_columns = sm_is_on(settings->normalize_columns);

    /* The matrix and a back end's copy of it must both fit. */
    source->window_bytes = 0.5 * SM_MEMORY_SHARE * sm_memory_available();
    source->window_bytes = fmax(sm_number_or(settings->memory, source->window_bytes), 1 << 20);
    if (!load_whole(context, source))
        return sm_ok(context) && stream(context, matrix);
    close_entries(source);
    const sm_csr *whole = &self->window;
    matrix->nonzeros = whole->starts[whole->rows];
    const bool may_have_negative = matrix->has_negative_weights;
    matrix->has_negative_weights = false;
    for (int64_t i = 0; may_have_negative && i < matrix->nonzeros; i++)
        matrix->has_negative_weights |= whole->weights[i] < 0;
    settle_grid(context, matrix, whole);
    return sm_fold_imported(context, matrix,
                            sm_is_word(settings->symmetry, "auto") ? whole : NULL) &&
           sm_cut_blocks(context, matrix, whole->starts, 0);
}

sm_matrix *sm_import(sm_context *context, const char *name, sm_entries *entries,
                     const sm_import_settings *settings) {
    sm_matrix *matrix = sm_matrix_new(context, name);
    imported *source = matrix ? sm_new(context, &matrix->pool, 1, imported) : NULL;
    if (source) {
        source->entries = entries;
        omp_init_lock(&source->lock);
        matrix->source = source;
        matrix->read = read_block;
        matrix->close = close_source;
        build(context, matrix, settings);
    } else if (entries->close) {
        entries->close(entries);
    }
    sm_blame(context, name);
    return sm_matrix_finish(context, matrix);
}
