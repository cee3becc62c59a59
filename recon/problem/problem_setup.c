#include "recon/problem/problem_setup.h"

#include "io/list_mode/events.h"
#include "recon/plan/parts.h"
#include "recon/problem/corrections.h"
#include "recon/problem/lines_of_response.h"
#include "recon/problem/scatter.h"
#include "recon/problem/units.h"

static const float *circle_mask(sm_problem *self) {
    const sm_shape *shape = &self->matrix->shape;
    int64_t count = sm_columns(shape) * self->slices;
    float *mask = sm_new(self->context, &self->pool, count, float);
    if (!mask)
        return NULL;
    double radius = fmin(shape->image[0] * shape->pixel[0], shape->image[1] * shape->pixel[1]) / 2;
    int64_t area = sm_plane(shape);
    for (int64_t i = 0; i < area; i++) {
        double x = sm_cell_centre((int)(i % shape->image[0]), shape->image[0]) * shape->pixel[0];
        double y = sm_cell_centre((int)(i / shape->image[0]), shape->image[1]) * shape->pixel[1];
        mask[i] = hypot(x, y) <= radius ? 1.0f : 0.0f;
    }
    for (int64_t i = area; i < count; i++)
        mask[i] = mask[i - area];
    return mask;
}

/* The pixels outside a matrix's support stay 0, whatever a prior would give them. */
static const float *within_support(sm_problem *self, const float *mask) {
    const uint8_t *support = self->matrix->support;
    if (!support)
        return mask;
    const int64_t columns = sm_columns(&self->matrix->shape);
    float *both = sm_new(self->context, &self->pool, columns * self->slices, float);
    for (int64_t i = 0; both && i < columns * self->slices; i++)
        if (support[i % columns])
            both[i] = mask ? mask[i] : 1;
    return both;
}

static void take_arrays(sm_problem *self) {
    const sm_part_arrays *arrays = &self->arrays;
    self->data = sm_part_values(arrays, SM_DATA);
    self->additive = sm_part_values(arrays, SM_ADDITIVE);
    self->weights = sm_part_values(arrays, SM_BIN_WEIGHTS);
    if (!self->weights && self->data && self->plan->method->has_weights)
        self->weights = arrays->of[SM_DATA]->counts;
    self->mask = self->plan->has_circle_mask ? circle_mask(self) : sm_part_values(arrays, SM_MASK);
    self->mask = within_support(self, self->mask);
    self->guide = sm_part_values(arrays, SM_GUIDE);
    self->start = sm_part_values(arrays, SM_START);
    self->reference = sm_part_values(arrays, SM_REFERENCE);
    self->regions = sm_part_values(arrays, SM_REGIONS);
    self->sensitivity = sm_part_values(arrays, SM_SENSITIVITY);
}

static bool find_factors(sm_problem *self, sm_bin_counts *counts) {
    if (!self->plan->inputs.has_line_factors)
        return true;
    self->factor = sm_factors_of_problem(self);
    return sm_ok(self->context) && sm_clean_bins(self, counts);
}

static void set_up_bins(sm_problem *self, sm_bin_counts *counts) {
    if (!find_factors(self, counts))
        return;
    sm_check_map_against_bins(self);
    if (sm_check_merging(self) && self->plan->simulates_scatter)
        sm_add_scatter_to_bins(self);
}

/* What this allocates stays with the plan, for the frames that follow. */
static void settle_event_lines(const sm_problem *first, sm_bin_counts *counts) {
    sm_event_lines *shared = first->plan->event_lines;
    sm_problem all = *first;
    all.pool = shared->pool;
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++)
        if (shared->read_once.of[kind])
            all.arrays.of[kind] = shared->read_once.of[kind];
    sm_select_frame(first->plan->events, SM_ALL_FRAMES);
    shared->is_settled = find_factors(&all, counts) && sm_settle_lines(&all, shared);
    shared->pool = all.pool;
}

static void set_up_events(sm_problem *self, sm_bin_counts *counts) {
    const sm_event_lines *shared = self->plan->event_lines;
    if (!shared->is_settled)
        settle_event_lines(self, counts);
    if (!shared->is_settled)
        return;
    sm_select_frame(self->plan->events, (int)self->part.volume);
    self->events_digest = shared->digest;
    if (shared->sensitivity)
        self->sensitivity = shared->sensitivity;
    sm_place_events(self, shared);
}

bool sm_set_up_problem(sm_context *context, const sm_plan *plan, sm_part part,
                       sm_part_arrays arrays, sm_bin_counts *counts, sm_problem *problem) {
    *problem = (sm_problem){.context = context,
                            .plan = plan,
                            .part = part,
                            .slices = sm_slices_in(sm_stack_of(plan), part),
                            .arrays = arrays,
                            .own_matrix = sm_matrix_of_part(context, plan, part)};
    problem->matrix = problem->own_matrix ? problem->own_matrix : &plan->matrix;
    if (!sm_ok(context))
        return false;
    take_arrays(problem);
    if (plan->events)
        set_up_events(problem, counts);
    else
        set_up_bins(problem, counts);
    return sm_apply_units(problem);
}

void sm_free_problem(sm_problem *problem) {
    sm_free_part_arrays(&problem->arrays);
    sysmat_matrix_free(problem->own_matrix);
    sm_pool_free(&problem->pool);
}
