/* Operators that are built on another operator. */
#include "sysmat/operator/wrappers.h"

#include <string.h>

typedef struct {
    sm_wrapper outer;
    sm_pool pool;
    sm_vector scale, scaled;  /* for scaling rows or columns */
    const sm_matrix *matrix;  /* for the blur, which uses those two as scratch */
    float *host;              /* an image */
    void (*then)(void *user); /* to call after closing; or NULL */
    void *user;
    int subsets;                  /* of the inner operator, where they are joined */
    float *padded_data;           /* where slices are padded: all of the inner operator's ... */
    size_t own_bins, padded_bins; /* ... the length of its own, and that of all */
} wrapper;

static void put_data(sm_operator *base, sm_vector to, const float *from, float filler) {
    sm_operator *inner = ((sm_wrapper *)base)->inner;
    inner->put_data(inner, to, from, filler);
}

static void get_data(sm_operator *base, sm_vector from, float *to) {
    sm_operator *inner = ((sm_wrapper *)base)->inner;
    inner->get_data(inner, from, to);
}

static void close_wrapper(sm_operator *base) {
    wrapper *self = (wrapper *)base;
    sm_operator_close(self->outer.inner);
    if (self->then)
        self->then(self->user);
    sm_pool_free(&self->pool);
}

typedef void apply_function(sm_operator *self, int subset, const sm_pass *pass);

sm_wrapper sm_wrapper_of(sm_operator *inner, apply_function *apply,
                         void (*close)(sm_operator *self)) {
    sm_wrapper self = {.base = *inner, .inner = inner};
    self.base.apply = apply;
    self.base.put_data = put_data;
    self.base.get_data = get_data;
    self.base.close = close;
    return self;
}

static wrapper *new_wrapper(sm_operator *inner, apply_function *apply) {
    wrapper *self = sm_new_owner(inner->vector_ops->context, wrapper);
    if (!self)
        return NULL;
    self->outer = sm_wrapper_of(inner, apply, close_wrapper);
    return self;
}

/* Takes over `inner`, which may be NULL. */
static wrapper *wrap(sm_operator *inner, apply_function *apply) {
    wrapper *self = inner ? new_wrapper(inner, apply) : NULL;
    if (!self) {
        sm_operator_close(inner);
        return NULL;
    }
    self->host = sm_new(inner->vector_ops->context, &self->pool, inner->image_length, float);
    return self;
}

static sm_operator *finish(wrapper *self) {
    if (!self || sm_ok(self->outer.base.vector_ops->context))
        return (sm_operator *)self;
    close_wrapper(&self->outer.base);
    return NULL;
}

static void apply_borrowed(sm_operator *base, int subset, const sm_pass *pass) {
    sm_operator *inner = ((sm_wrapper *)base)->inner;
    inner->apply(inner, subset, pass);
}

static void give_back(sm_operator *base) {
    base->vector_ops->release(base->vector_ops);
    sm_pool_free(&((wrapper *)base)->pool);
}

sm_operator *sm_borrow_operator(sm_operator *inner) {
    wrapper *self = inner ? new_wrapper(inner, apply_borrowed) : NULL;
    if (self)
        self->outer.base.close = give_back;
    return (sm_operator *)self;
}

sm_operator *sm_after_closing(sm_operator *inner, void (*then)(void *user), void *user) {
    wrapper *self = inner ? new_wrapper(inner, apply_borrowed) : NULL;
    if (!self) {
        sm_operator_close(inner);
        then(user);
        return NULL;
    }
    self->then = then;
    self->user = user;
    return &self->outer.base;
}

