/* The operator for time-of-flight sinograms. It holds the geometric weights once, folded. A
 * weight's place along its line is the same in every lane and shift, so one look-up of the timing
 * kernel serves them all.
 *
 * The image is [pixel][plane][lane], with the planes that a shift joins side by side. Data are
 * [stored row][time][shift][lane]. Each thread has a fixed share of the rows, and its own image. */
#include "sysmat/cpu/cpu.h"
#include "sysmat/matrix/generate.h"

#include <omp.h>
#include <string.h>

/* The kernel's table has so many steps in a deviation. */
enum { STEPS = 64 };

typedef struct {
    int count;
    int64_t *places;
    float *weights, *steps; /* the second is where the voxel lies along the line, in the table */
    int64_t start, length;  /* in the data; floats for each time */
    int reversed;           /* a bit for each lane whose line runs the other way */
} held_row;

typedef struct {
    float *back, *values, *weights, *member;
    double sums[SM_SUMS];
    char apart[64];
} worker;

typedef struct {
    sm_cpu cpu;
    sm_matrix unfolded; /* for a matrix that is not to be read */
    const sm_matrix *matrix;
    int threads, times, padded_times, planes, period, table_steps;
    double step;
    int64_t floats;       /* of an image */
    float *image, *table; /* [step][padded_times] */
    held_row *rows;
    const bool *is_own; /* [block] */
    worker *workers;
} timed;

static int64_t place_of(const timed *self, int64_t pixel, int plane) {
    int each = self->planes / self->period;
    return (pixel * self->planes + (int64_t)(plane % self->period) * each + plane / self->period) *
           self->matrix->fold.lanes;
}

/* A bin's middle, and its direction in which the time grows: towards its first end, as in STIR. */
static void line_of(const sm_scan *scan, int64_t row, double *middle, double *direction) {
    sm_bin at = sm_bin_of(&scan->shape, row);
    sm_beam first, last;
    sm_bin_beam(&scan->setup, &scan->tables, at.view, at.row, at.bin, 0, &first);
    sm_bin_beam(&scan->setup, &scan->tables, at.view, at.row, at.bin,
                sm_beam_count(&scan->setup, &scan->tables, at.row) - 1, &last);
    for (int axis = 0; axis < 3; axis++) {
        double from = first.end[1][axis] + last.end[1][axis],
               to = first.end[0][axis] + last.end[0][axis];
        middle[axis] = (from + to) / 4 - scan->shape.offset[axis];
        direction[axis] = to - from;
    }
    double length = fmax(sm_length(direction), 1e-30);
    for (int axis = 0; axis < 3; axis++)
        direction[axis] /= length;
}

static int reversed_lanes(const sm_matrix *matrix, int32_t stored, const double *direction) {
    const sm_fold *fold = &matrix->fold;
    int bits = 0;
    for (int lane = 1; lane < fold->lanes; lane++) {
        int element = fold->elements[lane % fold->order];
        double moved[] = {element & SM_SWAP ? -direction[1] : direction[0],
                          element & SM_SWAP ? -direction[0] : direction[1],
                          lane < fold->order ? direction[2] : -direction[2]},
               middle[3], own[3];
        moved[0] *= element & SM_FLIP_COLUMN ? -1 : 1;
        moved[1] *= element & SM_FLIP_ROW ? -1 : 1;
        line_of(matrix->scan, SM_MAX(sm_fold_target(fold, stored, lane, 0), 0), middle, own);
        bits |= (sm_dot(moved, own) < 0) << lane;
    }
    return bits;
}

