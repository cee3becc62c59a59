/* A scanner's object is in the middle of its slices. The right-hand sides of an imported matrix may
 * be times, of which those in the middle hold only noise. */
#include "recon/plan/evidence_slices.h"

#include "solvers/iterative/strength.h"

/* Slices are read so many at a time. */
enum { BATCH = 16 };
/* The middle slices give way to ones with so many times their energy. */
#define MUCH_MORE_ENERGY 100

static sm_interval slices_about(sm_interval wanted, int64_t first) {
    int64_t count = SM_MIN(sm_interval_count(wanted), SM_EVIDENCE_SLICES);
    first = SM_MAX(wanted.first, SM_MIN(first, wanted.end - count));
    return (sm_interval){first, first + count};
}

/* The sum of the squares of each wanted slice's data, in `pool`. */
static double *find_energies(sm_context *context, sm_pool *pool, const sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    const int64_t rows = sm_data_count(&plan->matrix.shape);
    double *energies = sm_new(context, pool, stack->wanted.end, double);
    sm_part part = sm_whole_part(stack);
    for (int64_t first = stack->wanted.first; energies && first < stack->wanted.end;
         first += BATCH) {
        part.solved = part.kept = (sm_interval){first, SM_MIN(first + BATCH, stack->wanted.end)};
        sm_array *data = sm_read_input(context, plan->inputs.of[SM_DATA], stack, part);
        if (!data)
            return NULL;
        for (int64_t slice = first; slice < part.solved.end; slice++) {
            const float *values = data->values + (slice - first) * rows;
            for (int64_t i = 0; i < rows; i++)
                if (isfinite(values[i]))
                    energies[slice] += (double)values[i] * values[i];
        }
        sysmat_array_free(data);
    }
    return energies;
}

static double greatest_in(const double *energies, sm_interval slices) {
    double greatest = 0;
    for (int64_t slice = slices.first; slice < slices.end; slice++)
        greatest = fmax(greatest, energies[slice]);
    return greatest;
}

/* The slice that has as much of the energy before it as after it. */
static int64_t middle_of_signal(const double *energies, sm_interval wanted) {
    double total = 0, before = 0;
    for (int64_t slice = wanted.first; slice < wanted.end; slice++)
        total += energies[slice];
    for (int64_t slice = wanted.first; slice < wanted.end; slice++) {
        before += energies[slice];
        if (2 * before >= total)
            return slice;
    }
    return wanted.first;
}

/* Whether beta or delta may come from the data. */
static bool may_need_evidence(const sm_plan *plan) {
    const sm_method_settings *settings = &plan->settings;
    if (!plan->has_prior)
        return false;
    return isnan(sm_peek(settings->beta, NAN)) ||
           (sm_has_corner(sm_choose_prior(plan->method, settings)) &&
            isnan(sm_peek(settings->delta, NAN)));
}

bool sm_plan_evidence(sm_context *context, sm_plan *plan) {
    const sm_stack *stack = sm_stack_of(plan);
    const sm_interval wanted = stack->wanted;
    const int64_t spare = sm_interval_count(wanted) - SM_EVIDENCE_SLICES;
    plan->evidence = slices_about(wanted, wanted.first + spare / 2);
    if (spare <= 0 || plan->matrix.scan || stack->is_volume || !plan->inputs.of[SM_DATA] ||
        !may_need_evidence(plan))
        return sm_ok(context);
    sm_pool scratch = {0};
    const double *energies = find_energies(context, &scratch, plan);
    if (energies) {
        sm_interval lit =
            slices_about(wanted, middle_of_signal(energies, wanted) - SM_EVIDENCE_SLICES / 2);
        if (greatest_in(energies, lit) > MUCH_MORE_ENERGY * greatest_in(energies, plan->evidence)) {
            plan->evidence = lit;
            sm_note(context,
                    "the middle slices hold little signal, so slices %" PRId64 ":%" PRId64
                    " set the prior for all",
                    lit.first, lit.end);
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
