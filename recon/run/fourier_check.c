#include "recon/run/fourier_check.h"

#include "recon/system/operand.h"
#include "sysmat/matrix/expression.h"

/* The limits were set on random small scans, at about where the models' images get 2% apart. */
#define MOST_ROUGH 0.28
#define MOST_BARELY_SEEN 0.012
#define MOST_GRAZED 0.025
#define MOST_COUNTS_IN_RINGING 0.002
#define MOST_BINS_IN_RINGING 0.2
#define LEAST_PIXEL 0.15 /* in bins */

/* A little above what the operator's guards take for ringing: shares of a view's peak, of the
 * greatest sensitivity, and of one view's sensitivity. */
#define FAINT_PROJECTION 3e-3f
#define FAINT_SENSITIVITY 0.01f
#define FAINT_VIEW 0.3f
/* A pixel that only one subset barely sees is mostly set right by the others. */
#define SHARE_OF_A_SUBSET 0.01

extern const sm_method sm_sart, sm_sirt, sm_asd_pocs;

static bool applies(const sm_plan *plan) {
    const sm_method *method = plan->method;
    return method->iterate && !method->needs_host_rows && sm_has_fourier_part(&plan->matrix);
}

static void add_roughness(const sm_solver_run *run, const float *x, sm_fourier_signs *signs) {
    const int64_t columns = run->solver.size[0], rows = run->solver.size[1];
    const int64_t lines = (int64_t)run->solver.op->image_length / columns;
    double image = 0, rough = 0;
#pragma omp parallel for reduction(+ : image, rough) num_threads(sm_threads(run->context))
    for (int64_t line = 0; line < lines; line++) {
        const float *at = x + line * columns;
#pragma omp simd reduction(+ : image)
        for (int64_t i = 0; i < columns; i++)
            image += (double)at[i] * at[i];
        if (line % rows == 0 || line % rows == rows - 1)
            continue;
#pragma omp simd reduction(+ : rough)
        for (int64_t i = 1; i < columns - 1; i++) {
            double apart = at[i] - (at[i - 1] + at[i + 1] + at[i - columns] + at[i + columns]) / 4;
            rough += apart * apart;
        }
    }
    signs->image += image;
    signs->rough += rough;
}

static float peak_of(const sm_solver_run *run, const float *image) {
    float peak = 0;
#pragma omp parallel for simd reduction(max : peak) num_threads(sm_threads(run->context))
    for (size_t i = 0; i < run->solver.op->image_length; i++)
        peak = sm_larger(fabsf(image[i]), peak);
    return peak;
}

/* The pixels that are just seen by so many views stand for as many beside them that are taken for
 * unseen. Returns their sum of squares. */
static double barely_seen_by(const sm_solver_run *run, const float *sensitivity, double views,
                             const float *x) {
    const float faint = peak_of(run, sensitivity) * (FAINT_SENSITIVITY + FAINT_VIEW / (float)views);
    double sum = 0;
#pragma omp parallel for simd reduction(+ : sum) num_threads(sm_threads(run->context))
    for (size_t i = 0; i < run->solver.op->image_length; i++)
        sum += sensitivity[i] > 0 && sensitivity[i] < faint ? (double)x[i] * x[i] : 0;
    return sum;
}

/* A ray that was left out is 0, as one that misses is, but lies beside one that is not. */
static bool is_beside_a_value(const float *values, int64_t bins, int64_t at) {
    const int64_t bin = at % bins;
    return (bin > 0 && values[at - 1] != 0) || (bin + 1 < bins && values[at + 1] != 0);
}

/* SART gives a ray its full say however little of the image it meets, and the fourier model leaves
 * out those that it cannot tell from a miss. Each
 * would have moved a pixel by its residual over `sensitivity` in every iteration, until the other
 * rays pulled as hard, after about as many iterations as the image is wide. */
static void add_grazing_rays(const sm_solver_run *run, const float *weights, double sensitivity,
                             sm_fourier_signs *signs) {
    const sm_solver *solver = &run->solver;
    const sm_problem *problem = run->problem;
    const int64_t first = run->first * solver->bins, count = run->slices * solver->bins;
    const int64_t bins = SM_MAX(problem->matrix->shape.bins, 1);
    double sum = 0;
#pragma omp parallel for reduction(+ : sum) num_threads(sm_threads(run->context))
    for (int64_t i = 0; i < count; i++) {
        if (weights[i] != 0 || !is_beside_a_value(weights, bins, i))
            continue;
        float additive = problem->additive ? problem->additive[first + i] : 0;
        double residual = sm_counted(problem->data[first + i] - additive);
        sum += residual * residual;
    }
    if (solver->shares_rows)
        sum *= sm_ranks(run->context);
    double gain = sensitivity > 0 ? SM_MIN(solver->iteration, solver->size[0]) / sensitivity : 0;
    signs->grazed += gain * gain * sum;
}

static void add_counts(const sm_solver_run *run, const float *expected, sm_fourier_signs *signs) {
    const float *data = run->problem->data + run->first * run->solver.bins;
    const int64_t bins = SM_MAX(run->problem->matrix->shape.bins, 1);
    const int64_t lines = run->slices * run->solver.bins / bins;
    double counts = 0, faint_counts = 0, filled = 0, faint = 0;
#pragma omp parallel for reduction(+ : counts, faint_counts, filled, faint)                        \
    num_threads(sm_threads(run->context))
    for (int64_t line = 0; line < lines; line++) {
        float peak = 0;
        for (int64_t i = line * bins; i < (line + 1) * bins; i++)
            peak = sm_larger(expected[i], peak);
        for (int64_t i = line * bins; i < (line + 1) * bins; i++) {
            if (!(data[i] > 0) || (expected[i] == 0 && !is_beside_a_value(expected, bins, i)))
                continue;
            counts += data[i];
            filled++;
            if (expected[i] < FAINT_PROJECTION * peak) {
                faint_counts += data[i];
                faint++;
            }
        }
    }
    signs->counts += counts;
    signs->counts_in_ringing += faint_counts;
    signs->bins_with_counts += filled;
    signs->bins_in_ringing += faint;
}