static void hold_block(sm_context *context, void *user, int64_t block, sm_reader *reader) {
    timed *self = user;
    const sm_matrix *matrix = self->matrix;
    const sm_shape *shape = &matrix->shape;
    const sm_sparse *from = &reader->rows;
    int64_t *places =
        self->is_own[block] ? sm_new(context, &self->cpu.pool, from->entries, int64_t) : NULL;
    float *floats =
        places ? sm_new(context, &self->cpu.pool, 2 * (int64_t)from->entries, float) : NULL;
    const int sizes[] = {shape->image[0], shape->image[1], sm_fold_planes(&matrix->fold, shape)};
    for (int32_t row = 0; floats && row < from->lists; row++) {
        int32_t stored = matrix->blocks[block].first_row + row, first = from->starts[row];
        double middle[3], direction[3];
        line_of(matrix->scan, sm_fold_target(&matrix->fold, stored, 0, 0), middle, direction);
        int64_t used = (int64_t)sm_fold_shifts(&matrix->fold, stored) * matrix->fold.lanes;
        held_row *to = &self->rows[stored];
        *to = (held_row){from->starts[row + 1] - first,
                         places + first,
                         floats + first,
                         floats + from->entries + first,
                         0,
                         SM_FACTOR_LANES * sm_divide_up(used, SM_FACTOR_LANES),
                         reversed_lanes(matrix, stored, direction)};
        for (int i = 0; i < to->count; i++) {
            int32_t column = from->indices[first + i];
            double along = 0;
            for (int axis = 0, rest = column; axis < 3; rest /= sizes[axis++])
                along += direction[axis] * (sm_cell_centre(rest % sizes[axis], sizes[axis]) *
                                                shape->pixel[axis] * (axis == 1 ? -1 : 1) -
                                            middle[axis]);
            to->places[i] =
                place_of(self, column % sm_plane(shape), (int)(column / sm_plane(shape)));
            to->weights[i] = from->weights[first + i];
            to->steps[i] =
                (float)sm_clamp(along / self->step + self->table_steps / 2.0, 0, self->table_steps);
        }
    }
}

/* The Gaussian's integral over each bin. It is 0 at the table's ends. */
static void make_table(sm_context *context, timed *self) {
    const sm_factors *factors = &self->matrix->factors;
    double sigma = factors->time_sigma, reach = self->times * factors->time_width / 2 + 6 * sigma;
    self->step = fmax(sigma / STEPS, reach / 8192);
    self->table_steps = 2 * (int)ceil(reach / self->step);
    self->table = sm_new(context, &self->cpu.pool,
                         (self->table_steps + 2) * (int64_t)self->padded_times, float);
    for (int i = 1; self->table && i < self->table_steps; i++) {
        for (int k = 0; k < self->times; k++) {
            double from = (k - self->times / 2.0) * factors->time_width -
                          (i - self->table_steps / 2.0) * self->step;
            double share = (erf((from + factors->time_width) / sigma / sqrt(2)) -
                            erf(from / sigma / sqrt(2))) /
                           2;
            self->table[i * self->padded_times + k] = share > 1e-7 ? (float)share : 0;
        }
    }
}

static void weigh(const timed *self, const held_row *row, float *weights) {
    for (int64_t i = 0; i < row->count; i++) {
        int low = (int)row->steps[i];
        float far = (row->steps[i] - (float)low) * row->weights[i], near = row->weights[i] - far;
        const float *kernel = self->table + (int64_t)low * self->padded_times;
        for (int64_t group = 0; group < self->padded_times; group += SM_TIME_GROUP) {
            float *to = weights + group * row->count + i * SM_TIME_GROUP;
#pragma omp simd
            for (int k = 0; k < SM_TIME_GROUP; k++)
                to[k] = near * kernel[group + k] + far * kernel[self->padded_times + group + k];
        }
    }
}

static void multiply(const timed *self, const held_row *row, bool is_back, float *image,
                     worker *own) {
    for (int64_t group = 0; group < self->padded_times; group += SM_TIME_GROUP)
        self->cpu.kernels->factors->multiply_timed(
            &(sm_timed_row){row->count, row->length, row->places,
                            own->weights + group * row->count},
            is_back, image, own->values + group * row->length);
}

