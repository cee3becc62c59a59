/* The public calls that multiply with a matrix. */
#include "recon/input/mu_map.h"
#include "recon/options/call.h"
#include "recon/options/settings.h"
#include "recon/system/operand.h"
#include "recon/system/projector.h"
#include "sysmat/base/random.h"
#include "sysmat/operator/kept_weights.h"

#include <float.h>
#include <string.h>
#include <unistd.h>

/* The counts of vectors that are worth taking together, and the most at once. */
enum { FEWEST = 3, MOST = 16 };
/* So many products in a row waste about the time of a load on a layout that was not made for them,
 * and then get their own. */
static const int PATIENCE[] = {[SM_OTHER_SUBSETS] = 64, [SM_OTHER_LANES] = 16};

/* Products for one count of vectors. */
typedef struct {
    sm_lease lease;
    sysmat_projector *owner;
    sm_projector *open; /* or NULL */
    int in_a_row;
} leased;

struct sysmat_projector {
    sm_pool pool;
    sm_matrix matrix;    /* the caller's, with a SPECT camera's map; it owns nothing */
    sm_keys options;     /* that it was opened with */
    leased single, wide; /* for one vector and for several, on the same weights */
    int threads;
    pid_t process; /* that made it */
    bool is_on_cpu;
};

/* A child must not touch its parent's device. */
static bool is_on_parents_device(const sysmat_projector *self) {
    return !self->is_on_cpu && self->process != getpid();
}

static void close_leased(sm_lease *lease) {
    leased *self = (leased *)lease;
    sm_context silent = {0};
    if (!self->open || is_on_parents_device(self->owner))
        return;
    self->open->op->vector_ops->context = &silent;
    sm_close_projector(self->open);
    self->open = NULL;
}

/* With the lease resumed. */
static void open_leased(sm_context *context, leased *self, const sm_options *options, int slices) {
    sm_task task = sm_plain_task(&self->owner->matrix, sm_backend_settings_of(options), slices);
    task.is_one_way = true;
    task.lease = &self->lease;
    self->lease.fit = SM_OWN_LAYOUT;
    self->in_a_row = 0;
    self->open = sm_open_projector(context, task, NULL);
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
    self->single.owner = self->wide.owner = self;
    self->single.lease.close_operators = self->wide.lease.close_operators = close_leased;
    open_leased(context, &self->single, options, 1);
    self->is_on_cpu =
        self->single.open && strcmp(self->single.open->op->facts->backend, "cpu") == 0;
    sm_pause_lease(&self->single.lease);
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
    if (is_on_parents_device(self))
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

/* With the lease resumed. Products for more vectors serve fewer too, unless most lanes would idle.
 */
static sm_projector *projector_for(sm_context *context, leased *self, int slices) {
    const sm_fit fit = self->lease.fit;
    const bool is_weary = self->open && fit != SM_OWN_LAYOUT && ++self->in_a_row >= PATIENCE[fit];
    if (self->open && !is_weary && slices <= self->open->slices && self->open->slices <= 2 * slices)
        return self->open;
    close_leased(&self->lease);
    self->lease.needs_own_layout = is_weary;
    sm_options *options = sm_options_from_keys(context, self->owner->options);
    if (options)
        open_leased(context, self, options, slices);
    sm_options_free(options);
    return self->open;
}

static void multiply_in_batches(sm_context *context, sm_projector *with, bool is_back,
                                int64_t count, const float *in, float *out) {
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
}

static sysmat_status multiply_many(sm_context *context, sysmat_projector *self, bool is_back,
                                   int64_t count, const float *in, float *out) {
    if (!begin_products(context, self) || count <= 0)
        return sysmat_context_status(context);
    const int slices = slices_for(self, count);
    leased *own = slices == 1 ? &self->single : &self->wide;
    leased *other = slices == 1 ? &self->wide : &self->single;
    other->in_a_row = 0;
    sm_resume_lease(&own->lease);
    sm_projector *with = projector_for(context, own, slices);
    if (with)
        multiply_in_batches(context, with, is_back, count, in, out);
    if (with && !sm_ok(context)) {
        /* A pass that failed may have left the operator's buffers half done. */
        with->op->vector_ops->context = context;
        sm_close_projector(with);
        own->open = NULL;
    }
    sm_pause_lease(&own->lease);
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
    /* In a child, the matrix still points to the leases of what is on the parent's device. */
    if (!projector || is_on_parents_device(projector))
        return;
    leased *both[] = {&projector->wide, &projector->single};
    for (int i = 0; i < SM_COUNT(both); i++) {
        sm_resume_lease(&both[i]->lease);
        close_leased(&both[i]->lease);
    }
    sm_pool_free(&projector->pool);
}
