#include "recon/system/projector.h"

#include "sysmat/base/random.h"

#include "recon/system/mu_map.h"
#include <float.h>
#include <string.h>
#include <unistd.h>

struct sysmat_projector {
    sm_pool pool;
    int threads;
    pid_t process;
    int64_t sizes[2]; /* of an image and of data */
    sm_operator *op;
    sm_vector image, data;
    int slices;
    sm_matrix with_map; /* for a camera; it owns nothing */
    sm_pool map;
    /* For many vectors at once: what it was opened with, and a projector of several slices, or
     * NULL. */
    const sm_matrix *matrix;
    sm_keys options;
    sysmat_projector *wide;
};

sysmat_projector *sm_open_task(sm_context *context, sm_task task, const sm_options *options) {
    const sm_matrix *matrix = task.matrix;
    sysmat_projector *self = sm_new_owner(context, sysmat_projector);
    if (!self)
        return NULL;
    self->process = getpid();
    self->matrix = matrix;
    self->slices = task.slices;
    self->sizes[0] = sm_columns(&matrix->shape) * task.slices;
    self->sizes[1] = sm_data_count(&matrix->shape) * task.slices;
    self->threads = context->threads;
    if (sm_scan_is_spect(matrix->scan) && !matrix->mu) {
        sm_problem problem;
        sm_problem_init(&problem, context, matrix, options);
        problem.matrix.mu = sm_problem_camera_map(&problem);
        self->map = problem.pool;
        task.matrix = memcpy(&self->with_map, &problem.matrix, sizeof(sm_matrix));
    }
    self->op = sm_open_operator(context, &task, NULL);
    if (self->op) {
        self->image = self->op->vector_ops->create(self->op->vector_ops, self->op->image_length);
        self->data = self->op->vector_ops->create(self->op->vector_ops, self->op->data_length);
    }
    if (sm_ok(context))
        return self;
    sysmat_projector_free(self);
    return NULL;
}

sysmat_projector *sm_open_projector(sm_context *context, const sm_matrix *matrix,
                                    const sm_options *options, int slices) {
    return sm_open_task(context, sm_plain_task(matrix, options, slices), options);
}

bool sm_project(sm_context *context, sysmat_projector *projector, const float *image, float *data) {
    if (!projector)
        return false;
    sm_operator *op = projector->op;
    op->vector_ops->context = context;
    op->vector_ops->write(op->vector_ops, projector->image, image);
    op->apply(op, 0, &(sm_pass){.image = projector->image, .expected = projector->data});
    op->get_data(op, projector->data, data);
    return sm_ok(context);
}

bool sm_backproject(sm_context *context, sysmat_projector *projector, const float *data,
                    float *image) {
    if (!projector)
        return false;
    sm_operator *op = projector->op;
    op->vector_ops->context = context;
    op->put_data(op, projector->data, data, 0);
    op->apply(op, 0,
              &(sm_pass){.rule = SM_RULE_DATA, .data = projector->data, .back = projector->image});
    op->vector_ops->read(op->vector_ops, projector->image, image);
    return sm_ok(context);
}

const sm_operator *sm_projector_operator(const sysmat_projector *projector) {
    return projector->op;
}

sysmat_projector *sysmat_projector_new(sysmat_context *context, const sysmat_matrix *matrix,
                                       const sysmat_options *options) {
    sm_begin_call(context, options);
    sysmat_projector *self = sm_open_projector(context, matrix, options, 1);
    if (self)
        self->options = sm_options_as_keys(context, &self->pool, options, SM_FOR_BACKEND);
    if (sm_ok(context))
        return self;
    sysmat_projector_free(self);
    return NULL;
}

static bool is_parents_device(const sysmat_projector *self) {
    return self->op && self->process != getpid() && strcmp(self->op->facts->backend, "cpu") != 0;
}

static bool is_kind(float value, float kind) {
    return isnan(kind) ? isnan(value) : value == kind;
}

/* The kernels multiply some padding by zero and take NaN as a bin to leave out, so each kind of
 * value that is not finite has a product of its own, which finds where it reaches. */
