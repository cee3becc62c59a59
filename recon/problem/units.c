#include "recon/problem/units.h"

#include "recon/plan/plan_units.h"

static void scale_factors(sm_problem *self) {
    const int64_t rows = sm_data_count(&self->matrix->shape);
    const int64_t of_view = (int64_t)self->matrix->shape.rows * self->matrix->shape.bins;
    const float *before = self->factor;
    if (!before)
        self->factor = sm_new(self->context, &self->pool, rows * self->slices, float);
    for (int slice = 0; self->factor && slice < self->slices; slice++) {
        const double mean = sm_counts_per_unit(self->plan, self->part, slice);
        const double *weights = sm_view_weights(self->plan, self->part, slice);
#pragma omp parallel for num_threads(sm_threads(self->context))
        for (int64_t i = slice * rows; i < (slice + 1) * rows; i++) {
            const float scale =
                (float)(weights ? mean * weights[(i - slice * rows) / of_view] : mean);
            self->factor[i] = before ? scale * before[i] : scale;
        }
    }
}

/* An event's additive term is over the factor of its line. */
typedef struct {
    sm_events base, *inner;
    float over_scale;
} scaled_events;

static int64_t read_scaled(sm_events *base, sm_context *context, int subset, int64_t *cursor,
                           float *table) {
    const scaled_events *self = (const scaled_events *)base;
    const int64_t count = self->inner->read(self->inner, context, subset, cursor, table);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++)
        table[i * SM_EVENT_FIELDS + SM_EVENT_ADDITIVE] *= self->over_scale;
    return count;
}

static void scale_events(sm_problem *self) {
    const double scale = sm_counts_per_unit(self->plan, self->part, 0);
    const int64_t columns = sm_columns(&self->matrix->shape);
    scaled_events *scaled = sm_new(self->context, &self->pool, 1, scaled_events);
    float *sensitivity = sm_new(self->context, &self->pool, columns, float);
    if (!scaled || !sensitivity)
        return;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < columns; i++)
        sensitivity[i] = (float)scale * self->sensitivity[i];
    *scaled = (scaled_events){
        .base = *self->events, .inner = self->events, .over_scale = (float)(1 / scale)};
    scaled->base.read = read_scaled;
    self->events = &scaled->base;
    self->sensitivity = sensitivity;
}

bool sm_apply_units(sm_problem *problem) {
    problem->sensitivity_in_counts = problem->sensitivity;
    const sm_plan *plan = problem->plan;
    if ((!plan->counts_per_unit && !plan->view_weights) || !sm_ok(problem->context))
        return sm_ok(problem->context);
    if (problem->events)
        scale_events(problem);
    else
        scale_factors(problem);
    return sm_ok(problem->context);
}
