/* Undoes beam hardening, by a polynomial of each line integral. */
#include "recon/source/steps.h"

typedef struct {
    sm_projections base;
    sm_polynomial polynomial;
} linearised;

static sm_array *read_linearised(sm_projections *base, sm_context *context, sm_window window) {
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (!frames)
        return NULL;
    const sm_polynomial polynomial = ((linearised *)base)->polynomial;
    int64_t count = sm_array_count(frames);
#pragma omp parallel for simd num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++)
        frames->values[i] = (float)sm_polynomial_at(&polynomial, frames->values[i]);
    return frames;
}

sm_projections *sm_linearised(sm_context *context, sm_projections *inner,
                              sm_polynomial polynomial) {
    if (!sm_changes_values(&polynomial))
        return inner;
    linearised *self = sm_new_step(context, inner, linearised);
    if (!self)
        return NULL;
    self->base.read = read_linearised;
    self->polynomial = polynomial;
    return &self->base;
}
