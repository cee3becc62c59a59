#include "recon/system/outside.h"

#include "recon/geometry/fields.h"
#include "recon/options/settings.h"
#include "recon/system/backend.h"
#include "recon/system/matrices.h"
#include "solvers/base/subsets.h"
#include "solvers/iterative/sart.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/model/models.h"

#include <string.h>

/* A coarse pixel is at least so many of the grid's, and the field has at most so many across. */
enum { LEAST_COARSENESS = 2, MOST_PIXELS = 192 };
/* SART makes about so many steps, over all subsets and passes, and then some with no bound. */
enum { STEPS = 160, FREE_STEPS = 32, MOST_SUBSETS = 32, LEAST_VIEWS = 4 };

typedef struct {
    sm_projections base;
    const sm_matrix *matrix;
    const sm_time_series *series;
    sm_matrix *coarse;     /* at the angles of the volume at hand */
    sm_interval inside[3]; /* the coarse pixels that make up the grid, along x, y and z */
    int64_t padding[2];
} less_outside;

/* The radius of the circle that the detector's far side reaches, and how far the rays rise or fall
 * from z = `middle` within it. */
typedef struct {
    double radius, half_height;
} scanned_field;

/* Tilted rays cross a plate far from the axis. It is taken to be as thick as the grid. */
static double parallel_reach(const sm_scan *scan, const sm_view *view, double across, double rows) {
    const double sine = fabs(view->source[2]) / sm_length(view->source);
    if (sine < 0.01)
        return across;
    const double up = rows * sm_length(view->row_step);
    const double half_thickness = scan->shape.image[2] * scan->shape.pixel[2] / 2;
    const double along = (up + half_thickness * sqrt(1 - sine * sine)) / sine;
    return fmin(hypot(across, along), 3 * fmax(across, up));
}

static scanned_field field_of(const sm_scan *scan, double middle) {
    const sm_shape *shape = &scan->shape;
    const double center = scan->setup.lengths.center, center_row = scan->setup.lengths.center_row;
    const double bins = fmax(center, shape->bins - 1 - center) + 0.5;
    const double rows = fmax(center_row, shape->rows - 1 - center_row) + 0.5;
    scanned_field field = {0};
    for (const sm_view *view = scan->tables.views; view < scan->tables.views + shape->views;
         view++) {
        double across = bins * sm_length(view->bin_step);
        if (!sm_scan_diverges(scan)) {
            field.radius = fmax(field.radius, parallel_reach(scan, view, across, rows));
            continue;
        }
        double source = hypot(view->source[0], view->source[1]);
        double distance =
            hypot(view->detector[0] - view->source[0], view->detector[1] - view->source[1]);
        double fan = scan->setup.counts.is_curved ? across / distance : atan(across / distance);
        /* The corners of a square about the field must stay short of the source. */
        double radius = source * fmin(sin(fan), 0.62);
        double rise = fabs(view->detector[2] - view->source[2]) + rows * fabs(view->row_step[2]);
        field.radius = fmax(field.radius, radius);
        field.half_height = fmax(field.half_height, fabs(view->source[2] - middle) +
                                                        rise * (source + radius) / distance);
    }
    return field;
}

/* Whole coarse pixels make up the grid, and more of them surround it, out to the field's edge. Sets
 * `inside` to those of the grid. */
