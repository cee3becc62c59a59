#include "recon/problem/fingerprint.h"

#include "sysmat/base/hash.h"
#include "sysmat/base/random.h"
#include "sysmat/matrix/expression.h"

#include <float.h>
#include <string.h>

static double or_unset(double value) {
    return isnan(value) ? INFINITY : value;
}

/* In the order, and with the marks for "none" and "auto", that checkpoints have always had. */
static uint64_t hash_settings(uint64_t hash, const sm_plan *plan) {
    const sm_method_settings *settings = &plan->settings;
    const double values[] = {
        plan->algorithm.value,
        plan->has_default_auto_subsets ? INFINITY : sm_peek(settings->subsets, INFINITY),
        sm_peek(settings->subset_scheme, -1),
        sm_peek(settings->seed, INFINITY),
        sm_peek(settings->relax, INFINITY),
        sm_peek(settings->relax_decay, INFINITY),
        sm_is_unbounded(settings) ? -INFINITY : sm_peek(settings->min, INFINITY),
        sm_peek(settings->max, INFINITY),
        sm_peek(settings->prior, -1),
        sm_peek(settings->beta, INFINITY),
        sm_peek(settings->gamma, INFINITY),
        sm_peek(settings->tv_steps, INFINITY),
        sm_peek(settings->tv_alpha, INFINITY),
        sm_peek(settings->tv_residual, INFINITY),
        sm_is_stated(plan->backend.backprojector) ? plan->backend.backprojector.value : -1,
        or_unset(plan->tof_fwhm.value)};
    for (int i = 0; i < SM_COUNT(values); i++)
        hash = sm_fingerprint(hash, &values[i], sizeof values[i]);
    return hash;
}

static uint64_t hash_prior_matrix(uint64_t hash, const sm_sparse *rows) {
    if (rows->lists == 0)
        return hash;
    hash = sm_fingerprint(hash, rows->starts, (size_t)rows->lists * sizeof *rows->starts);
    hash = sm_fingerprint(hash, rows->indices, (size_t)rows->entries * sizeof *rows->indices);
    return sm_fingerprint(hash, rows->weights, (size_t)rows->entries * sizeof *rows->weights);
}

/* The slabs that a checkpoint lacks begin at the start image, so that must be the same too. */
static uint64_t hash_start(uint64_t hash, const sm_problem *problem) {
    const sm_start *start = &problem->plan->start;
    hash = sm_fingerprint(hash + (uint64_t)start->kind, &start->value, sizeof start->value);
    if (!problem->start)
        return hash;
    int64_t count = sm_columns(&problem->matrix->shape) * problem->slices;
    return sm_fingerprint(hash, problem->start, (size_t)count * sizeof(float));
}

/* Of how a matrix is made of others. The weights of imported parts are in its sketch. */
static uint64_t hash_expression(uint64_t hash, const sm_matrix *matrix) {
    const sm_expression *self = matrix->expression;
    size_t rows = (size_t)sm_data_count(&matrix->shape),
           columns = (size_t)sm_columns(&matrix->shape);
    const double values[] = {(double)rows,
                             (double)columns,
                             matrix->normalizes_columns,
                             matrix->factors.blur[0],
                             matrix->factors.blur[1],
                             matrix->factors.blur[2]};
    hash = sm_fingerprint(hash, values, sizeof values);
    for (int i = 0; i < matrix->recipe.count; i++)
        hash = sm_fingerprint(hash, matrix->recipe.pairs[i][1], strlen(matrix->recipe.pairs[i][1]));
    if (matrix->mu)
        hash = sm_fingerprint(hash, matrix->mu, columns * sizeof(float));
    if (!self)
        return hash;
    hash = sm_fingerprint(hash + (uint64_t)self->kind, &self->factor, sizeof self->factor);
    if (self->row_factors)
        hash = sm_fingerprint(hash, self->row_factors, rows * sizeof(float));
    if (self->column_factors)
        hash = sm_fingerprint(hash + 1, self->column_factors, columns * sizeof(float));
    for (int i = 0; i < self->count; i++)
        hash = hash_expression(hash, &self->parts[i]);
    return hash;
}

/* Some arrays come from a small solve of their own, so their last bits depend on the kernels. They
 * are known by a sketch, and not by a hash. */
static bool is_estimated(const sm_problem *problem, const float *array) {
    const sm_plan *plan = problem->plan;
    if (!array || problem->events || !problem->matrix->scan)
        return false;
    if (array == problem->data)
        return plan->inputs.route.preparation.models_outside;
    return array == problem->additive && plan->simulates_scatter;
}

/* Of all that shapes the iterates. The matrix is known by its recipe, or by its size if imported,
 * so that a run can go on with another layout or back end. */