static void do_row(const timed *self, const sm_pass *pass, int subset, int32_t stored,
                   worker *own) {
    const held_row *row = &self->rows[stored];
    const sm_fold *fold = &self->matrix->fold;
    sm_task task = self->cpu.task;
    task.matrix = self->matrix;
    int wanted = 0;
    for (int lane = 0; row->length && lane < fold->lanes; lane++)
        wanted |= (sm_lane_subset(&task, stored, lane) == subset) << lane;
    if (!wanted)
        return;
    for (int64_t i = 0, used = (int64_t)sm_fold_shifts(fold, stored) * fold->lanes; i < row->length;
         i++)
        own->member[i] = i < used && wanted >> (i & (fold->lanes - 1)) & 1 ? 0 : NAN;
    weigh(self, row, own->weights);
    if (pass->image.memory)
        multiply(self, row, false, self->image, own);
    else
        memset(own->values, 0, (size_t)(self->padded_times * row->length) * sizeof(float));
    for (int64_t k = 0; k < self->times; k++)
        for (int64_t done = 0; done < row->length; done += SM_RULE_PIECE)
            sm_cpu_rule_piece(&self->cpu, pass, (size_t)(row->start + k * row->length + done),
                              (size_t)SM_MIN(row->length - done, SM_RULE_PIECE),
                              own->values + k * row->length + done, own->member + done, own->sums);
    if (pass->back.memory)
        multiply(self, row, true, own->back, own);
}

/* Spreads an image over the lanes; or, for `to`, adds one lane of the threads' images up. */
static void arrange(const timed *self, const float *from, float *to, int lane) {
    const sm_shape *shape = &self->matrix->shape;
    const sm_fold *fold = &self->matrix->fold;
    int64_t area = sm_plane(shape);
#pragma omp parallel for num_threads(self->threads)
    for (int32_t pixel = 0; pixel < area; pixel++) {
        int32_t moved = sm_move_pixel(shape, fold->elements[lane % fold->order], pixel);
        for (int plane = fold->padding; plane < fold->padding + shape->image[2]; plane++) {
            int64_t own = place_of(self, pixel, plane) + lane,
                    voxel = sm_fold_plane(fold, shape, lane / fold->order, plane) * area + moved;
            if (from)
                self->image[own] = from[voxel];
            else
                to[voxel] += self->workers[0].back[own];
        }
    }
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    timed *self = (timed *)base;
    sm_space *space = base->space;
    const sm_fold *fold = &self->matrix->fold;
    if (!sm_ok(space->context))
        return;
    for (int lane = 0; pass->image.memory && lane < fold->lanes; lane++)
        arrange(self, pass->image.memory, NULL, lane);
#pragma omp parallel num_threads(self->threads)
    {
        unsigned long mode = sm_flush_denormals();
#pragma omp for schedule(static, 256) nowait
        for (int32_t row = 0; row < fold->rows; row++)
            do_row(self, pass, subset, row, &self->workers[omp_get_thread_num()]);
        sm_restore_denormals(mode);
    }
    for (int thread = 0; pass->sums && thread < self->threads; thread++)
        sm_collect_sums(self->workers[thread].sums, 1, pass->sums);
    if (!pass->back.memory)
        return;
    sm_vector total = {self->workers[0].back, (size_t)self->floats};
    for (int thread = 1; thread < self->threads; thread++)
        space->map(
            space, total,
            (sm_mapping){SM_AXPY, .a = {self->workers[thread].back, total.length}, .alpha = 1});
    space->map(space, pass->back, (sm_mapping){SM_FILL, .alpha = 0});
    for (int lane = 0; lane < fold->lanes; lane++)
        arrange(self, NULL, pass->back.memory, lane);
    for (int thread = 0; thread < self->threads; thread++)
        space->map(space, (sm_vector){self->workers[thread].back, total.length},
                   (sm_mapping){SM_FILL, .alpha = 0});
}