static sm_geometry coarse_geometry(const sm_matrix *matrix, sm_interval *inside) {
    const sm_shape *shape = &matrix->shape;
    const scanned_field field = field_of(matrix->scan, shape->offset[2]);
    const double wanted =
        fmax(2 * field.radius / MOST_PIXELS,
             LEAST_COARSENESS * fmin(shape->pixel[0], 2 * field.radius / shape->bins));
    sm_triple image = {.count = shape->image_rank}, pixel = image, offset = image;
    for (int axis = 0; axis < 3; axis++)
        inside[axis] = (sm_interval){0, 1};
    for (int axis = 0; axis < shape->image_rank; axis++) {
        const double length = shape->image[axis] * shape->pixel[axis];
        const double count = fmax(round(length / wanted), 1), size = length / count;
        /* From the grid's middle, to either edge of the field. */
        double below = field.radius + shape->offset[axis],
               above = field.radius - shape->offset[axis];
        if (axis == 2)
            below = above = field.half_height;
        below = fmax(ceil((below - length / 2) / size - 1e-6), 0);
        above = fmax(ceil((above - length / 2) / size - 1e-6), 0);
        image.values[axis] = below + count + above;
        pixel.values[axis] = size;
        offset.values[axis] = shape->offset[axis] + (above - below) / 2 * size;
        /* An image's rows run against y. */
        int64_t first = (int64_t)(axis == 1 ? above : below);
        inside[axis] = (sm_interval){first, first + (int64_t)count};
    }
    sm_geometry geometry = *matrix->geometry;
    if (!sm_is_stated(geometry.bin_width) && !sm_is_stated(geometry.vectors))
        sm_fill(geometry.bin_width, shape->pixel[0], SM_FROM_OTHERS);
    if (shape->image_rank == 2)
        sm_fill(geometry.model, SM_STRIP, SM_FROM_OTHERS);
    sm_reset_field(&geometry.psf);
    sm_reset_field(&geometry.normalize_columns);
    sm_fill(geometry.image, image, SM_FROM_OTHERS);
    sm_fill(geometry.pixel, pixel, SM_FROM_OTHERS);
    sm_fill(geometry.image_offset, offset, SM_FROM_OTHERS);
    return geometry;
}

static void clear_inside(const less_outside *self, int slices, float *image) {
    const sm_shape *shape = &self->coarse->shape;
    const sm_interval *inside = self->inside;
    for (int slice = 0; slice < slices; slice++, image += sm_columns(shape))
        for (int64_t z = inside[2].first; z < inside[2].end; z++)
            for (int64_t y = inside[1].first; y < inside[1].end; y++)
                memset(image + (z * shape->image[1] + y) * shape->image[0] + inside[0].first, 0,
                       (size_t)sm_interval_count(inside[0]) * sizeof *image);
}

/* Overwrites the solver's data. */
static void project(sm_solver *solver, float *data) {
    for (int subset = 0; subset < solver->subsets; subset++)
        sm_run(solver, subset, (sm_pass){.image = solver->x, .expected = solver->data});
    solver->op->get_data(solver->op, solver->data, data);
}

/* Padding is made up line by line, and no image fits it. The coarse one's projection takes its
 * place. */
static void replace_padding(const less_outside *self, int64_t lines, const float *projected,
                            float *data) {
    const int64_t bins = self->base.bins, end = bins - self->padding[1];
    for (int64_t at = 0; at < lines * bins; at += bins) {
        memcpy(data + at, projected + at, (size_t)self->padding[0] * sizeof *data);
        memcpy(data + at + end, projected + at + end, (size_t)self->padding[1] * sizeof *data);
    }
}

/* With the solver at its result. */
static void subtract_outside(const less_outside *self, sm_solver *solver, int slices, float *image,
                             float *data) {
    const int64_t count = slices * sm_data_count(&self->coarse->shape);
    float *projected = sm_new(solver->context, &solver->pool, count, float);
    if (!projected)
        return;
    if (self->padding[0] + self->padding[1] > 0) {
        project(solver, projected);
        replace_padding(self, count / self->base.bins, projected, data);
    }
    solver->vector_ops->read(solver->vector_ops, solver->x, image);
    clear_inside(self, slices, image);
    solver->vector_ops->write(solver->vector_ops, solver->x, image);
    project(solver, projected);
    for (int64_t i = 0; i < count; i++)
        data[i] -= projected[i];
}

/* The user may not have asked for this step. */
static void name_the_flag(sm_context *context) {
    size_t length = strlen(context->message);
    if (!sm_ok(context) && context->status != SYSMAT_INTERRUPTED)
        sm_snprintf(context->message + length, sizeof context->message - length,
                    " (in solving for what lies outside the grid; --outside=no leaves that out)");
}