/* Returns the greatest sensitivity. */
static float add_signs_of_image(sm_solver_run *run, sm_fourier_signs *signs) {
    sm_solver *solver = &run->solver;
    sm_vector_ops *vector_ops = solver->vector_ops;
    const double views = run->problem->matrix->shape.views;
    sm_pool scratch = {0};
    float *x = sm_new(run->context, &scratch, solver->op->image_length, float);
    float *sensitivity = sm_new(run->context, &scratch, solver->op->image_length, float);
    float peak = 0;
    if (x && sensitivity) {
        vector_ops->read(vector_ops, solver->x, x);
        add_roughness(run, x, signs);
        vector_ops->read(vector_ops, solver->total_sensitivity, sensitivity);
        peak = peak_of(run, sensitivity);
        signs->barely_seen += barely_seen_by(run, sensitivity, views / solver->subsets, x);
        const bool divides_by_subsets = solver->subsets > 1 && !solver->method->chooses;
        for (int k = 0; divides_by_subsets && k < solver->subsets; k++) {
            vector_ops->read(vector_ops, solver->sensitivity[k], sensitivity);
            signs->barely_seen +=
                SHARE_OF_A_SUBSET * barely_seen_by(run, sensitivity, views / solver->subsets, x);
        }
    }
    sm_pool_free(&scratch);
    return peak;
}

void sm_add_fourier_signs(sm_solver_run *run, sm_fourier_signs *signs) {
    sm_solver *solver = &run->solver;
    const sm_method *method = solver->method;
    if (!applies(run->plan) || !run->problem->data || solver->iteration == 0 ||
        !sm_ranks_agree(run->context))
        return;
    const float sensitivity = add_signs_of_image(run, signs);
    const bool has_row_sums = method == &sm_sart || method == &sm_sirt || method == &sm_asd_pocs;
    if (!has_row_sums && !method->is_em)
        return;
    sm_vector rows = solver->work_data;
    if (method->is_em) {
        sm_pass pass = sm_data_pass(solver, SM_RULE_DATA);
        pass.back = (sm_vector){0};
        pass.expected = rows = sm_data_vector(solver);
        for (int k = 0; k < solver->subsets; k++)
            sm_run(solver, k, pass);
    }
    sm_pool scratch = {0};
    float *values = sm_new(run->context, &scratch, run->slices * solver->bins, float);
    if (values) {
        solver->op->get_data(solver->op, rows, values);
        if (has_row_sums)
            add_grazing_rays(run, values, sensitivity / (float)solver->subsets, signs);
        else
            add_counts(run, values, signs);
    }
    sm_pool_free(&scratch);
}

static bool has_tiny_pixels(const sm_matrix *matrix) {
    const sm_expression *expression = matrix->expression;
    for (int i = 0; expression && i < expression->count; i++)
        if (has_tiny_pixels(&expression->parts[i]))
            return true;
    if (!sm_scan_is_fourier(matrix->scan))
        return false;
    const sm_shape *shape = &matrix->scan->shape;
    const double *step = matrix->scan->tables.views[0].bin_step;
    return fmax(shape->pixel[0], shape->pixel[1]) < LEAST_PIXEL * hypot(step[0], step[1]);
}

/* NULL if there is none. */
static const char *likely_cause(const sm_plan *plan, const sm_fourier_signs *signs) {
    const double size = sqrt(signs->image);
    if (has_tiny_pixels(&plan->matrix))
        return "the pixels are far smaller than the bins";
    if (signs->counts_in_ringing > MOST_COUNTS_IN_RINGING * signs->counts ||
        signs->bins_in_ringing > MOST_BINS_IN_RINGING * signs->bins_with_counts)
        return "counts lie where the projections are lost in its ringing, as beside a hot spot or "
               "outside a mask";
    if (sqrt(signs->grazed) > MOST_GRAZED * size)
        return "it leaves out rays that graze the mask or the grid, and those hold much noise or "
               "some of the object";
    if (sqrt(signs->barely_seen) > MOST_BARELY_SEEN * size)
        return "some of the object lies in pixels that the scan, or a subset, barely sees";
    /* A method that seeks an optimum has the finer model, with a third of the error. */
    if (sqrt(signs->rough) > (plan->method->chooses ? 3 : 1) * MOST_ROUGH * size)
        return "much of the image is noise or detail of a single pixel, as with few counts";
    return NULL;
}

void sm_judge_fourier_signs(sm_context *context, const sm_plan *plan, sm_fourier_signs signs) {
    if (!applies(plan) || !sm_ranks_agree(context))
        return;
    if (context->communicator)
        context->communicator->sum_doubles((double *)&signs, sizeof signs / sizeof(double));
    const char *cause = likely_cause(plan, &signs);
    if (cause)
        sm_warn(context,
                "the fourier model's image may be over 2%% from the strip model's: %s; use --model "
                "strip, or measure the gap with --check",
                cause);
}
