/* The operator for time-of-flight sinograms. It holds the geometric weights once, folded. A
 * weight's place along its line is the same in every lane and shift, so one look-up of the timing
 * kernel serves them all.
 *
 * The image is [pixel][plane][lane], with the planes that a shift joins side by side. Data are
 * [stored row][time][shift][lane], with the rows that cross the same pixels side by side. A row's
 * weights are in order along its line, so that neighbours share the few time bins that they reach.
 * Threads backproject into one image, as waves.h explains. */
#include "sysmat/base/array.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/cpu/time_of_flight/waves.h"
#include "sysmat/model/timing.h"
#include "sysmat/operator/timing_table.h"

#include <omp.h>
#include <string.h>

enum { BUNDLE_LINES = 2 };

typedef struct {
    int count;
    int64_t *places;
    float *weights, *steps; /* the second is where the voxel lies along the line, in the table */
    int64_t start, length;  /* in the data; floats for each time */
    int reversed;           /* a bit for each lane whose line runs the other way */
} held_row;

typedef struct {
    float *values, *member;
} worker;

typedef struct {
    sm_cpu cpu;
    int threads, times, padded_times, planes, period;
    sm_setup setup; /* with the planes of the stored rows */
    sm_timing_table table;
    int64_t floats; /* of an image */
    float *image, *back;
    float *columns; /* [pixel][plane] */
    held_row *rows;
    const uint64_t *order; /* of the rows, in the low halves */
    const bool *is_own;    /* [block] */
    worker *workers;
    sm_bundle *bundles; /* of rows in that order */
    int32_t bundle_count;
    double *sums; /* [bundle][SM_SUMS] */
    sm_lists waves;
    int wave_count;
    bool *is_in_subset; /* [wave][subset] */
} time_of_flight;

static int64_t place_of(const time_of_flight *self, int64_t pixel, int plane) {
    int each = self->planes / self->period;
    return (pixel * self->planes + (int64_t)(plane % self->period) * each + plane / self->period) *
           self->cpu.task.matrix->fold.lanes;
}

static sm_tof_line line_of(const time_of_flight *self, int32_t stored, int lane) {
    const sm_matrix *matrix = self->cpu.task.matrix;
    sm_bin at =
        sm_bin_of(&matrix->shape, SM_MAX(sm_fold_target(&matrix->fold, stored, lane, 0), 0));
    return sm_tof_line_of(&self->setup, &matrix->scan->tables, at.view, at.row, at.bin,
                          self->table.steps, self->table.step);
}

static int reversed_lanes(const time_of_flight *self, int32_t stored, const double *direction) {
    const sm_fold *fold = &self->cpu.task.matrix->fold;
    int bits = 0;
    for (int lane = 1; lane < fold->lanes; lane++) {
        int element = fold->elements[lane % fold->order];
        double moved[] = {element & SM_SWAP ? -direction[1] : direction[0],
                          element & SM_SWAP ? -direction[0] : direction[1],
                          lane < fold->order ? direction[2] : -direction[2]};
        moved[0] *= element & SM_FLIP_COLUMN ? -1 : 1;
        moved[1] *= element & SM_FLIP_ROW ? -1 : 1;
        sm_tof_line own = line_of(self, stored, lane);
        bits |= (sm_dot(moved, own.direction) < 0) << lane;
    }
    return bits;
}

