#include "recon/input/input.h"

#include "recon/source/arrays.h"
#include "solvers/image/resample.h"
#include "sysmat/base/tuning.h"
#include "sysmat/matrix/agreement.h"
#include "sysmat/matrix/fit.h"
#include "sysmat/matrix/placement.h"

#include <string.h>

/* An image is surveyed so many floats at a time. */
enum { SURVEYED_FLOATS = 8 << 20 };

static sm_input *new_input(sm_context *context, sm_stored_array *stored, const sm_matrix *matrix) {
    sm_input *self = stored ? sm_new_owner(context, sm_input) : NULL;
    if (!self) {
        sm_close_stored(stored);
        return NULL;
    }
    self->stored = stored;
    self->shape = matrix->shape;
    self->slices = 1;
    return self;
}

static sm_input *finish(sm_context *context, sm_input *self) {
    if (sm_ok(context))
        return self;
    sm_close_input(self);
    return NULL;
}

void sm_close_input(sm_input *self) {
    if (!self)
        return;
    sysmat_array_free(self->prepared);
    sm_close_stored(self->stored);
    sm_pool_free(&self->pool);
}

void sm_unload_input(sm_input *self) {
    if (!self)
        return;
    sysmat_array_free(self->prepared);
    self->prepared = NULL;
    self->values = self->counts = NULL;
    sm_unload_stored(self->stored);
}

static void adopt_fitted(sm_input *self, const sm_fitted *fitted) {
    self->values = fitted->values;
    self->slices = fitted->slices;
}

/* ---- Data, and corrections of their shape ---- */

bool sm_fits_by_rows(const sm_matrix *matrix, sm_projection_sizes sizes) {
    const sm_shape *shape = &matrix->shape;
    if (shape->is_pet || sm_scan_is_spect(matrix->scan) || matrix->is_column_major)
        return false;
    if (shape->data_rank == 1)
        return sizes.views * sizes.bins == sm_rows(shape);
    if (sizes.views != shape->views || sizes.bins != shape->bins)
        return false;
    return shape->data_rank == 2 || (matrix->scan && sizes.rows == shape->rows);
}

static void learn_data_shape(sm_shape *shape, int64_t views, int64_t bins) {
    shape->rows = (int)(sm_data_count(shape) / views / bins);
    shape->views = (int)views;
    shape->bins = (int)bins;
    shape->data_rank = shape->rows > 1 ? 3 : 2;
}

static sm_array *read_all_rows(sm_context *context, const sm_input *self) {
    sm_array *all = sm_read_rows_of(context, self->steps, 0, self->steps->rows);
    if (!all)
        return NULL;
    if (self->stored->outline.rank == 2) {
        all->shape[1] = all->shape[2];
        all->rank = 2;
    }
    all->name = self->stored->name;
    all->has_known_axes = true;
    all->angles = NULL;
    return all;
}

static void fit_whole_data(sm_context *context, sm_input *self, const sm_array *array,
                           sm_matrix *matrix, bool may_learn) {
    sm_fitted fitted;
    sm_pool *pool = &self->prepared->pool;
    if (!sm_fit_data(context, pool, array, matrix, &fitted))
        return;
    adopt_fitted(self, &fitted);
    if (array->counts) {
        sm_array counts = *array;
        sm_fitted fitted_counts = {0};
        counts.values = array->counts;
        sm_fit_data(context, pool, &counts, matrix, &fitted_counts);
        self->counts = fitted_counts.values;
    }
    if (may_learn && fitted.views > 0)
        learn_data_shape(&matrix->shape, fitted.views, fitted.bins);
}

static void load_data(sm_context *context, sm_input *self, const sm_preparation_settings *settings,
                      sm_matrix *matrix, bool may_learn) {
    const sm_array *array = NULL;
    if (self->steps) {
        array = self->prepared = read_all_rows(context, self);
    } else if ((array = sm_load_stored(context, self->stored))) {
        self->prepared = sm_correct_array(context, array, settings, &matrix->shape);
        if (self->prepared)
            array = self->prepared;
    }
    /* Reordered values need an owner. */
    if (!self->prepared)
        self->prepared = sm_array_begin(context, self->stored->name);
    if (!array || !self->prepared)
        return;
    self->is_number = sm_array_count(array) == 1 && !may_learn;
    if (self->is_number)
        self->values = array->values;
    else
        fit_whole_data(context, self, array, matrix, may_learn);
}

