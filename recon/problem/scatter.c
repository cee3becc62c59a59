#include "recon/problem/scatter.h"

#include "io/arrays.h"
#include "sysmat/matrix/fit.h"

#include <string.h>

static const float *map_of(const sm_problem *problem, int slice) {
    return sm_part_values(&problem->arrays, SM_MU_MAP) +
           slice * sm_columns(&problem->matrix->shape);
}

sm_scatter_estimator *sm_scatter_estimator_of(const sm_problem *problem, sm_pool *pool, int slice) {
    const sm_plan *plan = problem->plan;
    const sm_scattering_body body = {.shape = &problem->matrix->shape,
                                     .values = map_of(problem, slice),
                                     .unit = plan->inputs.mu_unit};
    return sm_new_scatter_estimator(problem->context, pool, problem->matrix->scan, body,
                                    plan->energy_window, plan->backend.isa);
}

sm_label sm_scatter_label(const sm_problem *problem, int slice) {
    const sm_plan *plan = problem->plan;
    const int64_t index = plan->events ? problem->part.volume : problem->part.solved.first + slice;
    sm_label label = {""};
    if (plan->meaning.frame_count > 1)
        sm_snprintf(label.text, sizeof label.text,
                    "the frame from %.10g s: ", plan->meaning.frames[index].start);
    else if (sm_is_batch_of_volumes(sm_stack_of(plan)))
        sm_snprintf(label.text, sizeof label.text, "volume %" PRId64 ": ", index);
    return label;
}

sm_array *sm_new_saved_scatter(const sm_problem *problem) {
    const sm_plan *plan = problem->plan;
    if (!plan->scatter_path || sm_rank(problem->context) > 0)
        return NULL;
    const bool is_batch = sm_is_batch_of_volumes(sm_stack_of(plan));
    return sm_new_data(problem->context, problem->matrix, is_batch ? problem->slices : 0);
}

bool sm_save_scatter(const sm_problem *problem, sm_array *saved) {
    if (saved && sm_ok(problem->context))
        sm_write_array(problem->context, saved, problem->plan->scatter_path);
    sysmat_array_free(saved);
    return sm_ok(problem->context);
}

static void add_to_slice(sm_problem *problem, sm_scatter_estimator *estimator, int slice,
                         sm_array *saved) {
    sm_context *context = problem->context;
    const sm_shape *shape = &problem->matrix->shape;
    const int64_t first = slice * sm_data_count(shape);
    sm_pool scratch = {0};
    const sm_row_weights lines = {
        .of_row = problem->efficiency ? problem->efficiency + slice * sm_rows(shape) : NULL,
        .of_sinogram = sm_lines_of_sinograms(context, &scratch, problem->matrix->scan)};
    sm_cell_sums *sums = sm_tally_rows(context, &scratch, &estimator->cells,
                                       (sm_measured_rows){.factor = problem->factor + first,
                                                          .lines = lines,
                                                          .data = problem->data + first,
                                                          .additive = problem->additive + first,
                                                          .times = SM_MAX(shape->times, 1)});
    if (sums) {
        sm_fold_tallies(context, &estimator->cells, sums);
        const sm_label label = sm_scatter_label(problem, slice);
        const sm_time_bins times = sm_time_bins_of(problem->matrix);
        sm_scatter_request request = {.sums = sums, .wanted = times, .label = label.text};
        if (times.count > 0)
            request.measured = (sm_time_bins){
                .count = 1, .width = times.count * times.width, .sigma = times.sigma};
        sm_scatter_estimate estimate = {0};
        if (sm_estimate_scatter(context, &scratch, estimator, request, &estimate) &&
            sm_add_scatter(context, &estimate.wanted, lines, problem->additive + first) && saved)
            sm_add_scatter(context, &estimate.wanted, lines, saved->values + first);
        problem->scatter_fractions[slice] = estimate.fraction;
    }
    sm_pool_free(&scratch);
}

bool sm_add_scatter_to_bins(sm_problem *problem) {
    sm_context *context = problem->context;
    const sm_shape *shape = &problem->matrix->shape;
    const int64_t count = sm_data_count(shape) * problem->slices;
    if (!problem->additive)
        problem->additive = sm_new(context, &problem->pool, count, float);
    problem->scatter_fractions = sm_new(context, &problem->pool, problem->slices, double);
    sm_array *saved = sm_new_saved_scatter(problem);
    sm_pool scratch = {0};
    sm_scatter_estimator *estimator = NULL;
    for (int slice = 0; slice < problem->slices && sm_ok(context); slice++) {
        if (slice == 0 || memcmp(map_of(problem, slice), map_of(problem, slice - 1),
                                 (size_t)sm_columns(shape) * sizeof(float)) != 0) {
            sm_pool_free(&scratch);
            estimator = sm_scatter_estimator_of(problem, &scratch, slice);
        }
        if (estimator)
            add_to_slice(problem, estimator, slice, saved);
    }
    sm_pool_free(&scratch);
    return sm_save_scatter(problem, saved);
}
