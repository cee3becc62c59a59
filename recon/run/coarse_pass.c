#include "recon/run/coarse_pass.h"

#include "recon/plan/parts.h"
#include "recon/plan/window.h"
#include "recon/problem/problem_setup.h"
#include "recon/run/penalty.h"
#include "recon/run/solver_run.h"

#include <string.h>

/* One more slice is looked at for every SPACING that there are. */
enum { LEAST_SLICES = 3, MOST_SLICES = 11, SPACING = 32, SAMPLES = 1 << 14 };

typedef struct {
    int64_t count;
    float values[SAMPLES];
} slice_samples;

static void iterate_to_end(sm_solver_run *run) {
    const sm_plan *plan = run->plan;
    while (run->solver.iteration < plan->iterations && sm_ok(run->context)) {
        if (plan->tolerance > 0 && sm_run_distance(run) < plan->tolerance)
            return;
        sm_solver_iterate(&run->solver);
    }
}

/* Without `samples`, it only settles the penalty in `carried`. */
static void sample_part(sm_context *context, const sm_plan *plan, sm_part part, sm_carried *carried,
                        slice_samples *samples) {
    sm_part_arrays arrays = {0};
    sm_problem problem;
    sm_read_part(context, &plan->inputs, part, &arrays);
    if (sm_set_up_problem(context, plan, part, arrays, &(sm_bin_counts){0}, &problem) &&
        !sm_is_empty_frame(&problem)) {
        sm_solver_run run;
        if (sm_run_open(&run, &problem, carried, false) && samples) {
            iterate_to_end(&run);
            sm_array *image = sm_run_image(&run);
            if (image)
                samples->count = sm_sample_values(image, SAMPLES, samples->values);
            sysmat_array_free(image);
        }
        sm_run_close(&run);
    }
    sm_free_problem(&problem);
}

/* Where sample `index` of `count` is taken. In a time series they go from the first volume to the
 * last, and steps of the golden ratio spread them over the layers, starting in the middle. */
static int64_t place_of_sample(const sm_stack *stack, int index, int count) {
    const int64_t layers = sm_interval_count(stack->wanted);
    if (stack->volumes < 2)
        return stack->wanted.first + layers * (2 * index + 1) / 2 / count;
    const int64_t volume = (stack->volumes - 1) * index / (count - 1);
    const double height = fmod(0.5 + 0.618034 * index, 1);
    return stack->wanted.first + volume * layers + (int64_t)(height * (double)layers);
}

/* The ranks take the slices in turn. The job itself will say all that there is to say of them. */
static void sample_own_slices(sm_context *context, const sm_plan *plan, int slices,
                              slice_samples *samples) {
    sm_context quiet = {.threads = sm_threads(context),
                        .local_rank = context->local_rank,
                        .local_ranks = context->local_ranks};
    sm_carried carried = {0};
    if (plan->has_prior && sm_rank(context) < slices)
        sample_part(&quiet, plan, sm_evidence_part(plan), &carried, NULL);
    for (int i = sm_rank(context); i < slices && sm_ok(&quiet); i += sm_ranks(context)) {
        const int64_t place = place_of_sample(sm_stack_of(plan), i, slices);
        sample_part(&quiet, plan, sm_part_of_layer(plan, place), &carried, &samples[i]);
        if (sm_ranks(context) == 1 &&
            !sm_progress(context, "finding the window", (i + 1.0) / slices))
            break;
    }
    sm_free_carried(&carried);
    if (!sm_ok(&quiet))
        sm_set_error(context, quiet.status, "%s", quiet.message);
}

/* 1 for a job that can only be solved all at once. */
static int count_samples(const sm_plan *plan) {
    const int64_t volumes = SM_MAX(sm_stack_of(plan)->volumes, 1);
    const int64_t layers = sm_interval_count(sm_places_of_job(plan));
    if (plan->parts.is_whole)
        return (int)SM_MIN(volumes, LEAST_SLICES);
    const int64_t wanted = volumes > 1 ? MOST_SLICES : LEAST_SLICES + layers / SPACING;
    return (int)SM_MIN(layers, SM_MIN(wanted, MOST_SLICES));
}

bool sm_find_job_window(sm_context *context, const sm_plan *plan, double *window) {
    const int slices = count_samples(plan);
    memcpy(window, plan->presentation.window, sizeof plan->presentation.window);
    if (plan->presentation.code_bits == 0 || window[0] < window[1] || slices == 1)
        return sm_ok(context);
    sm_pool scratch = {0};
    slice_samples *samples = sm_new(context, &scratch, slices, slice_samples);
    float *all = sm_new(context, &scratch, (int64_t)slices * SAMPLES, float);
    if (samples && all)
        sample_own_slices(context, plan, slices, samples);
    if (sm_ranks_agree(context) && samples && all) {
        int64_t count = 0;
        for (int i = 0; i < slices; i++) {
            if (context->communicator)
                context->communicator->broadcast(&samples[i], sizeof *samples,
                                                 i % sm_ranks(context));
            memcpy(all + count, samples[i].values, (size_t)samples[i].count * sizeof(float));
            count += samples[i].count;
        }
        sm_window_of_samples(all, count, window);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