sm_input *sm_open_data_input(sm_context *context, sm_stored_array *stored, sm_projections *steps,
                             const sm_preparation_settings *settings, sm_matrix *matrix,
                             bool may_learn) {
    sm_input *self = new_input(context, stored, matrix);
    if (!self)
        return NULL;
    self->steps = steps;
    if (steps &&
        sm_fits_by_rows(matrix, (sm_projection_sizes){steps->views, steps->rows, steps->bins})) {
        self->slices = sm_scans_a_volume(matrix) ? 1 : steps->rows;
        if (may_learn && matrix->shape.data_rank == 1)
            learn_data_shape(&matrix->shape, steps->views, steps->bins);
    } else {
        load_data(context, self, settings, matrix, may_learn);
    }
    self->shape = matrix->shape;
    return finish(context, self);
}

/* ---- Images ---- */

static bool has_layers_in_order(const sm_array *outline, const sm_matrix *matrix) {
    const sm_shape *shape = &matrix->shape;
    if (outline->rank != 3 || outline->is_column_major || matrix->is_column_major ||
        outline->shape[1] != shape->image[1] || outline->shape[2] != shape->image[0])
        return false;
    if (sm_scans_a_volume(matrix))
        return outline->shape[0] == shape->image[2];
    return shape->image_rank == 2 && outline->shape[0] > 1;
}

static void resample(sm_context *context, sm_input *self, const sm_array *array,
                     const sm_matrix *matrix, const double *shift) {
    float *moved = sm_new(context, &self->prepared->pool, sm_columns(&matrix->shape), float);
    if (moved && sm_resample(context, array, matrix, shift, moved))
        self->values = moved;
}

/* Moves an image that has been fitted to the grid. */
static void move_image(sm_context *context, sm_input *self, const sm_matrix *matrix,
                       const double *shift) {
    const int *sizes = matrix->shape.image;
    if (!matrix->scan || self->is_number || self->slices != 1) {
        sm_bad_usage(context, "--mu-offset moves one image, on the grid of a geometry");
        return;
    }
    const sm_array on_grid = {.name = self->stored->name,
                              .rank = 3,
                              .shape = {sizes[2], sizes[1], sizes[0]},
                              .values = (float *)self->values};
    resample(context, self, &on_grid, matrix, shift);
}

static void load_image(sm_context *context, sm_input *self, const sm_matrix *matrix,
                       const double *shift) {
    const sm_array *array = sm_load_stored(context, self->stored);
    self->prepared = sm_array_begin(context, self->stored->name);
    if (!array || !self->prepared)
        return;
    sm_pool *pool = &self->prepared->pool;
    sm_fitted fitted;
    if (shift) {
        resample(context, self, array, matrix, shift);
    } else if (sm_array_count(array) == 1) {
        self->is_number = true;
        self->values = array->values;
    } else if (sm_fit_image(context, pool, array, matrix, &fitted)) {
        adopt_fitted(self, &fitted);
    }
}

sm_input *sm_open_image_input(sm_context *context, sm_stored_array *stored, const sm_matrix *matrix,
                              const double *shift) {
    sm_input *self = new_input(context, stored, matrix);
    if (!self || !sm_probe_stored(context, stored))
        return finish(context, self);
    const sm_array *outline = &stored->outline;
    self->is_image = true;
    self->per = outline->geometry.per;
    bool moves = shift && (shift[0] != 0 || shift[1] != 0 || shift[2] != 0);
    if (shift && matrix->scan && sm_lies_elsewhere(outline, matrix)) {
        load_image(context, self, matrix, shift);
    } else if (moves || stored->whole || !has_layers_in_order(outline, matrix) ||
               sm_is_turned(outline, matrix)) {
        load_image(context, self, matrix, NULL);
        if (moves && sm_ok(context))
            move_image(context, self, matrix, shift);
    } else {
        self->slices = sm_scans_a_volume(matrix) ? 1 : outline->shape[0];
        sm_compare_grids(context, outline, matrix);
    }
    return finish(context, self);
}

