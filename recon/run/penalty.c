#include "recon/run/penalty.h"

#include "io/list_mode/events.h"
#include "solvers/iterative/discrepancy.h"
#include "solvers/iterative/strength.h"
#include "sysmat/base/random.h"

#include <stdlib.h>

/* How many times brighter or fainter than the evidence a slice may be. The ends of an object fade.
 */
#define BRIGHTER 10
#define FAINTER 100
/* Shares of a slice's energy that are no noise. Air is faint too, so a faint object must be clear.
 */
#define SOME_OBJECT 0.1
#define CLEAR_OBJECT 0.8

/* The frame that has the median count, of those that have any. */
static int typical_frame(const sm_events *events) {
    const int count = sm_count_event_frames(events);
    int best = 0, least_imbalance = INT32_MAX;
    for (int frame = 0; frame < count; frame++) {
        const int64_t own = sm_frame_of_events(events, frame).prompts;
        int imbalance = 0;
        for (int other = 0; other < count; other++) {
            const int64_t its = sm_frame_of_events(events, other).prompts;
            if (its > 0)
                imbalance += (its > own) - (its < own);
        }
        if (own > 0 && abs(imbalance) < least_imbalance) {
            least_imbalance = abs(imbalance);
            best = frame;
        }
    }
    return best;
}

sm_part sm_evidence_part(const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    sm_part part = sm_whole_part(stack);
    if (plan->events)
        part.volume = typical_frame(plan->events);
    if (stack->is_volume)
        return part;
    part.solved = part.kept = plan->evidence;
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

static double unmasked_share(const float *mask, int64_t count) {
    int64_t kept = 0;
    for (int64_t i = 0; mask && i < count; i++)
        kept += mask[i] != 0;
    return mask ? (double)kept / (double)count : 1;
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
                            .unmasked_share = unmasked_share(
                                from_slice(problem->mask, first, columns), slices * columns),
                            .prior_diagonal = prior_diagonal(&plan->prior_matrix, columns)};
    sm_penalty penalty =
        sm_settle_penalty(problem->context, plan->method, &plan->settings, &evidence);
    sm_pool_free(&scratch);
    return penalty;
}

/* Mean products of a slice's bins, less the additive term. Noise adds nothing to the second. */
typedef struct {
    double own, with_next;
} products;

static products products_of(const sm_problem *problem, int64_t slice) {
    enum { MOST_BINS = 1 << 14 };
    int64_t rows = sm_data_count(&problem->matrix->shape), count = 0;
    const float *data = from_slice(problem->data, slice, rows);
    const float *additive = from_slice(problem->additive, slice, rows);
    products sum = {0};
    for (int64_t k = 0; k < SM_MIN(rows - 1, MOST_BINS); k++) {
        int64_t i = k;
        if (rows > MOST_BINS)
            i = (int64_t)(sm_scramble((uint64_t)k) % (uint64_t)(rows - 1));
        double own = data[i] - (additive ? additive[i] : 0);
        double next = data[i + 1] - (additive ? additive[i + 1] : 0);
        if (isnan(own + next))
            continue;
        sum.own += own * own;
        sum.with_next += own * next;
        count++;
    }
    return count ? (products){sum.own / (double)count, sum.with_next / (double)count} : sum;
}

double sm_evidence_energy(const sm_problem *problem) {
    sm_part part = sm_evidence_part(problem->plan);
    int64_t first = part.solved.first - problem->part.solved.first;
    double greatest = 0;
    if (!problem->data || sm_stack_of(problem->plan)->is_volume)
        return 0;
    for (int slice = 0; slice < sm_slices_in(sm_stack_of(problem->plan), part); slice++)
        greatest = fmax(greatest, products_of(problem, first + slice).with_next);
    return greatest;
}

bool sm_warn_of_unlike_slice(const sm_problem *problem, double evidence_energy) {
    if (!problem->data || sm_stack_of(problem->plan)->is_volume)
        return false;
    for (int slice = 0; slice < problem->slices; slice++) {
        products its = products_of(problem, slice);
        bool is_brighter = its.with_next > BRIGHTER * BRIGHTER * evidence_energy &&
                           its.with_next > SOME_OBJECT * its.own;
        bool is_fainter = its.with_next * FAINTER * FAINTER < evidence_energy &&
                          its.with_next > CLEAR_OBJECT * its.own;
        if (!is_brighter && !is_fainter)
            continue;
        sm_warn(problem->context,
                "slice %lld is far %s than the %s, which set the prior for all; solve "
                "it apart with --slices, or give as numbers what such a run prints",
                (long long)problem->part.solved.first + slice, is_brighter ? "brighter" : "fainter",
                problem->matrix->scan ? "middle slices" : "chosen slices");
        return true;
    }
    return false;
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
