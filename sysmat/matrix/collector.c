#include "sysmat/matrix/collector.h"

#include <float.h>
#include <string.h>

enum { REAL, IMAGINARY };

static bool changed_while_read(sm_context *context) {
    return sm_bad_input(context, "the matrix changed while it was being read");
}

static bool check_size(sm_context *context, int64_t rows, int64_t columns) {
    if (rows >= 1 && columns >= 1 && rows <= INT32_MAX && columns <= INT32_MAX)
        return sm_ok(context);
    return sm_bad_input(context, "the matrix is %" PRId64 "x%" PRId64 "; %s", rows, columns,
                        rows < 1 || columns < 1 ? "it is empty"
                                                : "the limit is 2^31 - 1 rows and columns");
}

static void require_row_tables(sm_context *context, int64_t rows) {
    sm_require_memory(context, 48.0 * (double)rows, "a matrix with so many rows");
}

/* ---- Parts ---- */

static bool check_joint(const sm_collector *self, int64_t rows, int64_t columns) {
    static const char *const needs[] = {"by rows, they need as many columns",
                                        "by columns, they need as many rows",
                                        "as a sum, they need one shape"};
    const sm_part_place *first = self->places.bytes;
    bool same_rows = rows == first->rows, same_columns = columns == first->columns;
    if ((same_rows || self->join == SM_JOIN_ROWS) &&
        (same_columns || self->join == SM_JOIN_COLUMNS))
        return true;
    const char *advice = "";
    if (same_rows)
        advice = "; they would fit with --join columns";
    else if (same_columns)
        advice = "; they would fit with --join rows";
    return sm_bad_input(self->context,
                        "this part is %" PRId64 "x%" PRId64 ", and the first is %" PRId64
                        "x%" PRId64 "; to join %s%s",
                        rows, columns, first->rows, first->columns, needs[self->join], advice);
}

/* Gives a count of 0 to each row from `known` on. Row r's is at r + 1. */
static int64_t *extend_counts(sm_context *context, sm_buffer *buffer, int64_t known, int64_t rows) {
    int64_t *counts = sm_reserve(context, buffer, rows + 1, int64_t);
    if (counts) {
        counts[0] = 0;
        memset(counts + known + 1, 0, (size_t)(rows - known) * sizeof *counts);
    }
    return counts;
}

static bool add_part(sm_collector *self, int64_t rows, int64_t columns) {
    sm_context *context = self->context;
    if (!check_size(context, rows, columns) ||
        (self->part > 0 && !check_joint(self, rows, columns)))
        return false;
    self->place = (sm_part_place){.first_row = self->join == SM_JOIN_ROWS ? self->rows : 0,
                                  .first_column = self->join == SM_JOIN_COLUMNS ? self->columns : 0,
                                  .rows = rows,
                                  .columns = columns};
    const int64_t known = self->rows;
    self->rows = self->place.first_row + rows;
    self->columns = self->place.first_column + columns;
    check_size(context, self->rows, self->columns);
    require_row_tables(context, self->rows);
    extend_counts(context, &self->counts[REAL], known, self->rows);
    if (self->is_complex)
        extend_counts(context, &self->counts[IMAGINARY], known, self->rows);
    sm_part_place *places = sm_reserve(context, &self->places, self->part + 1, sm_part_place);
    if (places)
        places[self->part] = self->place;
    return sm_ok(context);
}

bool sm_collect_size(sm_collector *self, int64_t stated_rows, int64_t stated_columns) {
    int64_t rows = self->transposes ? stated_columns : stated_rows;
    int64_t columns = self->transposes ? stated_rows : stated_columns;
    if (!self->is_counted)
        return add_part(self, rows, columns);
    self->place = ((const sm_part_place *)self->places.bytes)[self->part];
    if (rows != self->place.rows || columns != self->place.columns)
        return changed_while_read(self->context);
    return sm_ok(self->context);
}

static bool meets_window(const sm_collector *self, int64_t first_row, int64_t rows) {
    return first_row < self->end && first_row + rows > self->first;
}

static bool is_too_large(const sm_collector *self) {
    const sm_csr *sum = &self->sum.csr;
    return sum->starts && (double)sum->starts[sum->rows] > self->most_entries;
}

