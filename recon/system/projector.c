#include "recon/system/projector.h"

#include "recon/input/mu_map.h"
#include "recon/options/settings.h"
#include "recon/system/composite.h"

#include <string.h>

sm_projector *sm_open_projector(sm_context *context, sm_task task, const sm_options *options) {
    sm_projector *self = sm_new_owner(context, sm_projector);
    if (!self)
        return NULL;
    task.matrix = memcpy(&self->matrix, task.matrix, sizeof self->matrix);
    self->slices = task.slices;
    if (sm_scan_is_spect(self->matrix.scan) && !self->matrix.mu)
        self->matrix.mu = sm_load_spect_map(context, &self->pool, &self->matrix, options);
    self->op = sm_open_operator(context, &task, NULL);
    if (self->op) {
        sm_vector_ops *vector_ops = self->op->vector_ops;
        self->image = vector_ops->create(vector_ops, self->op->image_length);
        self->data = vector_ops->create(vector_ops, self->op->data_length);
    }
    if (sm_ok(context))
        return self;
    sm_close_projector(self);
    return NULL;
}

sm_projector *sm_open_projector_of(sm_context *context, const sm_matrix *matrix,
                                   const sm_options *options, int slices) {
    return sm_open_projector(
        context, sm_plain_task(matrix, sm_backend_settings_of(options), slices), options);
}

void sm_close_projector(sm_projector *self) {
    if (!self)
        return;
    sm_operator_close(self->op);
    sm_pool_free(&self->pool);
}

bool sm_project(sm_context *context, sm_projector *self, const float *image, float *data) {
    if (!self)
        return false;
    sm_operator *op = self->op;
    op->vector_ops->context = context;
    op->vector_ops->write(op->vector_ops, self->image, image);
    op->apply(op, 0, &(sm_pass){.image = self->image, .expected = self->data});
    op->get_data(op, self->data, data);
    return sm_ok(context);
}

bool sm_backproject(sm_context *context, sm_projector *self, const float *data, float *image) {
    if (!self)
        return false;
    sm_operator *op = self->op;
    op->vector_ops->context = context;
    op->put_data(op, self->data, data, 0);
    op->apply(op, 0, &(sm_pass){.rule = SM_RULE_DATA, .data = self->data, .back = self->image});
    op->vector_ops->read(op->vector_ops, self->image, image);
    return sm_ok(context);
}