static void hold_block(sm_context *context, void *user, int64_t block, sm_reader *reader) {
    time_of_flight *self = user;
    const sm_matrix *matrix = self->cpu.task.matrix;
    const sm_sparse *from = &reader->rows;
    if (!self->is_own[block])
        return;
    sm_pool scratch = {0};
    int64_t *places = sm_new(context, &self->cpu.pool, from->entries, int64_t);
    float *floats = sm_new(context, &self->cpu.pool, 2 * (int64_t)from->entries, float);
    uint64_t *keys = sm_new(context, &scratch, 2 * (int64_t)from->entries, uint64_t);
    float *steps = sm_new(context, &scratch, from->entries, float);
    for (int32_t row = 0; places && floats && keys && steps && row < from->lists; row++) {
        int32_t stored = matrix->blocks[block].first_row + row, first = from->starts[row];
        sm_tof_line line = line_of(self, stored, 0);
        int64_t used = (int64_t)sm_fold_shifts(&matrix->fold, stored) * matrix->fold.lanes;
        held_row *to = &self->rows[stored];
        *to = (held_row){from->starts[row + 1] - first,
                         places + first,
                         floats + first,
                         floats + from->entries + first,
                         0,
                         SM_TOF_LANES * sm_divide_up(used, SM_TOF_LANES),
                         reversed_lanes(self, stored, line.direction)};
        for (int i = 0; i < to->count; i++) {
            steps[i] = sm_step_of(&line, from->indices[first + i]);
            keys[i] = (uint64_t)steps[i] << 32 | (uint64_t)i;
        }
        const uint64_t *order = sm_sort_keys(keys, keys + to->count, to->count);
        for (int i = 0; i < to->count; i++) {
            int32_t own = (int32_t)(order[i] & INT32_MAX), column = from->indices[first + own];
            int64_t area = sm_plane(&matrix->shape);
            to->places[i] = place_of(self, column % area, (int)(column / area));
            to->weights[i] = from->weights[first + own];
            to->steps[i] = steps[own];
        }
    }
    sm_pool_free(&scratch);
}

/* Goes along a row in row segments that reach few groups of time bins. */
static void multiply(const time_of_flight *self, const held_row *row, bool is_back, float *image,
                     float *values) {
    for (int start = 0, end = 0; start < row->count; start = end) {
        sm_time_band all = self->table.bands[(int)row->steps[start]];
        int room = SM_TIME_GROUP * (int)sm_divide_up(all.end - all.first, SM_TIME_GROUP);
        for (end = start + 1; end < SM_MIN(row->count, start + SM_LONGEST_TOF_SEGMENT); end++) {
            int next = self->table.bands[(int)row->steps[end]].end;
            if (next - all.first > room)
                break;
            all.end = SM_MAX(all.end, next);
        }
        for (int bin = all.first; bin < all.end; bin += SM_TIME_GROUP)
            self->cpu.kernels->multiply_tof(
                &(sm_tof_row_segment){.count = end - start,
                                      .length = row->length,
                                      .places = row->places + start,
                                      .next = row->places + SM_MIN(end, row->count - (end - start)),
                                      .weights = row->weights + start,
                                      .steps = row->steps + start,
                                      .table = self->table.shares + bin,
                                      .pitch = self->padded_times},
                is_back, image, values + bin * row->length);
    }
}

static void do_row(const time_of_flight *self, const sm_pass *pass, int subset, int32_t stored,
                   const worker *own, double *sums) {
    const held_row *row = &self->rows[stored];
    const sm_fold *fold = &self->cpu.task.matrix->fold;
    int wanted = 0;
    for (int lane = 0; row->length && lane < fold->lanes; lane++)
        wanted |= (sm_lane_subset(&self->cpu.task, stored, lane) == subset) << lane;
    if (!wanted)
        return;
    for (int64_t i = 0, used = (int64_t)sm_fold_shifts(fold, stored) * fold->lanes; i < row->length;
         i++)
        own->member[i] = i < used && wanted >> (i & (fold->lanes - 1)) & 1 ? 0 : NAN;
    memset(own->values, 0, (size_t)(self->padded_times * row->length) * sizeof(float));
    if (pass->image.memory)
        multiply(self, row, false, self->image, own->values);
    for (int64_t k = 0; k < self->times; k++)
        for (int64_t done = 0; done < row->length; done += SM_RULE_PIECE)
            sm_cpu_rule_piece(&self->cpu, pass, (size_t)(row->start + k * row->length + done),
                              (size_t)SM_MIN(row->length - done, SM_RULE_PIECE),
                              own->values + k * row->length + done, own->member + done, sums);
    if (pass->back.memory)
        multiply(self, row, true, self->back, own->values);
}

