/* The public calls that multiply with a matrix. */
#include "recon/options/call.h"
#include "recon/options/settings.h"
#include "recon/system/projector.h"
#include "sysmat/base/random.h"
#include "sysmat/cpu/cpu.h"

#include <float.h>
#include <string.h>
#include <unistd.h>

struct sysmat_projector {
    sm_pool pool;
    int threads;
    pid_t process;
    sm_projector *single;
    /* For many vectors at once: what it was opened with, and a projector of several slices, or
     * NULL. */
    sm_keys options;
    sm_projector *wide;
};

sysmat_projector *sysmat_projector_new(sysmat_context *context, const sysmat_matrix *matrix,
                                       const sysmat_options *options) {
    sm_begin_call(context, options);
    sysmat_projector *self = sm_new_owner(context, sysmat_projector);
    if (!self)
        return NULL;
    self->process = getpid();
    self->threads = sm_threads(context);
    self->single = sm_open_projector_of(context, matrix, options, 1);
    self->options = sm_options_as_keys(context, &self->pool, options, SM_FOR_BACKEND);
    if (sm_ok(context))
        return self;
    sysmat_projector_free(self);
    return NULL;
}

static bool is_parents_device(const sysmat_projector *self, const sm_projector *with) {
    return with && self->process != getpid() && strcmp(with->op->facts->backend, "cpu") != 0;
}

/* The floats of a projector's image, or of its data. */
static int64_t length_of(const sm_projector *with, bool is_data) {
    const sm_shape *shape = &with->matrix.shape;
    return (is_data ? sm_data_count(shape) : sm_columns(shape)) * with->slices;
}

static bool is_kind(float value, float kind) {
    return isnan(kind) ? isnan(value) : value == kind;
}

/* The kernels multiply some padding by zero and take NaN as a bin to leave out, so each kind of
 * value that is not finite has a product of its own, which finds where it reaches. */
static sysmat_status multiply(sm_context *context, const sysmat_projector *self, sm_projector *with,
                              bool is_back, const float *in, float *out) {
    sm_begin_call(context, NULL);
    context->threads = self->threads;
    if (is_parents_device(self, with)) {
        sm_set_error(
            context, SYSMAT_ERROR_DEVICE,
            "a GPU does not survive a fork; open the matrix in this process, or use --backend cpu");
        return sysmat_context_status(context);
    }
    /* Each calling thread has a team of its own. */
    if (sm_threads(context) < self->threads) {
        sm_set_error(context, SYSMAT_ERROR_MEMORY,
                     "cannot start the projector's %d threads; open it with fewer", self->threads);
        return sysmat_context_status(context);
    }
    bool (*product)(sm_context *, sm_projector *, const float *, float *) =
        is_back ? sm_backproject : sm_project;
    int64_t length = length_of(with, is_back), results = length_of(with, !is_back);
    int faults = 0;
    for (int64_t i = 0; i < length; i++)
        faults |= !(fabsf(in[i]) <= FLT_MAX);
    sm_pool scratch = {0};
    float *part = faults ? sm_new(context, &scratch, length, float) : NULL;
    float *reach = faults ? sm_new(context, &scratch, results, float) : NULL;
    for (int64_t i = 0; reach && i < length; i++)
        part[i] = isfinite(in[i]) ? in[i] : 0;
    product(context, with, reach ? part : in, out);
    const float kinds[] = {NAN, INFINITY, -INFINITY};
    for (int k = 0; reach && k < SM_COUNT(kinds); k++) {
        /* Unequal marks keep weights of both signs from cancelling. */
        for (int64_t i = 0; i < length; i++)
            part[i] =
                is_kind(in[i], kinds[k]) ? 1 + (float)(sm_scramble((uint64_t)i) % 4096) / 4096 : 0;
        product(context, with, part, reach);
        for (int64_t i = 0; i < results; i++)
            out[i] += reach[i] != 0 ? reach[i] * kinds[k] : 0;
    }
    sm_pool_free(&scratch);
    return sysmat_context_status(context);
}

sysmat_status sysmat_project(sysmat_context *context, sysmat_projector *projector,
                             const float *image, float *data) {
    return multiply(context, projector, projector->single, false, image, data);
}

sysmat_status sysmat_backproject(sysmat_context *context, sysmat_projector *projector,
                                 const float *data, float *image) {
    return multiply(context, projector, projector->single, true, data, image);
}

/* One that has up to twice the slices that are wanted is kept. */
static void widen(sm_context *context, sysmat_projector *self, int slices) {
    if (self->wide && self->wide->slices >= slices && self->wide->slices <= 2 * slices)
        return;
    sm_close_projector(self->wide);
    sm_options *options = sm_options_from_keys(context, self->options);
    context->threads = self->threads;
    self->wide = NULL;
    if (options) {
        sm_task task =
            sm_plain_task(&self->single->matrix, sm_backend_settings_of(options), slices);
        task.is_one_way = true;
        self->wide = sm_open_projector(context, task, NULL);
    }
    sm_options_free(options);
}

/* A volume's symmetries may fill the lanes by themselves, and a GPU has no more for it. */
static bool has_free_lanes(const sm_projector *single) {
    const sm_matrix *matrix = &single->matrix;
    if (matrix->shape.data_rank < 3)
        return true;
    return strcmp(single->op->facts->backend, "cpu") == 0 && !sm_goes_one_by_one(matrix) &&
           matrix->fold.shift_planes == 0 && matrix->fold.lanes < SM_MOST_FOLD_LANES;
}

static sysmat_status multiply_many(sm_context *context, sysmat_projector *self, bool is_back,
                                   int64_t count, const float *in, float *out) {
    enum { FEWEST = 3, MOST = 16 };
    sm_begin_call(context, NULL);
    bool has_lanes =
        count >= FEWEST && has_free_lanes(self->single) && !is_parents_device(self, self->single);
    if (has_lanes)
        widen(context, self, (int)sm_divide_up(count, sm_divide_up(count, MOST)));
    sm_pool scratch = {0};
    int64_t length = length_of(self->single, is_back), results = length_of(self->single, !is_back);
    for (int64_t left = count, step = 0; left > 0 && sm_ok(context);
         left -= step, in += step * length, out += step * results) {
        sm_projector *with = has_lanes && self->wide && left >= FEWEST ? self->wide : self->single;
        if ((step = SM_MIN(left, with->slices)) == with->slices) {
            multiply(context, self, with, is_back, in, out);
            continue;
        }
        float *padded =
            sm_new(context, &scratch, length_of(with, false) + length_of(with, true), float);
        if (padded && multiply(context, self, with, is_back,
                               memcpy(padded, in, (size_t)(step * length) * sizeof *in),
                               padded + length_of(with, is_back)) == SYSMAT_OK)
            memcpy(out, padded + length_of(with, is_back), (size_t)(step * results) * sizeof *out);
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
    sm_projector *both[] = {projector->wide, projector->single};
    for (int i = 0; i < SM_COUNT(both); i++) {
        /* A child must not touch its parent's device. */
        if (is_parents_device(projector, both[i]))
            both[i]->op = NULL;
        sm_close_projector(both[i]);
    }
    sm_pool_free(&projector->pool);
}