bool sm_collect_part(sm_collector *self, int64_t index) {
    self->part = index;
    if (!self->is_counted)
        return true;
    const sm_part_place *place = (const sm_part_place *)self->places.bytes + index;
    /* The imaginary rows of a real matrix would lie past every window. */
    return !is_too_large(self) && (meets_window(self, place->first_row, place->rows) ||
                                   meets_window(self, self->rows + place->first_row, place->rows));
}

void sm_collect_shapes(sm_collector *self, sm_shown_shapes shapes) {
    sm_shown_shapes *all = &self->shapes;
    if (self->is_counted)
        return;
    if (self->part == 0) {
        *all = shapes;
        if (self->join == SM_JOIN_COLUMNS && shapes.has_file_axes)
            sm_note(self->context, "joined by columns, the parts' images follow one another in one "
                                   "flat vector, and are not set side by side");
        return;
    }
    if (all->has_file_axes && shapes.has_file_axes &&
        all->is_column_major != shapes.is_column_major) {
        sm_bad_input(self->context, "this part and an earlier one " SM_UNLIKE_ORDERS);
        return;
    }
    if (shapes.has_file_axes && !all->has_file_axes) {
        all->has_file_axes = true;
        all->is_column_major = shapes.is_column_major;
    }
    if (all->bins != shapes.bins)
        all->bins = 0;
    if (self->join == SM_JOIN_COLUMNS || shapes.image_rank == 0)
        all->image_rank = 0;
    if (all->image_rank == 0 || memcmp(all->image, shapes.image, sizeof all->image) == 0)
        return;
    sm_bad_input(self->context, "this part has an image of %dx%dx%d, and the first of %dx%dx%d",
                 shapes.image[0], shapes.image[1], shapes.image[2], all->image[0], all->image[1],
                 all->image[2]);
}

/* ---- Entries ---- */

static bool refuse_entry(const sm_collector *self, int64_t row, int64_t column, double weight) {
    if (isfinite(weight) && fabs(weight) <= FLT_MAX)
        return sm_bad_input(self->context,
                            "an entry at row %" PRId64 ", column %" PRId64
                            " (from 0) lies outside the %" PRId64 "x%" PRId64 " matrix",
                            row, column, self->place.rows, self->place.columns);
    return sm_bad_input(self->context,
                        "the weight at row %" PRId64 ", column %" PRId64 " (from 0) is %s", row,
                        column, isnan(weight) ? "NaN" : "infinite, or too large for float32");
}

/* `row` counts from the window's first. */
static bool keep(sm_collector *self, int64_t row, int64_t column, float weight) {
    int32_t pixel = self->pixel_of_column ? self->pixel_of_column[column] : (int32_t)column;
    if (self->join == SM_JOIN_SUM)
        return sm_add_to_sum(self->context, &self->sum, (int32_t)row, pixel, weight);
    int64_t at = self->next[row]++;
    if (at >= self->window.starts[row + 1])
        return changed_while_read(self->context);
    self->window.indices[at] = pixel;
    self->window.weights[at] = weight;
    return true;
}

static inline bool collect(sm_collector *self, int64_t stated_row, int64_t stated_column,
                           double weight, int half) {
    int64_t row = self->transposes ? stated_column : stated_row;
    int64_t column = self->transposes ? stated_row : stated_column;
    if (row < 0 || row >= self->place.rows || column < 0 || column >= self->place.columns ||
        !(fabs(weight) <= FLT_MAX))
        return refuse_entry(self, row, column, weight);
    if ((float)weight == 0)
        return true;
    row += self->place.first_row;
    if (!self->is_counted) {
        ((int64_t *)self->counts[half].bytes)[row + 1]++;
        self->least = SM_MIN(self->least, weight);
        self->most = SM_MAX(self->most, weight);
        return true;
    }
    row += half * self->rows;
    if (row < self->first || row >= self->end || (weight < 0 && self->drops_negative))
        return true;
    return keep(self, row - self->first, self->place.first_column + column, (float)weight);
}

bool sm_collect(sm_collector *self, int64_t row, int64_t column, double weight) {
    return collect(self, row, column, weight, REAL);
}

void sm_declare_complex(sm_collector *self) {
    if (self->is_complex)
        return;
    if (self->is_counted)
        changed_while_read(self->context);
    self->is_complex = extend_counts(self->context, &self->counts[IMAGINARY], 0, self->rows);
}