static void apply_scaled(sm_operator *base, int subset, const sm_pass *pass) {
    wrapper *self = (wrapper *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    sm_pass inner = *pass;
    if (pass->image.memory) {
        vector_ops->map(vector_ops, self->scaled,
                        (sm_mapping){SM_PRODUCT, .a = pass->image, .b = self->scale});
        inner.image = self->scaled;
    }
    self->outer.inner->apply(self->outer.inner, subset, &inner);
    if (pass->back.memory)
        vector_ops->map(vector_ops, pass->back,
                        (sm_mapping){SM_PRODUCT, .a = pass->back, .b = self->scale});
}

sm_operator *sm_scale_columns(sm_operator *inner, const sm_task *task, const float *mask,
                              bool normalizes) {
    wrapper *self = wrap(inner, apply_scaled);
    if (!self)
        return NULL;
    sm_vector_ops *vector_ops = inner->vector_ops;
    size_t length = inner->image_length;
    self->scale = vector_ops->create(vector_ops, length);
    self->scaled = vector_ops->create(vector_ops, length);
    vector_ops->map(vector_ops, self->scale,
                    (sm_mapping){SM_FILL, .alpha = normalizes ? 0.0f : 1.0f});
    sm_pool scratch = {0};
    sm_vector every_bin =
        normalizes ? vector_ops->create(vector_ops, inner->data_length) : (sm_vector){0};
    if (normalizes)
        inner->put_data(inner, every_bin,
                        sm_new(vector_ops->context, &scratch,
                               sm_data_count(&task->matrix->shape) * task->slices, float),
                        NAN);
    sm_pool_free(&scratch);
    for (int subset = 0; normalizes && subset < task->subsets; subset++) {
        inner->apply(inner, subset,
                     &(sm_pass){.rule = SM_RULE_ONE, .data = every_bin, .back = self->scaled});
        vector_ops->map(vector_ops, self->scale,
                        (sm_mapping){SM_AXPY, .a = self->scaled, .alpha = 1});
    }
    vector_ops->map(vector_ops, self->scale, (sm_mapping){SM_RECIPROCAL, .a = self->scale});
    if (mask && self->host) {
        for (size_t i = 0; i < length; i++)
            self->host[i] = mask[i] != 0 ? 1.0f : 0.0f;
        vector_ops->write(vector_ops, self->scaled, self->host);
        vector_ops->map(vector_ops, self->scale,
                        (sm_mapping){SM_PRODUCT, .a = self->scale, .b = self->scaled});
    }
    return finish(self);
}

sm_operator *sm_weigh_columns(sm_operator *inner, const sm_task *task, const float *factors,
                              float common) {
    wrapper *self = wrap(inner, apply_scaled);
    if (!self || !self->host)
        return finish(self);
    sm_vector_ops *vector_ops = inner->vector_ops;
    size_t columns = inner->image_length / (size_t)task->slices;
    for (size_t first = 0; first < inner->image_length; first += columns)
        for (size_t i = 0; i < columns; i++)
            self->host[first + i] = factors ? common * factors[i] : common;
    self->scale = vector_ops->create(vector_ops, inner->image_length);
    self->scaled = vector_ops->create(vector_ops, inner->image_length);
    vector_ops->write(vector_ops, self->scale, self->host);
    return finish(self);
}

/* A pass already multiplies each bin by a factor, in both products. */
static void apply_row_scaled(sm_operator *base, int subset, const sm_pass *pass) {
    wrapper *self = (wrapper *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    sm_pass inner = *pass;
    inner.factor = self->scale;
    if (pass->factor.memory) {
        if (!self->scaled.memory)
            self->scaled = vector_ops->create(vector_ops, base->data_length);
        vector_ops->map(vector_ops, self->scaled,
                        (sm_mapping){SM_PRODUCT, .a = pass->factor, .b = self->scale});
        inner.factor = self->scaled;
    }
    self->outer.inner->apply(self->outer.inner, subset, &inner);
}

sm_operator *sm_scale_rows(sm_operator *inner, const sm_task *task, const float *factors) {
    wrapper *self = wrap(inner, apply_row_scaled);
    if (!self)
        return NULL;
    sm_vector_ops *vector_ops = inner->vector_ops;
    sm_pool scratch = {0};
    int64_t rows = sm_data_count(&task->matrix->shape);
    float *all = sm_new(vector_ops->context, &scratch, rows * task->slices, float);
    for (int slice = 0; all && slice < task->slices; slice++)
        memcpy(all + slice * rows, factors, (size_t)rows * sizeof *all);
    self->scale = vector_ops->create(vector_ops, inner->data_length);
    if (sm_ok(vector_ops->context))
        inner->put_data(inner, self->scale, all, 0);
    sm_pool_free(&scratch);
    return finish(self);
}

/* G is symmetric. `from` may be `to`. */
static void blur(wrapper *self, sm_vector from, sm_vector to) {
    sm_vector_ops *vector_ops = self->outer.base.vector_ops;
    const sm_vector steps[] = {from, self->scale, self->scaled, to};
    for (int axis = 0; axis < 3; axis++)
        vector_ops->stencil(vector_ops, SM_BLUR + axis, steps[axis + 1], steps[axis],
                            self->matrix->shape.image, (float)self->matrix->factors.blur[axis]);
}

static void apply_blurred(sm_operator *base, int subset, const sm_pass *pass) {
    wrapper *self = (wrapper *)base;
    sm_pass inner = *pass;
    if (pass->image.memory)
        blur(self, pass->image, inner.image = self->scale);
    self->outer.inner->apply(self->outer.inner, subset, &inner);
    if (pass->back.memory)
        blur(self, pass->back, pass->back);
}

sm_operator *sm_blur_columns(sm_operator *inner, const sm_matrix *matrix) {
    wrapper *self = wrap(inner, apply_blurred);
    if (self) {
        self->matrix = matrix;
        self->scale = inner->vector_ops->create(inner->vector_ops, inner->image_length);
        self->scaled = inner->vector_ops->create(inner->vector_ops, inner->image_length);
    }
    return finish(self);
}

static void apply_summed(sm_operator *base, int subset, const sm_pass *pass) {
    wrapper *self = (wrapper *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    const sm_communicator *communicator = vector_ops->context->communicator;
    double sums[SM_SUMS] = {0};
    sm_pass share = *pass;
    share.sums = pass->sums ? sums : NULL;
    self->outer.inner->apply(self->outer.inner, subset, &share);
    vector_ops->finish(vector_ops);
    if (pass->back.memory)
        vector_ops->read(vector_ops, pass->back, self->host);
    if (!sm_ranks_agree(vector_ops->context))
        return;
    if (pass->back.memory) {
        communicator->sum_floats(self->host, base->image_length);
        vector_ops->write(vector_ops, pass->back, self->host);
    }
    if (pass->sums) {
        communicator->sum_doubles(sums, SM_SUMS);
        for (int i = 0; i < SM_SUMS; i++)
            pass->sums[i] += sums[i];
    }
}

sm_operator *sm_sum_over_ranks(sm_operator *inner) {
    return finish(wrap(inner, apply_summed));
}

static void apply_joined(sm_operator *base, int subset, const sm_pass *pass) {
    wrapper *self = (wrapper *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    sm_pass inner = *pass;
    for (subset = 0; subset < self->subsets; subset++) {
        const bool adds = subset > 0 && pass->back.memory;
        if (adds)
            inner.back = self->scaled;
        self->outer.inner->apply(self->outer.inner, subset, &inner);
        if (adds)
            vector_ops->map(vector_ops, pass->back,
                            (sm_mapping){SM_AXPY, .a = self->scaled, .alpha = 1});
    }
}

sm_operator *sm_join_subsets(sm_operator *inner, int subsets) {
    wrapper *self = wrap(inner, apply_joined);
    if (self) {
        self->subsets = subsets;
        self->scaled = inner->vector_ops->create(inner->vector_ops, inner->image_length);
    }
    return finish(self);
}

/* Part of a device's vector cannot be named, so images go through the host. */
static void apply_padded(sm_operator *base, int subset, const sm_pass *pass) {
    wrapper *self = (wrapper *)base;
    sm_vector_ops *vector_ops = base->vector_ops;
    sm_pass inner = *pass;
    if (pass->image.memory) {
        memset(self->host, 0, self->outer.inner->image_length * sizeof(float));
        vector_ops->read(vector_ops, pass->image, self->host);
        vector_ops->write(vector_ops, self->scale, self->host);
        inner.image = self->scale;
    }
    if (pass->back.memory)
        inner.back = self->scaled;
    self->outer.inner->apply(self->outer.inner, subset, &inner);
    if (pass->back.memory) {
        vector_ops->read(vector_ops, self->scaled, self->host);
        vector_ops->write(vector_ops, pass->back, self->host);
    }
}

static void put_padded(sm_operator *base, sm_vector to, const float *from, float filler) {
    wrapper *self = (wrapper *)base;
    memcpy(self->padded_data, from, self->own_bins * sizeof(float));
    for (size_t i = self->own_bins; i < self->padded_bins; i++)
        self->padded_data[i] = filler;
    put_data(base, to, self->padded_data, filler);
}

static void get_padded(sm_operator *base, sm_vector from, float *to) {
    wrapper *self = (wrapper *)base;
    memcpy(self->padded_data, to, self->own_bins * sizeof(float));
    get_data(base, from, self->padded_data);
    memcpy(to, self->padded_data, self->own_bins * sizeof(float));
}

sm_operator *sm_pad_slices(sm_operator *inner, const sm_task *task, int slices) {
    wrapper *self = wrap(inner, apply_padded);
    if (!self)
        return NULL;
    sm_vector_ops *vector_ops = inner->vector_ops;
    const sm_shape *shape = &task->matrix->shape;
    self->outer.base.image_length = (size_t)(sm_columns(shape) * task->slices);
    self->outer.base.put_data = put_padded;
    self->outer.base.get_data = get_padded;
    self->own_bins = (size_t)(sm_data_count(shape) * task->slices);
    self->padded_bins = (size_t)(sm_data_count(shape) * slices);
    self->padded_data = sm_new(vector_ops->context, &self->pool, self->padded_bins, float);
    self->scale = vector_ops->create(vector_ops, inner->image_length);
    self->scaled = vector_ops->create(vector_ops, inner->image_length);
    return finish(self);
}
