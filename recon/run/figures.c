#include "recon/run/figures.h"

#include "solvers/base/penalty.h"

#include <string.h>

bool sm_measures_fit(const sm_plan *plan) {
    return plan->has_report || !isnan(plan->stop.residual);
}

/* Of this rank's slices, from the sums of a pass. */
static double objective_from(sm_solver_run *run, const double *sums) {
    sm_solver *solver = &run->solver;
    const sm_method *method = run->plan->method;
    if (!method->is_em && !run->plan->has_prior)
        return sums[SM_SUM_MISFIT];
    double penalty = solver->penalty.beta * sm_prior_cost(solver, solver->x);
    if (!method->is_em && method->has_weights)
        return -sums[SM_SUM_LIKELIHOOD] / solver->weight_unit + penalty;
    if (!method->is_em)
        return sums[SM_SUM_MISFIT] / 2 + penalty;
    double likelihood = sums[SM_SUM_LIKELIHOOD];
    if (run->problem->events)
        likelihood -=
            solver->vector_ops->dot(solver->vector_ops, solver->total_sensitivity, solver->x);
    return likelihood - penalty;
}

static void measure_fit(sm_solver_run *run, const double *running, sm_figures *figures) {
    double sums[SM_SUMS] = {0};
    bool measures = sm_measures_fit(run->plan);
    if (measures)
        sm_solver_measure(&run->solver, sums);
    else if (running)
        memcpy(sums, running, sizeof sums);
    bool is_known = !measures && run->plan->method->chooses;
    double totals[] = {is_known ? run->solver.objective : objective_from(run, sums),
                       sums[SM_SUM_MISFIT]};
    sm_run_total(run, totals, SM_COUNT(totals));
    figures->objective = totals[0];
    figures->misfit = totals[1];
    figures->data_energy = run->data_energy;
    figures->has_fit = true;
}

static void measure_change(sm_solver_run *run, sm_figures *figures) {
    sm_solver *solver = &run->solver;
    sm_set(solver, run->previous, SM_AXPY, .a = solver->x, .alpha = -1);
    double energies[] = {pow(sm_norm(solver, run->previous), 2),
                         pow(sm_norm(solver, solver->x), 2)};
    sm_run_total(run, energies, SM_COUNT(energies));
    figures->step_energy = energies[0];
    figures->image_energy = energies[1];
    figures->has_change = true;
}

static void measure_quality(sm_solver_run *run, sm_pool *pool, sm_figures *figures) {
    const sm_problem *problem = run->problem;
    const sm_shape *shape = &problem->matrix->shape;
    const sm_image_survey *whole = &run->plan->inputs.of[SM_REFERENCE]->survey;
    sm_array *image = sm_run_image(run);
    if (!image)
        return;
    int64_t skipped = (problem->part.kept.first - problem->part.solved.first) *
                      sm_layer_length(sm_stack_of(run->plan));
    sm_comparison pair = {.reference = problem->reference + skipped,
                          .image = image->values,
                          .regions = problem->regions ? problem->regions + skipped : NULL,
                          .planes = sm_array_count(image) / sm_plane(shape),
                          .height = shape->image[1],
                          .width = shape->image[0]};
    figures->quality = sm_measure_quality(run->context, pool, &pair, whole->most - whole->least);
    figures->has_quality = true;
    sysmat_array_free(image);
}

sm_figures sm_measure_figures(sm_solver_run *run, sm_pool *pool, const double *running) {
    sm_figures figures = {.distance = sm_run_distance(run)};
    if (run->solver.op && (running || sm_measures_fit(run->plan)))
        measure_fit(run, running, &figures);
    if (run->previous.memory)
        measure_change(run, &figures);
    if (run->problem->reference)
        measure_quality(run, pool, &figures);
    return figures;
}

void sm_add_figures(sm_context *context, sm_pool *pool, sm_figures *sum, const sm_figures *part) {
    sum->has_fit |= part->has_fit;
    sum->has_change |= part->has_change;
    sum->has_quality |= part->has_quality;
    sum->objective += part->objective;
    sum->misfit += part->misfit;
    sum->distance = fmax(sum->distance, part->distance);
    sum->data_energy += part->data_energy;
    sum->step_energy += part->step_energy;
    sum->image_energy += part->image_energy;
    if (part->has_quality)
        sm_add_quality(context, pool, &sum->quality, &part->quality);
}

/* The root of a ratio of energies; 0 if the first is. */
static double share_of(double energy, double whole) {
    return energy > 0 ? sqrt(energy / whole) : 0;
}

void sm_print_figures(sm_context *context, const sm_plan *plan, const sm_figures *figures,
                      cJSON *object) {
    if (figures->has_fit)
        sm_json_number(context, object, "objective", figures->objective);
    if (figures->has_fit && !plan->events)
        sm_json_number(context, object, "residual",
                       share_of(figures->misfit, figures->data_energy));
    if (figures->has_change)
        sm_json_number(context, object, "change",
                       share_of(figures->step_energy, figures->image_energy));
    if (isfinite(figures->distance))
        sm_json_number(context, object, "distance", figures->distance);
    if (figures->has_quality)
        sm_print_quality(context, &figures->quality, object);
}