bool sm_collect_complex(sm_collector *self, int64_t row, int64_t column, double real,
                        double imaginary) {
    sm_declare_complex(self);
    return self->is_complex && collect(self, row, column, real, REAL) &&
           collect(self, row, column, imaginary, IMAGINARY);
}

/* A window may be read in the middle of an iteration, which a request to stop lets finish. */
bool sm_collect_progress(sm_collector *self, int64_t done, int64_t entries) {
    if (self->is_counted && self->end - self->first < self->real_rows)
        return sm_ok(self->context);
    return sm_progress(self->context, self->is_counted ? "importing" : "counting",
                       (double)done / (double)entries);
}

bool sm_is_first_pass(const sm_collector *self) {
    return !self->is_counted;
}

/* ---- Passes ---- */

bool sm_count_entries(sm_context *context, sm_collector *self, sm_entries *entries) {
    self->context = context;
    if (!entries->play(entries, context, self))
        return false;
    self->is_counted = true;
    self->real_rows = self->is_complex ? 2 * self->rows : self->rows;
    check_size(context, self->real_rows, self->columns);
    require_row_tables(context, self->real_rows);
    self->starts = sm_reserve(context, &self->counts[REAL], self->real_rows + 1, int64_t);
    if (!self->starts)
        return false;
    if (self->is_complex)
        memcpy(self->starts + self->rows + 1, (int64_t *)self->counts[IMAGINARY].bytes + 1,
               (size_t)self->rows * sizeof(int64_t));
    sm_buffer_free(&self->counts[IMAGINARY]);
    for (int64_t row = 0; row < self->real_rows; row++)
        self->starts[row + 1] += self->starts[row];
    self->drops_negative = self->least < 0 && -self->least <= FLT_EPSILON * self->most;
    return true;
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

static bool place_entries(sm_context *context, sm_collector *self, sm_entries *entries) {
    sm_csr *window = &self->window;
    const int64_t *starts = self->starts + self->first, count = starts[window->rows] - starts[0];
    sm_require_memory(context, 8.0 * (double)count, "the imported matrix");
    window->indices = sm_new(context, &self->window_pool, count, int32_t);
    window->weights = sm_new(context, &self->window_pool, count, float);
    for (int64_t row = 0; row <= window->rows; row++)
        self->next[row] = window->starts[row] = starts[row] - starts[0];
    return sm_ok(context) && entries->play(entries, context, self);
}

static bool add_entries(sm_context *context, sm_collector *self, sm_entries *entries) {
    self->sum.csr = self->window;
    if (!entries->play(entries, context, self) || !sm_settle_sum(context, &self->sum) ||
        is_too_large(self))
        return false;
    sm_buffer_free(&self->sum.waiting);
    self->window = self->sum.csr;
    memcpy(self->next, self->window.starts + 1, (size_t)self->window.rows * sizeof(int64_t));
    return true;
}

static void free_window(sm_collector *self) {
    sm_free_sum(&self->sum);
    sm_pool_free(&self->window_pool);
    self->end = self->first;
}

bool sm_fill_rows(sm_context *context, sm_collector *self, sm_entries *entries, int64_t first,
                  int64_t end, double most_entries) {
    free_window(self);
    self->context = context;
    self->first = first;
    self->end = end;
    self->most_entries = most_entries;
    self->window = (sm_csr){.rows = end - first, .columns = self->columns};
    self->window.starts = sm_new(context, &self->window_pool, end - first + 1, int64_t);
    self->next = sm_new(context, &self->window_pool, end - first + 1, int64_t);
    bool is_filled = self->next && self->window.starts;
    if (is_filled && self->join == SM_JOIN_SUM)
        is_filled = add_entries(context, self, entries);
    else if (is_filled)
        is_filled = place_entries(context, self, entries);
    if (is_filled)
        tidy_window(context, &self->window, self->next);
    if (is_filled && sm_ok(context))
        return true;
    free_window(self);
    return false;
}

void sm_free_collector(sm_collector *self) {
    free_window(self);
    sm_buffer_free(&self->places);
    sm_buffer_free(&self->counts[REAL]);
    sm_buffer_free(&self->counts[IMAGINARY]);
}
