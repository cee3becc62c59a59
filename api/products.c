/* The public calls that multiply with a matrix. */
#include "recon/input/mu_map.h"
#include "recon/options/call.h"
#include "recon/options/settings.h"
#include "recon/system/operand.h"
#include "recon/system/projector.h"
#include "sysmat/base/random.h"

#include <float.h>
#include <string.h>
#include <unistd.h>

/* The counts of vectors that are worth taking together, and the most at once. */
enum { FEWEST = 3, MOST = 16 };
/* Loading takes about as long as so many products waste with idle lanes. */
enum { PATIENCE = 8 };
/* Up to so many bytes, the weights for single vectors stay loaded beside those for several. */
#define SMALL_WEIGHTS 16e6

struct sysmat_projector {
    sm_pool pool;
    sm_matrix matrix; /* the caller's, with a SPECT camera's map; it owns nothing */
    sm_keys options;  /* that it was opened with */
    /* The weights as they are laid out for one vector, and for several. Either may be NULL. */
    sm_projector *single, *wide;
    int threads;
    int narrow_products; /* in a row, that left most of the wide one's lanes idle */
    pid_t process;       /* that made it */
    bool is_on_cpu;
};

static bool is_parents_device(const sysmat_projector *self, const sm_projector *with) {
    return with && self->process != getpid() && !self->is_on_cpu;
}

static void unload(const sysmat_projector *self, sm_projector **which) {
    sm_context silent = {0};
    /* A child must not touch its parent's device. */
    if (is_parents_device(self, *which))
        (*which)->op = NULL;
    else if (*which)
        (*which)->op->vector_ops->context = &silent;
    sm_close_projector(*which);
    *which = NULL;
}

static sm_projector *load(sm_context *context, const sysmat_projector *self,
                          const sm_options *options, int slices) {
    sm_task task = sm_plain_task(&self->matrix, sm_backend_settings_of(options), slices);
    task.is_one_way = slices > 1;
    return sm_open_projector(context, task, NULL);
}

sysmat_projector *sysmat_projector_new(sysmat_context *context, const sysmat_matrix *matrix,
                                       const sysmat_options *options) {
    sm_begin_call(context, options);
    sysmat_projector *self = sm_new_owner(context, sysmat_projector);
    if (!self)
        return NULL;
    memcpy(&self->matrix, matrix, sizeof *matrix);
    if (sm_scan_is_spect(matrix->scan))
        self->matrix.mu = sm_load_spect_map(context, &self->pool, &self->matrix, options);
    self->threads = sm_threads(context);
    self->options = sm_options_as_keys(context, &self->pool, options, SM_FOR_BACKEND);
    self->process = getpid();
    self->single = load(context, self, options, 1);
    self->is_on_cpu = self->single && strcmp(self->single->op->facts->backend, "cpu") == 0;
    if (sm_ok(context))
        return self;
    sysmat_projector_free(self);
    return NULL;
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
static void multiply(sm_context *context, sm_projector *with, bool is_back, const float *in,
                     float *out) {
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
}

static bool begin_products(sm_context *context, const sysmat_projector *self) {
    sm_begin_call(context, NULL);
    context->threads = self->threads;
    if (is_parents_device(self, self->single) || is_parents_device(self, self->wide))
        return sm_fail(
            context, SYSMAT_ERROR_DEVICE,
            "a GPU does not survive a fork; open the matrix in this process, or use --backend cpu");
    /* Each calling thread has a team of its own. */
    if (sm_threads(context) < self->threads)
        return sm_fail(context, SYSMAT_ERROR_MEMORY,
                       "cannot start the projector's %d threads; open it with fewer",
                       self->threads);
    return true;
}

static int slices_for(const sysmat_projector *self, int64_t count) {
    if (count < FEWEST || !sm_has_idle_lanes(&self->matrix, self->is_on_cpu))
        return 1;
    return (int)sm_divide_up(count, sm_divide_up(count, MOST));
}

/* Weights that are laid out for more vectors serve fewer too. So a large matrix is held once, and
 * single vectors between batches cause no loading. */
static sm_projector *projector_for(sm_context *context, sysmat_projector *self, int64_t count) {
    int wanted = slices_for(self, count), width = self->wide ? self->wide->slices : 0;
    if (wanted == 1 && self->single)
        return self->single;
    self->narrow_products = 2 * wanted < width ? self->narrow_products + 1 : 0;
    if (width >= wanted && self->narrow_products <= PATIENCE)
        return self->wide;
    self->narrow_products = 0;
    unload(self, &self->wide);
    if (self->single && self->single->op->facts->resident_bytes > SMALL_WEIGHTS)
        unload(self, &self->single);
    sm_projector **place = wanted == 1 ? &self->single : &self->wide;
    sm_options *options = sm_options_from_keys(context, self->options);
    if (options)
        *place = load(context, self, options, wanted);
    sm_options_free(options);
    return *place;
}

static sysmat_status multiply_many(sm_context *context, sysmat_projector *self, bool is_back,
                                   int64_t count, const float *in, float *out) {
    sm_projector *with = NULL;
    if (begin_products(context, self) && count > 0)
        with = projector_for(context, self, count);
    if (!with)
        return sysmat_context_status(context);
    int64_t length = length_of(with, is_back), results = length_of(with, !is_back);
    for (; count >= with->slices && sm_ok(context); count -= with->slices) {
        multiply(context, with, is_back, in, out);
        in += length;
        out += results;
    }
    sm_pool scratch = {0};
    float *padded = count > 0 ? sm_new(context, &scratch, length + results, float) : NULL;
    if (padded) {
        memcpy(padded, in, (size_t)(length / with->slices * count) * sizeof *in);
        multiply(context, with, is_back, padded, padded + length);
        memcpy(out, padded + length, (size_t)(results / with->slices * count) * sizeof *out);
    }
    sm_pool_free(&scratch);
    return sysmat_context_status(context);
}

sysmat_status sysmat_project(sysmat_context *context, sysmat_projector *projector,
                             const float *image, float *data) {
    return multiply_many(context, projector, false, 1, image, data);
}

sysmat_status sysmat_backproject(sysmat_context *context, sysmat_projector *projector,
                                 const float *data, float *image) {
    return multiply_many(context, projector, true, 1, data, image);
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
    unload(projector, &projector->wide);
    unload(projector, &projector->single);
    sm_pool_free(&projector->pool);
}
