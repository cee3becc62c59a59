#include "api/projector.h"

struct sysmat_projector {
    sm_pool pool;
    int threads;
    sm_operator *op;
    sm_vector image, data;
};

sysmat_projector *sm_open_projector(sm_context *context, const sm_matrix *matrix,
                                    const sm_options *options, int slices) {
    sysmat_projector *self = sm_new_owner(context, sysmat_projector);
    if (!self)
        return NULL;
    self->threads = context->threads;
    sm_task task = sm_plain_task(matrix, options, slices);
    self->op = sm_open_operator(context, &task, NULL);
    if (self->op) {
        self->image = self->op->space->create(self->op->space, self->op->image_length);
        self->data = self->op->space->create(self->op->space, self->op->data_length);
    }
    if (sm_ok(context))
        return self;
    sysmat_projector_free(self);
    return NULL;
}

bool sm_project(sm_context *context, sysmat_projector *projector, const float *image, float *data) {
    if (!projector)
        return false;
    sm_operator *op = projector->op;
    op->space->context = context;
    op->space->write(op->space, projector->image, image);
    op->apply(op, 0, &(sm_pass){.image = projector->image, .expected = projector->data});
    op->get_data(op, projector->data, data);
    return sm_ok(context);
}

bool sm_backproject(sm_context *context, sysmat_projector *projector, const float *data,
                    float *image) {
    if (!projector)
        return false;
    sm_operator *op = projector->op;
    op->space->context = context;
    op->put_data(op, projector->data, data, 0);
    op->apply(op, 0,
              &(sm_pass){.rule = SM_RULE_DATA, .data = projector->data, .back = projector->image});
    op->space->read(op->space, projector->image, image);
    return sm_ok(context);
}

const sm_operator *sm_projector_operator(const sysmat_projector *projector) {
    return projector->op;
}

sysmat_projector *sysmat_projector_new(sysmat_context *context, const sysmat_matrix *matrix,
                                       const sysmat_options *options) {
    sm_begin_call(context, options);
    return sm_open_projector(context, matrix, options, 1);
}

sysmat_status sysmat_project(sysmat_context *context, sysmat_projector *projector,
                             const float *image, float *data) {
    sm_begin_call(context, NULL);
    context->threads = projector->threads;
    sm_project(context, projector, image, data);
    return sysmat_context_status(context);
}

sysmat_status sysmat_backproject(sysmat_context *context, sysmat_projector *projector,
                                 const float *data, float *image) {
    sm_begin_call(context, NULL);
    context->threads = projector->threads;
    sm_backproject(context, projector, data, image);
    return sysmat_context_status(context);
}

void sysmat_projector_free(sysmat_projector *projector) {
    if (!projector)
        return;
    sm_operator_close(projector->op);
    sm_pool_free(&projector->pool);
}