static void arrange_pixel(const time_of_flight *self, int32_t pixel, bool is_back) {
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    const sm_fold *fold = &self->cpu.task.matrix->fold;
    const int64_t depth = shape->image[2], order = fold->order;
    float *columns[SM_SYMMETRIES];
    for (int i = 0; i < order; i++)
        columns[i] = self->columns + sm_move_pixel(shape, fold->elements[i], pixel) * depth;
    float *image = is_back ? self->back : self->image;
    for (int z = 0; z < depth; z++) {
        float *lanes = image + place_of(self, pixel, fold->padding + z);
        for (int mirror = 0; mirror < fold->mirrors; mirror++, lanes += order) {
            int64_t plane = mirror ? depth - 1 - z : z;
            for (int i = 0; !is_back && i < order; i++)
                lanes[i] = columns[i][plane];
            for (int i = 0; is_back && i < order; i++)
                columns[i][plane] += lanes[i];
        }
    }
    if (is_back)
        memset(image + place_of(self, pixel, 0), 0,
               (size_t)self->planes * fold->lanes * sizeof(float));
}

/* Spreads an image over the lanes; or, for `to`, adds up the lanes of the backprojection and
 * clears them. */
static void arrange(const time_of_flight *self, const float *from, float *to) {
    const sm_shape *shape = &self->cpu.task.matrix->shape;
    const sm_fold *fold = &self->cpu.task.matrix->fold;
    const int64_t area = sm_plane(shape), depth = shape->image[2];
    if (from)
        sm_transpose(depth, area, from, area, self->columns, depth);
    else
        memset(self->columns, 0, (size_t)(area * depth) * sizeof(float));
#pragma omp parallel for schedule(static, 8) num_threads(self->threads)
    for (int32_t first = 0; first < area; first++) {
        /* An orbit's pixels share their columns, so one thread takes them all. */
        int32_t orbit[SM_SYMMETRIES], count = 0;
        for (int i = 0; i < fold->order && count >= 0; i++) {
            int32_t pixel = orbit[count] = sm_move_pixel(shape, fold->elements[i], first), seen = 0;
            while (orbit[seen] != pixel)
                seen++;
            count = pixel < first ? -1 : count + (seen == count);
        }
        for (int i = 0; i < count; i++)
            arrange_pixel(self, orbit[i], !from);
    }
    if (to)
        sm_transpose(area, depth, self->columns, depth, to, area);
}

static int32_t stored_row(const time_of_flight *self, int32_t index) {
    return (int32_t)(self->order[index] & INT32_MAX);
}

static void do_bundle(const time_of_flight *self, const sm_pass *pass, int subset, int32_t index) {
    const sm_bundle *bundle = &self->bundles[index];
    double sums[SM_SUMS] = {0};
    for (int32_t row = bundle->first_row; row < bundle->end_row; row++)
        do_row(self, pass, subset, stored_row(self, row), &self->workers[omp_get_thread_num()],
               sums);
    if (pass->sums)
        memcpy(self->sums + (int64_t)index * SM_SUMS, sums, sizeof sums);
}