static void add_to_survey(sm_image_survey *survey, const sm_array *values, bool *is_finite) {
    float least = INFINITY, most = -INFINITY;
    double sum = 0, squares = 0;
    int faults = 0, ones = 0;
    int64_t count = sm_array_count(values);
#pragma omp simd reduction(min : least) reduction(max : most) reduction(+ : sum, squares) reduction(| : faults, ones)
    for (int64_t i = 0; i < count; i++) {
        float value = values->values[i], positive = value > 0 ? value : 0;
        faults |= !isfinite(value);
        ones |= value == 1;
        least = SM_MIN(least, value);
        most = SM_MAX(most, value);
        sum += positive;
        squares += (double)positive * positive;
    }
    *is_finite &= !faults;
    survey->has_ones |= ones;
    survey->least = fmin(survey->least, least);
    survey->most = fmax(survey->most, most);
    survey->positive_sum += sum;
    survey->positive_squares += squares;
}

static void survey_image(sm_context *context, sm_input *self, const sm_stack *stack,
                         const char *flag) {
    sm_interval all = stack->wanted;
    if (stack->is_volume)
        all = (sm_interval){0, stack->layers};
    else if (self->slices == 1)
        all.end = all.first + 1;
    int64_t step = SM_MAX(SURVEYED_FLOATS / sm_layer_length(stack), 1);
    bool is_finite = true;
    self->survey = (sm_image_survey){.least = INFINITY, .most = -INFINITY};
    for (int64_t first = all.first; first < all.end && sm_ok(context); first += step) {
        sm_part part = {.solved = {first, SM_MIN(first + step, all.end)}};
        sm_array *values = sm_read_input(context, self, stack, part);
        if (values)
            add_to_survey(&self->survey, values, &is_finite);
        sysmat_array_free(values);
    }
    if (!is_finite && flag)
        sm_bad_input(context, "%s: the image for --%s holds NaN or infinity", self->stored->name,
                     flag);
    else if (!is_finite)
        sm_bad_input(context, "%s: the image holds NaN or infinity", self->stored->name);
}

/* A file of one volume is read by planes or by detector rows, and a batch needs all of it. */
static void hold_whole_volume(sm_context *context, sm_input *self, const sm_matrix *matrix) {
    sm_stack volume = sm_select_layers(context, matrix, 1, (sm_setting){0}, false, matrix->name);
    self->prepared = sm_read_input(context, self, &volume, sm_whole_part(&volume));
    if (self->prepared) {
        self->values = self->prepared->values;
        self->counts = self->prepared->counts;
    }
}

bool sm_match_stack(sm_context *context, sm_input *self, const sm_stack *stack, const char *flag) {
    if (!self || !sm_ok(context))
        return false;
    int64_t slices = stack->is_volume ? 1 : stack->layers;
    bool is_selection = stack->is_selection && !stack->is_volume;
    bool reaches_wanted = is_selection && self->slices >= stack->wanted.end;
    if (self->slices != 1 && self->slices != slices && !reaches_wanted) {
        if (!is_selection || self->slices != sm_interval_count(stack->wanted))
            return sm_bad_input(context,
                                "%s: it has %" PRId64 " slices, and the data have %" PRId64,
                                self->stored->name, self->slices, slices);
        self->shift = -stack->wanted.first;
    }
    if (sm_is_batch_of_volumes(stack) && !self->values)
        hold_whole_volume(context, self, stack->matrix);
    if (self->is_image)
        survey_image(context, self, stack, flag);
    return sm_ok(context);
}

/* ---- Reading ---- */

/* A part's values lie in memory as so many runs of one length. */
typedef struct {
    int64_t count, length, first, stride;
} runs;

