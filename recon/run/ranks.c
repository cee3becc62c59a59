#include "recon/run/ranks.h"

#include "recon/plan/description.h"
#include "recon/plan/parts.h"
#include "recon/problem/problem_setup.h"

#include <string.h>

const sm_communicator *sm_work_alone(sm_context *context) {
    const sm_communicator *communicator = context->communicator;
    context->communicator = NULL;
    return communicator;
}

/* ---- Inputs ---- */

/* The job's identity holds the inode, size and times of its files. */
static bool have_same_files(sm_context *context, const sm_plan *plan) {
    uint64_t own = sm_identify_job(context, plan).hash, first = own;
    if (sm_ranks_agree(context))
        context->communicator->broadcast(&first, sizeof first, 0);
    return sm_least_of_ranks(context, own != 0 && own == first);
}

static void compare_part(sm_context *context, const sm_plan *plan, sm_part part) {
    sm_part_arrays arrays = {0};
    sm_problem problem;
    const sm_communicator *communicator = sm_work_alone(context);
    sm_read_part(context, &plan->inputs, part, &arrays);
    sm_set_up_problem(context, plan, part, arrays, &(sm_bin_counts){0}, &problem);
    context->communicator = communicator;
    sm_compare_problems(&problem);
    sm_free_problem(&problem);
}

/* Copies, as on each machine's own disk, can only be compared by reading them through. */
bool sm_compare_inputs(sm_context *context, const sm_plan *plan) {
    if (have_same_files(context, plan))
        return sm_ok(context);
    sm_note(context, "the ranks do not have the very same files and flags, so each reads all of "
                     "the data once, to compare them");
    const sm_interval places = sm_places_of_job(plan);
    for (int64_t place = places.first; place < places.end && sm_ok(context);
         place = sm_place_after(plan, place, 1))
        compare_part(context, plan, sm_part_from(plan, place));
    return sm_ok(context);
}

/* ---- Results ---- */

_Static_assert(sizeof(sm_bin_counts) + sizeof(sm_fit_totals) + sizeof(sm_check_totals) ==
                   sizeof(double) * (16 + SM_SUMS),
               "add_totals must add every field of these");

static void add_totals(sm_resume_point *sum, const sm_resume_point *part) {
    sum->bins.all += part->bins.all;
    sum->bins.left_out += part->bins.left_out;
    sum->bins.negative += part->bins.negative;

    sum->fit.parts += part->fit.parts;
    sum->fit.energy += part->fit.energy;
    for (int i = 0; i < SM_SUMS; i++)
        sum->fit.sums[i] += part->fit.sums[i];
    sum->fit.first_misfit += part->fit.first_misfit;
    sum->fit.last_misfit += part->fit.last_misfit;
    sum->fit.count_noise += part->fit.count_noise;
    sum->fit.most_noise += part->fit.most_noise;
    sum->fit.likely_noise += part->fit.likely_noise;
    sum->fit.beside.misfit += part->fit.beside.misfit;
    sum->fit.beside.energy += part->fit.beside.energy;
    sum->fit.beside.noise += part->fit.beside.noise;

    sum->check.parts += part->check.parts;
    sum->check.apart += part->check.apart;
    sum->check.size += part->check.size;
}

void sm_gather_totals(sm_context *context, const sm_resume_point *part, sm_resume_point *point) {
    for (int sender = 0; sender < sm_ranks(context); sender++) {
        sm_resume_point theirs = *part;
        if (sender > 0)
            context->communicator->send_to_root(&theirs, sizeof theirs, sender);
        if (sm_rank(context) == 0)
            add_totals(point, &theirs);
    }
}

/* Several ranks may have read a row, and then have the same counts of it. */
static void gather_counts(sm_context *context, int64_t *counts, int64_t length) {
    sm_pool scratch = {0};
    int64_t *theirs = sm_new(context, &scratch, length, int64_t);
    for (int sender = 1; sender < sm_ranks(context) && sm_ranks_agree(context) && theirs;
         sender++) {
        context->communicator->send_to_root(sm_rank(context) == 0 ? theirs : counts,
                                            (size_t)length * sizeof *counts, sender);
        for (int64_t i = 0; i < length; i++)
            counts[i] = SM_MAX(counts[i], theirs[i]);
    }
    sm_pool_free(&scratch);
}

void sm_gather_step_counts(sm_context *context, const sm_projections *steps) {
    for (const sm_projections *step = steps; step; step = step->inner)
        if (step->counts)
            gather_counts(context, step->counts, step->rows * step->counts_per_row);
}

void sm_gather_warnings(sm_context *context) {
    for (int sender = 1; sender < sm_ranks(context) && sm_ranks_agree(context); sender++) {
        char lines[SM_WARNING_BYTES], *rest = NULL;
        memcpy(lines, context->warnings, sizeof lines);
        context->communicator->send_to_root(lines, sizeof lines, sender);
        if (sm_rank(context) > 0)
            continue;
        for (char *line = strtok_r(lines, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest))
            sm_warn(context, "%s", line);
    }
}
