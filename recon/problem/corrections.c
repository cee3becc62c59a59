#include "recon/problem/corrections.h"

#include "recon/problem/sensitivity.h"
#include "recon/system/projector.h"
#include "solvers/image/overlap.h"
#include "sysmat/geometry/crystal_lines.h"

#include <string.h>

/* The most line integral of mu that a body gives. */
#define THICKEST_TISSUE 8.5

/* Where the weights are path lengths, even a mouse gives more. */
#define THINNEST_BODY 0.05

/* A matrix of probabilities gives line integrals near 0, or has columns that sum to 1 at most. */
static void check_path_lengths(sm_context *context, sm_projector *projector, int slices,
                               double thickest) {
    const sm_shape *shape = &projector->matrix.shape;
    if (thickest == 0 || thickest > 1)
        return;
    sm_pool scratch = {0};
    int64_t rows = sm_rows(shape) * slices, columns = sm_columns(shape) * slices;
    float *ones = sm_new(context, &scratch, rows, float);
    float *sums = sm_new(context, &scratch, columns, float), most = 0;
    for (int64_t i = 0; ones && i < rows; i++)
        ones[i] = 1;
    if (sums && sm_backproject(context, projector, ones, sums)) {
        for (int64_t i = 0; i < columns; i++)
            most = fmaxf(most, sums[i]);
        if (thickest < THINNEST_BODY || most < 1.05)
            sm_warn(context,
                    "with this --mu-map at least %.3g of the photons survive on every line. It "
                    "needs weights that are path lengths, and those of %s look like "
                    "probabilities; give each line's survival as --attenuation",
                    exp(-thickest), projector->matrix.name);
    }
    sm_pool_free(&scratch);
}

/* exp(-A mu), with true path lengths whatever scaling the matrix has for emission. */
static float *attenuation_from_map(sm_context *context, sm_pool *pool, const sm_inputs *inputs,
                                   const float *map, sm_task task, bool is_list_mode) {
    sm_matrix plain;
    memcpy(&plain, task.matrix, sizeof plain);
    plain.normalizes_columns = false;
    plain.factors = (sm_factors){0};
    plain.shape.times = 0;
    task.matrix = &plain;
    /* A geometry that was opened for a direct method has no stored weights. */
    if (plain.scan && plain.block_count == 0 && !sm_scan_stores_nothing(plain.scan))
        sm_fill(task.backend.on_the_fly, true, SM_FROM_OTHERS);
    int64_t count = sm_rows(&plain.shape) * task.slices;
    float *factors = sm_new(context, pool, count, float);
    sm_projector *projector = is_list_mode ? NULL : sm_open_projector(context, task, NULL);
    if (is_list_mode)
        sm_project_once(context, task, map, factors);
    else
        sm_project(context, projector, map, factors);
    if (!factors || !sm_ok(context)) {
        sm_close_projector(projector);
        return NULL;
    }
    const sm_scan *scan = plain.scan;
    double unit = inputs->mu_unit, thickest = 0;
#pragma omp parallel for reduction(max : thickest) num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++) {
        double lines =
            scan && scan->shape.is_pet
                ? sm_lines_summed(scan, sm_bin_of(&scan->shape, i % sm_rows(&scan->shape)).row)
                : 1;
        thickest = fmax(thickest, factors[i] * unit / lines);
        factors[i] = expf((float)(-factors[i] * unit / lines));
    }
    if (!scan && projector)
        check_path_lengths(context, projector, task.slices, thickest);
    sm_close_projector(projector);
    if (thickest > THICKEST_TISSUE && inputs->of[SM_MU_MAP]->per == SM_PER_OWN_LENGTH &&
        !plain.shape.is_pet)
        sm_warn(context,
                "with this --mu-map only %.2g of the photons survive on some lines, which tissue "
                "cannot do; give it per unit of the pixel size",
                exp(-thickest));
    return factors;
}