/* Copies `from` into `own`, or `own` into `to`. */
static void move_data(const timed *self, float *own, const float *from, float *to) {
    const sm_fold *fold = &self->matrix->fold;
    int64_t rows = sm_rows(&self->matrix->shape);
#pragma omp parallel for num_threads(self->threads)
    for (int k = 0; k < self->times; k++) {
        for (int32_t stored = 0; stored < fold->rows; stored++) {
            const held_row *row = &self->rows[stored];
            for (int i = 0; row->length && i < sm_fold_shifts(fold, stored) * fold->lanes; i++) {
                int64_t target = sm_fold_target(fold, stored, i % fold->lanes, i / fold->lanes),
                        at = row->start +
                             (row->reversed >> i % fold->lanes & 1 ? self->times - 1 - k : k) *
                                 row->length +
                             i;
                if (target >= 0 && from)
                    own[at] = from[k * rows + target];
                else if (target >= 0)
                    to[k * rows + target] = own[at];
            }
        }
    }
}

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    base->space->map(base->space, to, (sm_mapping){SM_FILL, .alpha = filler});
    if (sm_ok(base->space->context))
        move_data((timed *)base, to.memory, from, NULL);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    if (sm_ok(base->space->context))
        move_data((timed *)base, from.memory, NULL, to);
}

static void close_timed(sm_operator *base) {
    sm_pool_free(&((timed *)base)->unfolded.pool);
    sm_cpu_close(base);
}

static void hold_rows(sm_context *context, timed *self) {
    sm_pool *pool = &self->cpu.pool;
    const sm_matrix *matrix = self->matrix;
    sm_task task = self->cpu.task;
    task.matrix = matrix;
    self->period = SM_MAX(matrix->fold.shift_planes, 1);
    self->planes = self->period *
                   (int)sm_divide_up(sm_fold_planes(&matrix->fold, &matrix->shape), self->period);
    self->cpu.facts.resident_bytes = 16.0 * (double)sm_stored_entries(matrix);
    sm_require_memory(context, self->cpu.facts.resident_bytes,
                      "the weights of time-of-flight sinograms");
    self->rows = sm_new(context, pool, matrix->fold.rows, held_row);
    self->is_own = sm_deal_blocks(context, pool, &task);
    if (!sm_ok(context) || !sm_visit_blocks(context, matrix, "loading", hold_block, self))
        return;
    int64_t longest = 0, widest = 0, start = 0;
    for (held_row *row = self->rows; row < self->rows + matrix->fold.rows;
         start += self->times * row++->length) {
        row->start = start;
        longest = SM_MAX(longest, row->count);
        widest = SM_MAX(widest, row->length);
    }
    self->cpu.base.data_length = (size_t)start;
    self->floats = sm_plane(&matrix->shape) * self->planes * matrix->fold.lanes + widest;
    sm_require_memory(context, 4.0 * (double)self->floats * (self->threads + 1),
                      "an image for each of --threads");
    self->image = sm_new(context, pool, self->floats, float);
    self->workers = sm_new(context, pool, self->threads, worker);
    for (int thread = 0; self->workers && thread < self->threads; thread++)
        self->workers[thread] = (worker){sm_new(context, pool, self->floats, float),
                                         sm_new(context, pool, self->padded_times * widest, float),
                                         sm_new(context, pool, self->padded_times * longest, float),
                                         sm_new(context, pool, widest, float)};
}

sm_operator *sm_cpu_open_timed(sm_context *context, const sm_task *task) {
    timed *self = (timed *)sm_cpu_new(context, task, sizeof(timed));
    if (!self)
        return NULL;
    sm_operator *base = &self->cpu.base;
    base->apply = apply;
    base->put_data = put_data;
    base->get_data = get_data;
    base->close = close_timed;
    self->matrix = task->matrix;
    self->threads = sm_threads(context);
    self->times = task->matrix->shape.times;
    self->padded_times = SM_TIME_GROUP * (int)sm_divide_up(self->times, SM_TIME_GROUP);
    if (sm_is_on_the_fly(task)) {
        self->unfolded = (sm_matrix){.name = task->matrix->name,
                                     .shape = task->matrix->shape,
                                     .scan = task->matrix->scan,
                                     .may_fold = !task->is_reference,
                                     .factors = task->matrix->factors,
                                     .nonzeros = -1};
        sm_generate(context, &self->unfolded, self->cpu.kernels->trace);
        self->matrix = &self->unfolded;
    }
    make_table(context, self);
    if (sm_ok(context))
        hold_rows(context, self);
    return sm_cpu_finish(&self->cpu);
}
