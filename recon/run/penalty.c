#include "recon/run/penalty.h"

#include "solvers/iterative/discrepancy.h"
#include "solvers/iterative/strength.h"

sm_part sm_evidence_part(const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    sm_part part = sm_whole_part(stack);
    if (stack->is_volume)
        return part;
    int64_t all = sm_interval_count(stack->wanted), count = SM_MIN(all, SM_EVIDENCE_SLICES);
    int64_t first = stack->wanted.first + (all - count) / 2;
    part.solved = part.kept = (sm_interval){first, first + count};
    return part;
}

static const float *from_slice(const float *values, int64_t slice, int64_t length) {
    return values ? values + slice * length : NULL;
}

/* The mean of the diagonal of L' L. */
static double prior_diagonal(const sm_sparse *rows, int64_t columns) {
    double squares = 0;
    for (int32_t i = 0; i < rows->entries; i++)
        squares += (double)rows->weights[i] * rows->weights[i];
    return rows->lists > 0 ? squares / (double)columns : 1;
}

sm_penalty sm_penalty_of(const sm_problem *problem, const float *sensitivity) {
    const sm_plan *plan = problem->plan;
    const sm_shape *shape = &problem->matrix->shape;
    sm_part part = sm_evidence_part(plan);
    int slices = sm_slices_in(sm_stack_of(plan), part);
    int64_t first = part.solved.first - problem->part.solved.first;
    int64_t columns = sm_columns(shape), rows = sm_data_count(shape);
    sm_pool scratch = {0};
    float *mean = sm_new(problem->context, &scratch, columns, float);
    if (!mean)
        return (sm_penalty){0};
    for (int64_t i = 0; i < columns; i++) {
        double sum = 0;
        for (int64_t slice = first; slice < first + slices; slice++)
            sum += sensitivity[slice * columns + i];
        mean[i] = (float)(sum / slices);
    }
    sm_evidence evidence = {.shape = shape,
                            .slices = slices,
                            .data = from_slice(problem->data, first, rows),
                            .additive = from_slice(problem->additive, first, rows),
                            .weights = from_slice(problem->weights, first, rows),
                            .events = problem->events ? problem->events->count : 0,
                            .sensitivity = mean,
                            .prior_diagonal = prior_diagonal(&plan->prior_matrix, columns)};
    sm_penalty penalty =
        sm_settle_penalty(problem->context, plan->method, &plan->settings, &evidence);
    sm_pool_free(&scratch);
    return penalty;
}

void sm_fit_penalty_to_noise(const sm_problem *problem, sm_solver *solver, const float *start) {
    const sm_plan *plan = problem->plan;
    sm_discrepancy goal = {
        .noise = sm_number(plan->settings.noise), .start = start, .iterations = plan->iterations};
    for (int64_t i = 0; i < solver->bins * problem->slices; i++)
        goal.bins += !isnan(problem->data[i]);
    if (!sm_ranks_agree(problem->context) || !sm_fit_beta_to_noise(solver, &goal))
        return;
    sm_note_penalty(problem->context, "--beta discrepancy", solver->penalty);
    sm_solver_restart(solver, start);
}