static uint64_t fingerprint(const sm_problem *problem) {
    const sm_method_settings *settings = &problem->plan->settings;
    const sm_matrix *matrix = problem->matrix;
    int64_t sizes[] = {sm_data_count(&matrix->shape),
                       sm_columns(&matrix->shape),
                       problem->slices,
                       matrix->normalizes_columns,
                       problem->events ? problem->events->count : 0,
                       matrix->scan ? 0 : matrix->nonzeros};
    uint64_t hash = sm_fingerprint(0, sizes, sizeof sizes);
    hash = hash_settings(hash, problem->plan);
    /* Those that the first release lacked count only where they are given. */
    const sm_setting later[] = {settings->delta, settings->sharpness, settings->noise};
    for (int i = 0; i < SM_COUNT(later); i++)
        if (later[i].is_given)
            hash = sm_fingerprint(hash + (uint64_t)i, later[i].values, sizeof(double));
    for (int i = 0; i < matrix->recipe.count; i++) {
        const char *key = matrix->recipe.pairs[i][0], *value = matrix->recipe.pairs[i][1];
        /* A scan's pwls may take the fourier model where it once took the strip model. */
        if (strcmp(key, "model") == 0 && sm_scan_is_fourier(matrix->scan) &&
            problem->plan->method->chooses)
            value = "strip";
        /* These two change no weight, and a header now gives them where it once did not. */
        if (strcmp(key, "patient-position") != 0 && strcmp(key, "scanner-axes") != 0)
            hash = sm_fingerprint(hash, value, strlen(value));
    }
    const float *arrays[] = {problem->data, problem->factor, problem->additive, problem->mask,
                             problem->weights};
    for (int i = 0; i < SM_COUNT(arrays); i++)
        if (arrays[i] && !is_estimated(problem, arrays[i]))
            hash = sm_fingerprint(hash, arrays[i],
                                  (size_t)(sizes[i == 3] * problem->slices) * sizeof(float));
    /* The scatter of events is in none of those arrays. */
    if (problem->events && problem->plan->simulates_scatter)
        hash = sm_fingerprint(hash + 2, &problem->plan->energy_window, sizeof(sm_energy_window));
    if (problem->guide)
        hash = sm_fingerprint(hash + 1, problem->guide,
                              (size_t)(sizes[1] * problem->slices) * sizeof(float));
    if (matrix->expression)
        hash = hash_expression(hash, matrix);
    if (problem->plan->subset_of_row)
        hash =
            sm_fingerprint(hash, problem->plan->subset_of_row, (size_t)sizes[0] * sizeof(int32_t));
    if (problem->plan->parts.count > 1)
        hash = hash_start(hash, problem);
    return hash_prior_matrix(hash, &problem->plan->prior_matrix);
}

/* Whether a checkpoint depends on an imported matrix's views. For --subsets auto, that is from the
 * count of views at which earlier releases took several. */
static bool counts_views(const sm_plan *plan) {
    if (plan->has_auto_subsets)
        return plan->matrix.shape.views >= (plan->method->chooses ? 4 : 16);
    return sm_peek(plan->settings.subsets, 1) > 1;
}

static uint64_t digest(const sm_problem *problem) {
    const sm_matrix *matrix = problem->matrix;
    if (problem->events)
        return problem->events_digest;
    if (matrix->scan)
        return 0;
    return counts_views(problem->plan) ? (uint64_t)matrix->shape.views : 1;
}

typedef struct {
    const sm_matrix *matrix;
    double (*sums)[SM_CHECKPOINT_SKETCHES + 1]; /* for each block; the last is of squares */
} sketching;

static void add_to_sketch(double *sums, uint64_t place, double value) {
    uint64_t bits = sm_scramble(place);
    for (int k = 0; k < SM_CHECKPOINT_SKETCHES; k++)
        sums[k] += value * ((double)(bits >> 16 * k & 0xffff) / 32768 - 1);
    sums[SM_CHECKPOINT_SKETCHES] += value * value;
}

static void sketch_block(sm_context *context, void *user, int64_t block, sm_reader *reader) {
    (void)context;
    const sketching *job = user;
    const sm_matrix *matrix = job->matrix;
    const sm_sparse *rows = &reader->rows;
    double sums[SM_CHECKPOINT_SKETCHES + 1] = {0};
    for (int32_t row = 0; row < rows->lists; row++) {
        for (int lane = 0; lane < matrix->fold.lanes; lane++) {
            int64_t target =
                sm_fold_target(&matrix->fold, matrix->blocks[block].first_row + row, lane, 0);
            for (int32_t i = rows->starts[row]; target >= 0 && i < rows->starts[row + 1]; i++) {
                int32_t column =
                    sm_fold_column(&matrix->fold, &matrix->shape, rows->indices[i], lane, 0);
                add_to_sketch(sums, (uint64_t)target << 32 | (uint32_t)column,
                              sm_row_scale(matrix, target) * rows->weights[i]);
            }
        }
    }
    memcpy(job->sums[block], sums, sizeof sums);
}

