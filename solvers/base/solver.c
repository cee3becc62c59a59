#include "solvers/base/solver.h"

#include <string.h>

sm_vector sm_image_vector(sm_solver *self) {
    return self->vector_ops->create(self->vector_ops, self->op->image_length);
}

sm_vector sm_data_vector(sm_solver *self) {
    return self->vector_ops->create(self->vector_ops, self->op->data_length);
}

void sm_keep_state(sm_solver *self, int count) {
    self->state = sm_new(self->context, &self->pool, count, sm_vector);
    self->state_count = self->state ? count : 0;
    for (int i = 0; i < self->state_count; i++)
        self->state[i] = sm_image_vector(self);
}

sm_pass sm_data_pass(const sm_solver *self, int rule) {
    return (sm_pass){.image = self->x,
                     .rule = rule,
                     .data = self->data,
                     .factor = self->factor,
                     .additive = self->additive,
                     .back = self->back,
                     .sums = self->sums};
}

void sm_apply_bounds(sm_solver *self, float floor) {
    float low = sm_lower_bound(self->settings, floor);
    float high = (float)sm_number_or(self->settings->max, INFINITY);
    if (isfinite(low) || isfinite(high))
        sm_set(self, self->x, SM_BOUND, .a = self->total_sensitivity, .alpha = low, .beta = high);
}

float sm_relaxation(const sm_solver *self) {
    return (float)(sm_number(self->settings->relax) *
                   pow(sm_number(self->settings->relax_decay), self->iteration));
}

void sm_solver_prepare(sm_solver *self, const float *sensitivity) {
    self->weight_unit = 1;
    self->each = sm_new(self->context, &self->pool, self->slices, sm_slice_coefficients);
    self->each_sent = self->vector_ops->create(
        self->vector_ops, (size_t)self->slices * sizeof *self->each / sizeof(float));
    self->slice_sums =
        sm_allocate(self->context, &self->pool, (size_t)self->slices, sizeof *self->slice_sums);
    self->x = sm_image_vector(self);
    self->back = sm_image_vector(self);
    self->total_sensitivity = sm_image_vector(self);
    self->sensitivity = sm_new(self->context, &self->pool, self->subsets, sm_vector);
    if (sensitivity) {
        /* Each subset of events stands for an equal share of the scan. */
        sm_vector share = sm_image_vector(self);
        self->vector_ops->write(self->vector_ops, self->total_sensitivity, sensitivity);
        sm_set(self, share, SM_SCALE, .a = self->total_sensitivity,
               .alpha = 1.0f / (float)self->subsets);
        for (int k = 0; self->sensitivity && k < self->subsets; k++)
            self->sensitivity[k] = share;
        return;
    }
    for (int k = 0; k < self->subsets; k++) {
        sm_vector s_k = self->subsets == 1      ? self->total_sensitivity
                        : self->method->chooses ? self->back
                                                : sm_image_vector(self);
        sm_run(self, k,
               (sm_pass){
                   .rule = SM_RULE_ONE, .data = self->data, .factor = self->factor, .back = s_k});
        if (self->subsets > 1)
            sm_set(self, self->total_sensitivity, SM_AXPY, .a = s_k, .alpha = 1);
        if (self->sensitivity)
            self->sensitivity[k] = s_k;
    }
}

static void set_image(sm_solver *self, const float *image) {
    self->vector_ops->write(self->vector_ops, self->x, image);
    sm_set(self, self->x, SM_BOUND, .a = sm_unknowns(self), .alpha = -INFINITY, .beta = INFINITY);
}

void sm_solver_start(sm_solver *self, const float *image) {
    set_image(self, image);
    if (self->method->begin && sm_ranks_agree(self->context))
        self->method->begin(self);
    if (self->method->restart && sm_ranks_agree(self->context))
        self->method->restart(self);
}

void sm_solver_restart(sm_solver *self, const float *image) {
    if (!self->method->restart) {
        sm_solver_start(self, image);
        return;
    }
    set_image(self, image);
    if (sm_ranks_agree(self->context))
        self->method->restart(self);
}

double sm_solver_distance(const sm_solver *self) {
    if (!self->records)
        return INFINITY;
    double furthest = 0;
    for (int slice = 0; slice < self->slices; slice++)
        furthest = fmax(furthest, self->records[slice].approach.distance);
    return furthest;
}

void sm_solver_iterate(sm_solver *self) {
    self->method->iterate(self);
    self->iteration++;
}

void sm_solver_measure(sm_solver *self, double *sums) {
    sm_pass pass = sm_data_pass(self, self->method->is_em ? SM_RULE_RATIO : SM_RULE_RESIDUAL);
    pass.back = (sm_vector){0};
    pass.scale = self->weights;
    pass.sums = sums;
    for (int k = 0; k < self->subsets; k++)
        sm_run(self, k, pass);
    self->vector_ops->finish(self->vector_ops);
}

void sm_send_coefficients(sm_solver *self) {
    self->vector_ops->write(self->vector_ops, self->each_sent, (const float *)self->each);
}

void sm_run_fused(sm_solver *self, sm_fusion fusion, bool is_summed) {
    sm_coefficients *all = &fusion.all;
    if (all->size[0] == 0)
        memcpy(all->size, self->size, sizeof all->size);
    if (all->sites == 0)
        all->sites = (sm_long)all->size[0] * all->size[1] * all->size[2];
    if (fusion.slices == 0)
        fusion.slices = self->slices;
    fusion.each = self->each_sent;
    fusion.sums = is_summed ? self->slice_sums : NULL;
    self->vector_ops->fuse(self->vector_ops, &fusion);
}
