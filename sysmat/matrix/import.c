/* The block source over another program's matrix: count each row, then fill. */
#include "sysmat/matrix/import.h"

#include "sysmat/base/tuning.h"
#include "sysmat/matrix/fold_imported.h"
#include "sysmat/matrix/imported_grid.h"

#include <float.h>
#include <omp.h>
#include <string.h>

struct sm_collector {
    sm_context *context;
    sm_pool *pool;
    bool transposes, is_counting;
    double least, most;  /* of the weights */
    bool drops_negative; /* they are all errors of rounding */
    int64_t rows, columns;
    int64_t *starts;    /* [rows + 1], before duplicates are merged */
    int64_t first, end; /* the window of rows to keep */
    sm_csr window;      /* those rows, from 0 */
    int64_t *next;      /* [window rows]: where each row's next entry goes */
};

typedef struct {
    sm_entries *entries;
    sm_collector collector;
    sm_pool window_pool;
    double window_bytes;
    omp_lock_t lock;
} imported;

static bool changed_while_read(sm_context *context) {
    return sm_bad_input(context, "the matrix changed while it was being read");
}

bool sm_collect_size(sm_collector *self, int64_t stated_rows, int64_t stated_columns) {
    sm_context *context = self->context;
    int64_t rows = self->transposes ? stated_columns : stated_rows;
    int64_t columns = self->transposes ? stated_rows : stated_columns;
    if (!self->is_counting)
        return rows == self->rows && columns == self->columns ? sm_ok(context)
                                                              : changed_while_read(context);
    if (rows < 1 || columns < 1 || rows > INT32_MAX || columns > INT32_MAX)
        return sm_bad_input(context, "the matrix is %" PRId64 "x%" PRId64 "; %s", rows, columns,
                            rows < 1 || columns < 1 ? "it is empty"
                                                    : "the limit is 2^31 - 1 rows and columns");
    self->rows = rows;
    self->columns = columns;
    sm_require_memory(context, 48.0 * (double)rows, "a matrix with so many rows");
    self->starts = sm_new(context, self->pool, rows + 1, int64_t);
    return sm_ok(context);
}

static bool refuse_entry(sm_collector *self, int64_t row, int64_t column, double weight) {
    if (isfinite(weight) && fabs(weight) <= FLT_MAX)
        return sm_bad_input(self->context,
                            "an entry at row %" PRId64 ", column %" PRId64
                            " (from 0) lies outside the %" PRId64 "x%" PRId64 " matrix",
                            row, column, self->rows, self->columns);
    return sm_bad_input(self->context,
                        "the weight at row %" PRId64 ", column %" PRId64 " (from 0) is %s", row,
                        column, isnan(weight) ? "NaN" : "infinite, or too large for float32");
}

bool sm_collect(sm_collector *self, int64_t stated_row, int64_t stated_column, double weight) {
    int64_t row = self->transposes ? stated_column : stated_row;
    int64_t column = self->transposes ? stated_row : stated_column;
    if (row < 0 || row >= self->rows || column < 0 || column >= self->columns ||
        !(fabs(weight) <= FLT_MAX))
        return refuse_entry(self, row, column, weight);
    if ((float)weight == 0)
        return true;
    if (self->is_counting) {
        self->starts[row + 1]++;
        self->least = SM_MIN(self->least, weight);
        self->most = SM_MAX(self->most, weight);
    } else if (row >= self->first && row < self->end && !(weight < 0 && self->drops_negative)) {
        int64_t at = self->next[row - self->first]++;
        if (at >= self->window.starts[row - self->first + 1])
            return changed_while_read(self->context);
        self->window.indices[at] = (int32_t)column;
        self->window.weights[at] = (float)weight;
    }
    return true;
}

/* A window may be read in the middle of an iteration, which a request to stop lets finish. */
bool sm_collect_progress(sm_collector *self, int64_t done, int64_t entries) {
    if (!self->is_counting && self->end - self->first < self->rows)
        return sm_ok(self->context);
    return sm_progress(self->context, self->is_counting ? "counting" : "importing",
                       (double)done / (double)entries);
}

/* Sorts each row and merges its duplicates, then closes the gaps that this leaves. */
static void tidy_window(sm_context *context, sm_csr *csr, int64_t *ends) {
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_buffer scratch = {0};
#pragma omp for schedule(dynamic, 256)
        for (int64_t row = 0; row < csr->rows; row++) {
            int64_t start = csr->starts[row];
            ends[row] = start + sm_tidy_list(context, csr->indices + start, csr->weights + start,
                                             ends[row] - start, &scratch);
        }
        sm_buffer_free(&scratch);
    }
    int64_t used = 0;
    for (int64_t row = 0; row < csr->rows; row++) {
        size_t length = (size_t)(ends[row] - csr->starts[row]);
        if (used < csr->starts[row]) {
            memmove(csr->indices + used, csr->indices + csr->starts[row], length * sizeof(int32_t));
            memmove(csr->weights + used, csr->weights + csr->starts[row], length * sizeof(float));
        }
        csr->starts[row] = used;
        used += (int64_t)length;
    }
    csr->starts[csr->rows] = used;
}