/* Folding moves weights by a rounding, so a hash would not do. Sums with random factors do. */
static void sketch(sm_context *context, const sm_matrix *matrix, sm_checkpoint *state) {
    sm_pool scratch = {0};
    sketching job = {matrix,
                     sm_allocate(context, &scratch, (size_t)matrix->block_count, sizeof *job.sums)};
    double squares = 0;
    if (job.sums && sm_visit_blocks(context, matrix, "identifying", sketch_block, &job)) {
        for (int64_t block = 0; block < matrix->block_count; block++) {
            for (int k = 0; k < SM_CHECKPOINT_SKETCHES; k++)
                state->sketches[k] += job.sums[block][k];
            squares += job.sums[block][SM_CHECKPOINT_SKETCHES];
        }
    }
    state->sketch_tolerance = sqrt(squares) * (matrix->is_rounded ? 1e-4 : 5e-7);
    sm_pool_free(&scratch);
}

/* For an array whose bits depend on the back end and the instruction set. */
static void sketch_array(const float *values, int64_t count, sm_checkpoint *state) {
    double sums[SM_CHECKPOINT_SKETCHES + 1] = {0};
    for (int64_t i = 0; i < count; i++)
        if (isfinite(values[i]))
            add_to_sketch(sums, (uint64_t)i, values[i]);
    memcpy(state->sketches, sums, sizeof state->sketches);
    state->sketch_tolerance = fmax(1e-4 * sqrt(sums[SM_CHECKPOINT_SKETCHES]), DBL_MIN);
}

void sm_identify_as_released(const sm_problem *problem, const sm_checkpoint *saved,
                             sm_checkpoint *state) {
    bool is_released = saved->digest != 0 && saved->sketch_tolerance == 0;
    if (!problem->events || !is_released || saved->fingerprint != state->fingerprint)
        return;
    memset(state->sketches, 0, sizeof state->sketches);
    state->digest = sm_fingerprint(problem->events_digest, problem->sensitivity,
                                   (size_t)sm_columns(&problem->matrix->shape) * sizeof(float));
    if (state->digest == saved->digest || problem->plan->inputs.of[SM_SENSITIVITY])
        return;
    state->digest = saved->digest;
    sm_note(problem->context,
            "the checkpoint is from an earlier release, which rounded the sensitivity otherwise; "
            "its scanner, settings and count of events are this run's, but it cannot tell whether "
            "the events and corrections are the same");
}

/* Each imported part counts by a factor of its own, so that two cannot change places unseen. */
static void sketch_parts(sm_context *context, const sm_expression *expression, int *count,
                         sm_checkpoint *state) {
    for (const sm_matrix *part = expression->parts; part < expression->parts + expression->count;
         part++) {
        if (part->expression) {
            sketch_parts(context, part->expression, count, state);
        } else if (!part->scan) {
            sm_checkpoint own = {0};
            sketch(context, part, &own);
            double factor = sqrt(++*count);
            for (int k = 0; k < SM_CHECKPOINT_SKETCHES; k++)
                state->sketches[k] += factor * own.sketches[k];
            state->sketch_tolerance += factor * own.sketch_tolerance;
        }
    }
}

bool sm_identify(const sm_problem *problem, sm_checkpoint *state) {
    *state = (sm_checkpoint){.fingerprint = fingerprint(problem), .digest = digest(problem)};
    if (problem->matrix->expression)
        sketch_parts(problem->context, problem->matrix->expression, &(int){0}, state);
    else if (!problem->matrix->scan)
        sketch(problem->context, problem->matrix, state);
    const sm_shape *shape = &problem->matrix->shape;
    if (problem->events)
        sketch_array(problem->sensitivity, sm_columns(shape), state);
    else if (is_estimated(problem, problem->data))
        sketch_array(problem->data, sm_data_count(shape) * problem->slices, state);
    else if (is_estimated(problem, problem->additive))
        sketch_array(problem->additive, sm_data_count(shape) * problem->slices, state);
    return sm_ok(problem->context);
}

bool sm_compare_problems(const sm_problem *problem) {
    sm_context *context = problem->context;
    return context->communicator
               ? sm_ranks_compare(context, sm_ok(context) ? fingerprint(problem) : 0,
                                  "have read different data or matrices")
               : sm_ok(context);
}