static runs runs_of(const sm_input *self, const sm_stack *stack, sm_part part) {
    const sm_shape *shape = &self->shape;
    if (!stack->is_volume) {
        int64_t length = self->is_image ? sm_columns(shape) : sm_data_count(shape);
        int64_t stride = self->slices > 1 ? length : 0;
        return (runs){sm_interval_count(part.solved), length,
                      (part.solved.first + self->shift) * stride, stride};
    }
    if (self->is_image)
        return (runs){1, sm_interval_count(part.solved) * sm_plane(shape),
                      part.solved.first * sm_plane(shape), 0};
    const int64_t frame = (int64_t)shape->rows * shape->bins;
    if (sm_interval_count(part.views) < shape->views)
        return (runs){1, sm_interval_count(part.views) * frame, part.views.first * frame, 0};
    if (sm_interval_count(part.rows) == shape->rows)
        return (runs){1, sm_data_count(shape), 0, 0};
    return (runs){shape->views, sm_interval_count(part.rows) * shape->bins,
                  part.rows.first * shape->bins, frame};
}

static void copy_runs(const sm_context *context, runs where, const float *from, float *to) {
    const int64_t pieces = sm_divide_up(where.length, SM_PARALLEL_LENGTH);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < where.count * pieces; i++) {
        int64_t run = i / pieces, done = i % pieces * SM_PARALLEL_LENGTH;
        memcpy(to + run * where.length + done, from + where.first + run * where.stride + done,
               (size_t)SM_MIN(where.length - done, SM_PARALLEL_LENGTH) * sizeof(float));
    }
}

static sm_array *read_from_memory(sm_context *context, const sm_input *self, runs where) {
    int64_t count = where.count * where.length;
    sm_require_memory(context, 4.0 * (double)count, self->stored->name);
    sm_array *out = sm_array_new(context, 1, &count);
    if (!out)
        return NULL;
    if (self->is_number) {
        for (int64_t i = 0; i < count; i++)
            out->values[i] = self->values[0];
        return out;
    }
    copy_runs(context, where, self->values, out->values);
    if (self->counts && (out->counts = sm_new(context, &out->pool, count, float)))
        copy_runs(context, where, self->counts, out->counts);
    return sm_array_finish(context, out);
}

/* From [view, slice, bin] to [slice][view][bin]; or from one slice to so many `slices` of it. */
static sm_array *put_slices_first(sm_context *context, sm_array *rows, int64_t slices) {
    if (!rows || slices == 1)
        return rows;
    sm_array *out = sm_array_new(context, 3, (int64_t[]){slices, rows->shape[0], rows->shape[2]});
    if (out && rows->counts)
        out->counts = sm_new(context, &out->pool, sm_array_count(out), float);
    if (!out || !sm_ok(context)) {
        sysmat_array_free(rows);
        return sm_array_finish(context, out);
    }
    int64_t views = rows->shape[0], own = rows->shape[1], bins = rows->shape[2];
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < slices * views; line++) {
        int64_t from = (line % views * own + line / views % own) * bins;
        memcpy(out->values + line * bins, rows->values + from, (size_t)bins * sizeof(float));
        if (out->counts && rows->counts)
            memcpy(out->counts + line * bins, rows->counts + from, (size_t)bins * sizeof(float));
    }
    sysmat_array_free(rows);
    return out;
}

sm_array *sm_read_input(sm_context *context, const sm_input *self, const sm_stack *stack,
                        sm_part part) {
    if (!self || !sm_ok(context))
        return NULL;
    if (self->values)
        return read_from_memory(context, self, runs_of(self, stack, part));
    sm_turn_to_volume(context, self->steps, part.volume);
    sm_interval layers = {part.solved.first + self->shift, part.solved.end + self->shift};
    if (self->is_image)
        return sm_read_stored(context, self->stored, (sm_window){0, layers.first, layers.end});
    if (stack->is_volume && sm_interval_count(part.views) < self->shape.views)
        return sm_read_projections(context, self->steps,
                                   (sm_window){SM_VIEW_AXIS, part.views.first, part.views.end});
    if (stack->is_volume)
        return sm_read_rows_of(context, self->steps, part.rows.first, part.rows.end);
    if (self->slices == 1)
        layers = (sm_interval){0, 1};
    return put_slices_first(context,
                            sm_read_rows_of(context, self->steps, layers.first, layers.end),
                            sm_interval_count(part.solved));
}