/* `data` are [slice][row]. It runs on the CPU, as a device may be busy with another part. */
static void take_outside_from(sm_context *context, const less_outside *self, int slices,
                              float *data) {
    const sm_shape *shape = &self->coarse->shape;
    const sm_method_settings defaults = sm_method_settings_of(NULL);
    sm_solver solver = {.context = context,
                        .settings = &defaults,
                        .method = &sm_sart,
                        .size = {shape->image[0], shape->image[1], shape->image[2]},
                        .slices = slices,
                        .subsets = SM_MAX(SM_MIN(shape->views / LEAST_VIEWS, MOST_SUBSETS), 1)};
    sm_task task = sm_plain_task(self->coarse, sm_backend_settings_of(NULL), slices);
    task.subsets = solver.subsets;
    task.subset_of_view =
        sm_assign_subsets(context, &solver.pool, self->coarse, solver.subsets, false, &defaults);
    float *image = sm_new(context, &solver.pool, slices * sm_columns(shape), float);
    solver.op = image ? sm_cpu_open(context, &task) : NULL;
    if (solver.op) {
        solver.vector_ops = solver.op->vector_ops;
        solver.data = sm_data_vector(&solver);
        solver.op->put_data(solver.op, solver.data, data, NAN);
        sm_solver_prepare(&solver, NULL);
        sm_solver_start(&solver, image);
        for (int step = 0; step < STEPS && sm_ok(context); step += solver.subsets) {
            sm_solver_iterate(&solver);
            sm_apply_bounds(&solver, 0);
        }
        /* The bound lifts noisy air above 0, and the grid's rim would have to make up for that. */
        for (int step = 0; step < FREE_STEPS && sm_ok(context); step += solver.subsets)
            sm_solver_iterate(&solver);
        subtract_outside(self, &solver, slices, image, data);
    }
    sm_operator_close(solver.op);
    sm_pool_free(&solver.pool);
    name_the_flag(context);
}

static sm_array *read_less_outside(sm_projections *base, sm_context *context, sm_window window) {
    const less_outside *self = (less_outside *)base;
    const bool is_volume = self->coarse->shape.data_rank == 3;
    if (is_volume && window.end - window.first < base->rows) {
        sm_bad_usage(context, "--outside takes a cone's volume whole; leave out --slices");
        return NULL;
    }
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (frames && is_volume) {
        take_outside_from(context, self, 1, frames->values);
    } else if (frames) {
        const int swap[] = {1, 0, 2};
        const int64_t *shape = frames->shape, slices_first[] = {shape[1], shape[0], shape[2]};
        sm_array *stack = sm_array_new(context, 3, slices_first);
        if (stack) {
            sm_permute_axes(3, shape, swap, sizeof(float), frames->values, stack->values);
            take_outside_from(context, self, (int)shape[1], stack->values);
            sm_permute_axes(3, slices_first, swap, sizeof(float), stack->values, frames->values);
        }
        sysmat_array_free(stack);
    }
    return frames;
}

static void close_less_outside(sm_projections *base) {
    sysmat_matrix_free(((less_outside *)base)->coarse);
}

static void make_coarse_matrix(sm_projections *base, sm_context *context) {
    less_outside *self = (less_outside *)base;
    sm_geometry geometry = coarse_geometry(self->matrix, self->inside);
    const double *angles = sm_own_angles(self->series, base->volume);
    if (angles)
        sm_replace_angles(&geometry, (sm_list){base->views, angles});
    sysmat_matrix_free(self->coarse);
    self->coarse = sm_derived_matrix(context, geometry, (sm_matrix_use){0});
}

bool sm_model_outside(sm_context *context, sm_input *data, const sm_matrix *matrix,
                      const sm_preparation *preparation) {
    if (!matrix->geometry || !matrix->scan || matrix->shape.is_pet ||
        sm_scan_is_spect(matrix->scan) || !data->steps || data->values)
        return sm_bad_usage(
            context, "--outside needs a parallel, fan or cone geometry, and data of its shape");
    less_outside *self = sm_new_step(context, data->steps, less_outside);
    if (!self)
        return false;
    self->base.read = read_less_outside;
    self->base.close = close_less_outside;
    self->base.change_volume = make_coarse_matrix;
    self->matrix = matrix;
    self->series = &preparation->series;
    memcpy(self->padding, preparation->padding, sizeof self->padding);
    make_coarse_matrix(&self->base, context);
    data->steps = &self->base;
    name_the_flag(context);
    return sm_ok(context);
}