static void check_attenuation(sm_context *context, const float *attenuation, int64_t count) {
    int64_t above_one = 0;
    for (int64_t i = 0; i < count; i++)
        above_one += attenuation[i] > 1.05f;
    if (above_one > count / 10)
        sm_warn(context,
                "many --attenuation values are above 1; it takes the fraction of photons that "
                "survive, which is 1 over a correction factor");
}

/* In place of the first. Either may be NULL, for ones. */
static float *multiply(sm_context *context, float *a, float *b, int64_t count) {
    if (!a || !b)
        return a ? a : b;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++)
        a[i] *= b[i];
    return a;
}

/* `efficiency`, unless it is NULL, gets n by itself, for one time bin. */
static float *combine(sm_context *context, sm_pool *pool, const sm_inputs *inputs,
                      const sm_part_arrays *arrays, sm_task task, bool is_list_mode,
                      const float **efficiency) {
    const sm_shape *shape = &task.matrix->shape;
    int64_t rows = sm_rows(shape), count = rows * task.slices;
    float *pairs = inputs->efficiencies ? sm_new(context, pool, count, float) : NULL;
    for (int slice = 0; pairs && slice < task.slices; slice++)
        sm_pair_values(context, task.matrix->scan, inputs->efficiencies, pairs + slice * rows);
    float *normalization =
        multiply(context, pairs, sm_part_values(arrays, SM_NORMALIZATION), count);

    sm_pool scratch = {0};
    const bool keeps_attenuation = efficiency || !normalization;
    float *attenuation = sm_part_values(arrays, SM_ATTENUATION);
    if (attenuation)
        check_attenuation(context, attenuation, count);
    else if (arrays->of[SM_MU_MAP])
        attenuation = attenuation_from_map(context, keeps_attenuation ? pool : &scratch, inputs,
                                           sm_part_values(arrays, SM_MU_MAP), task, is_list_mode);
    float *lines = keeps_attenuation ? multiply(context, attenuation, normalization, count)
                                     : multiply(context, normalization, attenuation, count);
    if (efficiency)
        *efficiency = normalization;
    sm_pool_free(&scratch);
    if (!lines || shape->times <= 1)
        return lines;

    /* A line's factors are the same for all of its time bins. */
    float *bins = sm_new(context, pool, shape->times * count, float);
    for (int64_t set = 0; bins && set < (int64_t)task.slices * shape->times; set++)
        memcpy(bins + set * rows, lines + set / shape->times * rows, (size_t)rows * sizeof *lines);
    return bins;
}

float *sm_line_factors(sm_context *context, sm_pool *pool, const sm_inputs *inputs,
                       const sm_part_arrays *arrays, sm_task task) {
    return combine(context, pool, inputs, arrays, task, false, NULL);
}

float *sm_factors_of_problem(sm_problem *problem) {
    const sm_plan *plan = problem->plan;
    return combine(problem->context, &problem->pool, &plan->inputs, &problem->arrays,
                   sm_plain_task(problem->matrix, plan->backend, problem->slices),
                   plan->events != NULL, plan->simulates_scatter ? &problem->efficiency : NULL);
}

const float *sm_map_to_check(const sm_problem *problem) {
    const sm_matrix *matrix = problem->matrix;
    if (sm_scan_is_spect(matrix->scan))
        return matrix->mu;
    return matrix->scan && matrix->shape.is_pet ? sm_part_values(&problem->arrays, SM_MU_MAP)
                                                : NULL;
}

void sm_check_map_against_bins(const sm_problem *problem) {
    const float *map = sm_map_to_check(problem);
    if (!map)
        return;
    const sm_shape *shape = &problem->matrix->shape;
    sm_pool scratch = {0};
    sm_line_sample *sample = sm_new(problem->context, &scratch, 1, sm_line_sample);
    if (sample) {
        sm_sample_bins(problem->context, problem->matrix->scan, problem->data, sm_data_count(shape),
                       sample);
        sm_check_overlap(problem->context, shape, map, sample);
    }
    sm_pool_free(&scratch);
}