/* All threads call this. */
static void do_waves(const time_of_flight *self, const sm_pass *pass, int subset) {
    for (int wave = 0; wave < self->wave_count; wave++) {
        if (!self->is_in_subset[(int64_t)wave * self->cpu.task.subsets + subset])
            continue;
#pragma omp for schedule(dynamic) nowait
        for (int64_t i = self->waves.starts[wave]; i < self->waves.starts[wave + 1]; i++)
            do_bundle(self, pass, subset, self->waves.members[i]);
        if (pass->back.memory) {
#pragma omp barrier
        }
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    time_of_flight *self = (time_of_flight *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    if (!sm_ok(vector_ops->context))
        return;
    if (pass->image.memory)
        arrange(self, pass->image.memory, NULL);
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
        do_waves(self, pass, subset);
        sm_restore_denormals(mode);
    }
    if (pass->sums)
        sm_collect_sums(self->sums, self->bundle_count, pass->sums);
    if (pass->back.memory)
        arrange(self, NULL, pass->back.memory);
}

/* Copies `from` into `own`, or `own` into `to`. Neighbouring stored rows share the cache lines of
 * both. */
static void move_data(const time_of_flight *self, float *own, const float *from, float *to) {
    enum { TOGETHER = 32 };
    const sm_fold *fold = &self->cpu.task.matrix->fold;
    const int64_t rows = sm_rows(&self->cpu.task.matrix->shape), lanes = fold->lanes;
#pragma omp parallel for collapse(2) num_threads(self->threads)
    for (int32_t first = 0; first < fold->rows; first += TOGETHER) {
        for (int k = 0; k < self->times; k++) {
            for (int32_t stored = first; stored < SM_MIN(first + TOGETHER, fold->rows); stored++) {
                const held_row *row = &self->rows[stored];
                for (int lane = 0; row->length && lane < lanes; lane++) {
                    int64_t target = sm_fold_target(fold, stored, lane, 0);
                    int shifts = target < 0 ? 0 : sm_fold_shifts(fold, stored);
                    int64_t step = shifts > 1 ? sm_fold_target(fold, stored, lane, 1) - target : 0;
                    float *at = own + row->start + lane +
                                (row->reversed >> lane & 1 ? self->times - 1 - k : k) * row->length;
                    for (int shift = 0; from && shift < shifts; shift++)
                        at[shift * lanes] = from[k * rows + target + shift * step];
                    for (int shift = 0; to && shift < shifts; shift++)
                        to[k * rows + target + shift * step] = at[shift * lanes];
                }
            }
        }
    }
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    base->vector_ops->map(base->vector_ops, to, (sm_mapping){SM_FILL, .alpha = filler});
    if (sm_ok(base->vector_ops->context))
        move_data((time_of_flight *)base, to.memory, from, NULL);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    if (sm_ok(base->vector_ops->context))
        move_data((time_of_flight *)base, from.memory, NULL, to);
}

/* ---- Bundles and waves ---- */

static void cut_into_bundles(time_of_flight *self) {
    const sm_matrix *matrix = self->cpu.task.matrix;
    int64_t first_line = 0;
    for (int32_t row = 0; row < matrix->fold.rows; row++) {
        int64_t line = (int64_t)(self->order[row] >> 32);
        int32_t view = (int32_t)(line / matrix->shape.bins);
        if (row == 0 || line >= first_line + BUNDLE_LINES ||
            view != self->bundles[self->bundle_count - 1].view) {
            self->bundles[self->bundle_count++] = (sm_bundle){.first_row = row, .view = view};
            first_line = line;
        }
        self->bundles[self->bundle_count - 1].end_row = row + 1;
    }
}

/* Adds a bundle's pixels to the `list`, each once. A row's padding may reach into the next pixel.
 * `marks` holds the last bundle to list each pixel, counted from 1. */
static void list_pixels(const time_of_flight *self, int32_t index, int32_t *marks, int32_t *list) {
    sm_bundle *bundle = &self->bundles[index];
    const int64_t column = place_of(self, 1, 0);
    for (int32_t at = bundle->first_row; at < bundle->end_row; at++) {
        const held_row *row = &self->rows[stored_row(self, at)];
        for (int i = 0; i < row->count; i++) {
            int64_t end = row->places[i] + row->length;
            for (int64_t pixel = row->places[i] / column; pixel * column < end; pixel++) {
                if (marks[pixel] != index + 1)
                    list[bundle->end_pixel++] = (int32_t)pixel;
                marks[pixel] = index + 1;
            }
        }
    }
}

static void find_subsets(const time_of_flight *self, const sm_bundle *bundle, bool *is_in_subset) {
    for (int32_t row = bundle->first_row; row < bundle->end_row; row++) {
        for (int lane = 0; lane < self->cpu.task.matrix->fold.lanes; lane++) {
            int subset = sm_lane_subset(&self->cpu.task, stored_row(self, row), lane);
            if (subset >= 0)
                is_in_subset[subset] = true;
        }
    }
}

static void plan_waves(sm_context *context, time_of_flight *self) {
    const sm_task *task = &self->cpu.task;
    const sm_shape *shape = &task->matrix->shape;
    sm_pool *pool = &self->cpu.pool, scratch = {0};
    sm_buffer pixels = {0};
    int64_t area = sm_divide_up(self->floats, place_of(self, 1, 0)), listed = 0;
    self->bundles = sm_new(context, pool, (int64_t)shape->views * shape->bins + 1, sm_bundle);
    int32_t *marks = sm_new(context, &scratch, area, int32_t);
    if (marks)
        cut_into_bundles(self);
    for (int32_t index = 0; marks && index < self->bundle_count; index++) {
        if (!sm_reserve(context, &pixels, listed + area, int32_t))
            break;
        self->bundles[index].first_pixel = self->bundles[index].end_pixel = listed;
        list_pixels(self, index, marks, pixels.bytes);
        listed = self->bundles[index].end_pixel;
    }
    self->wave_count = sm_plan_waves(context, pool, self->bundles, self->bundle_count, pixels.bytes,
                                     area, &self->waves);
    sm_buffer_free(&pixels);
    sm_pool_free(&scratch);
    self->sums = sm_new(context, pool, (int64_t)self->bundle_count * SM_SUMS, double);
    self->is_in_subset = sm_new(context, pool, (int64_t)self->wave_count * task->subsets, bool);
    for (int wave = 0; self->is_in_subset && wave < self->wave_count; wave++)
        for (int64_t i = self->waves.starts[wave]; i < self->waves.starts[wave + 1]; i++)
            find_subsets(self, &self->bundles[self->waves.members[i]],
                         self->is_in_subset + (int64_t)wave * task->subsets);
}

/* ---- Opening ---- */

static void hold_rows(sm_context *context, time_of_flight *self) {
    sm_pool *pool = &self->cpu.pool;
    const sm_matrix *matrix = self->cpu.task.matrix;
    self->setup = matrix->scan->setup;
    self->setup.counts.size[2] = sm_fold_planes(&matrix->fold, &matrix->shape);
    self->period = SM_MAX(matrix->fold.shift_planes, 1);
    self->planes = self->period * (int)sm_divide_up(self->setup.counts.size[2], self->period);
    self->cpu.facts.resident_bytes = 16.0 * (double)sm_stored_entries(matrix);
    sm_require_memory(context, self->cpu.facts.resident_bytes,
                      "the weights of time-of-flight sinograms");
    self->rows = sm_new(context, pool, matrix->fold.rows, held_row);
    self->is_own = sm_deal_blocks(context, pool, &self->cpu.task);
    if (!sm_ok(context) || !sm_visit_blocks(context, matrix, "loading", hold_block, self))
        return;
    uint64_t *keys = sm_new(context, pool, 2 * (int64_t)matrix->fold.rows, uint64_t);
    if (!keys)
        return;
    int64_t widest = 0, start = 0, lines = (int64_t)matrix->shape.views * matrix->shape.bins;
    for (int32_t row = 0; row < matrix->fold.rows; row++)
        keys[row] =
            (uint64_t)(sm_fold_target(&matrix->fold, row, 0, 0) % lines) << 32 | (uint64_t)row;
    self->order = sm_sort_keys(keys, keys + matrix->fold.rows, matrix->fold.rows);
    for (int32_t i = 0; i < matrix->fold.rows; i++) {
        held_row *row = &self->rows[stored_row(self, i)];
        row->start = start;
        start += self->times * row->length;
        widest = SM_MAX(widest, row->length);
    }
    self->cpu.base.data_length = (size_t)start;
    self->floats = sm_plane(&matrix->shape) * self->planes * matrix->fold.lanes + widest;
    sm_require_memory(context, 4.0 * (double)self->floats * 2, "a pair of images in lanes");
    self->image = sm_new(context, pool, self->floats, float);
    self->back = sm_new(context, pool, self->floats, float);
    self->columns = sm_new(context, pool, sm_columns(&matrix->shape), float);
    self->workers = sm_new(context, pool, self->threads, worker);
    for (int thread = 0; self->workers && thread < self->threads; thread++)
        self->workers[thread] = (worker){sm_new(context, pool, self->padded_times * widest, float),
                                         sm_new(context, pool, widest, float)};
    plan_waves(context, self);
}

sm_operator *sm_cpu_open_time_of_flight(sm_context *context, const sm_task *task) {
    time_of_flight *self = (time_of_flight *)sm_cpu_new(context, task, sizeof(time_of_flight));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    base->apply = apply;
    base->put_data = put_data;
    base->get_data = get_data;
    base->close = sm_cpu_close;
    self->threads = sm_threads(context);
    self->times = task->matrix->shape.times;
    self->padded_times = self->times + SM_TIME_GROUP - 1;
    if (sm_cpu_compute_blocks(&self->cpu) &&
        sm_make_timing_table(context, &self->cpu.pool, self->cpu.task.matrix, self->padded_times,
                             &self->table))
        hold_rows(context, self);
    return sm_cpu_finish(&self->cpu);
}