static bool fits_window(const imported *source, int64_t first_row, int64_t end_row) {
    const int64_t *starts = source->collector.starts;
    return 8.0 * (double)(starts[end_row] - starts[first_row]) <= source->window_bytes;
}

/* Loads the rows from `first` to at least `end`, and as many more as the budget allows. */
static bool load_window(sm_context *context, imported *source, int64_t first, int64_t end) {
    sm_collector *self = &source->collector;
    const int64_t *starts = self->starts;
    while (end < self->rows && fits_window(source, first, end + 1))
        end++;
    sm_pool_free(&source->window_pool);
    self->context = context;
    self->first = first;
    self->end = end;
    int64_t rows = end - first, entries = starts[end] - starts[first];
    sm_require_memory(context, 8.0 * (double)entries, "the imported matrix");
    self->window =
        (sm_csr){rows, self->columns, sm_new(context, &source->window_pool, rows + 1, int64_t),
                 sm_new(context, &source->window_pool, entries, int32_t),
                 sm_new(context, &source->window_pool, entries, float)};
    self->next = sm_new(context, &source->window_pool, rows + 1, int64_t);
    for (int64_t row = 0; sm_ok(context) && row <= rows; row++)
        self->next[row] = self->window.starts[row] = starts[first + row] - starts[first];
    if (sm_ok(context) && source->entries->play(source->entries, context, self))
        tidy_window(context, &self->window, self->next);
    if (!sm_ok(context))
        self->end = first;
    return sm_ok(context);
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
    sm_pool_free(&source->window_pool);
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
        if (has_pattern)
            check_stated_grid(context, matrix, csr);
        return;
    }
    matrix->shows_grid = has_pattern && sm_find_grid(context, csr, shape->image);
    if (!matrix->shows_grid)
        sm_guess_grid(sm_columns(shape), shape->image);
}

static bool build(sm_context *context, sm_matrix *matrix, const sm_import_settings *settings) {
    imported *source = matrix->source;
    sm_collector *self = &source->collector;
    *self = (sm_collector){.context = context,
                           .pool = &matrix->pool,
                           .is_counting = true,
                           .transposes = sm_is_on(settings->transpose)};
    if (!source->entries->play(source->entries, context, self))
        return false;
    self->is_counting = false;
    for (int64_t row = 0; row < self->rows; row++)
        self->starts[row + 1] += self->starts[row];
    matrix->shape = (sm_shape){.image = {(int)self->columns, 1, 1},
                               .image_rank = 1,
                               .views = (int)self->rows,
                               .rows = 1,
                               .bins = 1,
                               .data_rank = 1,
                               .pixel = {1, 1, 1}};
    self->drops_negative = self->least < 0 && -self->least <= FLT_EPSILON * self->most;
    if (self->drops_negative)
        sm_note(context,
                "%s: its negative weights, down to %.2g beside a greatest of %.2g, are errors of "
                "rounding, and are taken as 0",
                matrix->name, self->least, self->most);
    const bool has_negative = self->least < 0 && !self->drops_negative;
    matrix->has_negative_weights = has_negative;
    matrix->is_column_major = source->entries->is_column_major;
    matrix->normalizes_columns = sm_is_on(settings->normalize_columns);
    if (!sm_state_shapes(context, matrix, &settings->shapes))
        return false;

    /* The matrix and a back end's copy of it must both fit. */
    source->window_bytes = 0.5 * SM_MEMORY_SHARE * sm_memory_available();
    source->window_bytes = fmax(sm_number_or(settings->memory, source->window_bytes), 1 << 20);
    if (source->entries->close && !fits_window(source, 0, self->rows)) {
        sm_note(context,
                "%s is read %s at a time, and so is not searched for symmetries; "
                "sysmat-gen --import stores it in a form that streams fast",
                matrix->name, sm_bytes_label(source->window_bytes).text);
        settle_grid(context, matrix, NULL);
        if (sm_fold_imported(context, matrix, NULL) &&
            sm_cut_blocks(context, matrix, self->starts, 0))
            matrix->far_blocks = count_far_blocks(matrix, source);
        return sm_ok(context);
    }
    if (!load_window(context, source, 0, self->rows))
        return false;
    close_entries(source);
    matrix->nonzeros = self->window.starts[self->rows];
    matrix->has_negative_weights = false;
    for (int64_t i = 0; has_negative && i < matrix->nonzeros; i++)
        matrix->has_negative_weights |= self->window.weights[i] < 0;
    settle_grid(context, matrix, &self->window);
    return sm_fold_imported(context, matrix,
                            sm_is_word(settings->symmetry, "auto") ? &self->window : NULL) &&
           sm_cut_blocks(context, matrix, self->window.starts, 0);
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