static sysmat_status multiply(sm_context *context, sysmat_projector *self, bool is_back,
                              const float *in, float *out) {
    sm_begin_call(context, NULL);
    context->threads = self->threads;
    if (is_parents_device(self)) {
        sm_set_error(
            context, SYSMAT_ERROR_DEVICE,
            "a GPU does not survive a fork; open the matrix in this process, or use --backend cpu");
        return sysmat_context_status(context);
    }
    bool (*product)(sm_context *, sysmat_projector *, const float *, float *) =
        is_back ? sm_backproject : sm_project;
    int64_t length = self->sizes[is_back], results = self->sizes[!is_back];
    int faults = 0;
    for (int64_t i = 0; i < length; i++)
        faults |= !(fabsf(in[i]) <= FLT_MAX);
    sm_pool scratch = {0};
    float *part = faults ? sm_new(context, &scratch, length, float) : NULL;
    float *reach = faults ? sm_new(context, &scratch, results, float) : NULL;
    for (int64_t i = 0; reach && i < length; i++)
        part[i] = isfinite(in[i]) ? in[i] : 0;
    product(context, self, reach ? part : in, out);
    const float kinds[] = {NAN, INFINITY, -INFINITY};
    for (int k = 0; reach && k < SM_COUNT(kinds); k++) {
        /* Unequal marks keep weights of both signs from cancelling. */
        for (int64_t i = 0; i < length; i++)
            part[i] =
                is_kind(in[i], kinds[k]) ? 1 + (float)(sm_scramble((uint64_t)i) % 4096) / 4096 : 0;
        product(context, self, part, reach);
        for (int64_t i = 0; i < results; i++)
            out[i] += reach[i] != 0 ? reach[i] * kinds[k] : 0;
    }
    sm_pool_free(&scratch);
    return sysmat_context_status(context);
}

sysmat_status sysmat_project(sysmat_context *context, sysmat_projector *projector,
                             const float *image, float *data) {
    return multiply(context, projector, false, image, data);
}

sysmat_status sysmat_backproject(sysmat_context *context, sysmat_projector *projector,
                                 const float *data, float *image) {
    return multiply(context, projector, true, data, image);
}

/* One that has up to twice the slices that are wanted is kept. */
static void widen(sm_context *context, sysmat_projector *self, int slices) {
    if (self->wide && self->wide->slices >= slices && self->wide->slices <= 2 * slices)
        return;
    sysmat_projector_free(self->wide);
    sm_options *options = sm_options_from_keys(context, self->options);
    context->threads = self->threads;
    self->wide = NULL;
    if (options) {
        sm_task task = sm_plain_task(self->matrix, options, slices);
        task.is_one_way = true;
        self->wide = sm_open_task(context, task, options);
    }
    sysmat_options_free(options);
}

/* A volume fills the lanes by itself. */
static sysmat_status multiply_many(sm_context *context, sysmat_projector *self, bool is_back,
                                   int64_t count, const float *in, float *out) {
    enum { FEWEST = 3, MOST = 16 };
    sm_begin_call(context, NULL);
    bool has_lanes =
        count >= FEWEST && self->matrix->shape.data_rank < 3 && !is_parents_device(self);
    if (has_lanes)
        widen(context, self, (int)sm_divide_up(count, sm_divide_up(count, MOST)));
    sm_pool scratch = {0};
    int64_t length = self->sizes[is_back], results = self->sizes[!is_back];
    for (int64_t left = count, step = 0; left > 0 && sm_ok(context);
         left -= step, in += step * length, out += step * results) {
        sysmat_projector *with = has_lanes && self->wide && left >= FEWEST ? self->wide : self;
        if ((step = SM_MIN(left, with->slices)) == with->slices) {
            multiply(context, with, is_back, in, out);
            continue;
        }
        float *padded = sm_new(context, &scratch, with->sizes[0] + with->sizes[1], float);
        if (padded && multiply(context, with, is_back,
                               memcpy(padded, in, (size_t)(step * length) * sizeof *in),
                               padded + with->sizes[is_back]) == SYSMAT_OK)
            memcpy(out, padded + with->sizes[is_back], (size_t)(step * results) * sizeof *out);
    }
    sm_pool_free(&scratch);
    return sysmat_context_status(context);
}

sysmat_status sysmat_project_many(sysmat_context *context, sysmat_projector *projector,
                                  int64_t count, const float *images, float *data) {
    return multiply_many(context, projector, false, count, images, data);
}

sysmat_status sysmat_backproject_many(sysmat_context *context, sysmat_projector *projector,
                                      int64_t count, const float *data, float *images) {
    return multiply_many(context, projector, true, count, data, images);
}

void sysmat_projector_free(sysmat_projector *projector) {
    if (!projector)
        return;
    sysmat_projector_free(projector->wide);
    if (!is_parents_device(projector))
        sm_operator_close(projector->op);
    sm_pool_free(&projector->map);
    sm_pool_free(&projector->pool);
}
