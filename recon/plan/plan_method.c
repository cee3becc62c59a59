#include "recon/plan/plan_method.h"

#include "recon/geometry/fields.h"
#include "recon/options/settings.h"
#include "recon/plan/prior_matrix.h"
#include "recon/plan/subset_labels.h"
#include "recon/system/export.h"
#include "solvers/base/subsets.h"
#include "solvers/methods.h"
#include "sysmat/geometry/trajectory.h"

extern const sm_method sm_sart, sm_sirt, sm_asd_pocs;

/* Without --iterations, a method that can tell runs until it is so near the optimum. */
#define TOLERANCE 0.01
enum { MOST_PASSES = 500 };

bool sm_plan_method(sm_context *context, sm_plan *plan, const char *usual) {
    plan->algorithm = sm_integer_field_of(plan->options, "algorithm");
    sm_offer_word(context, &plan->algorithm, usual, SM_FROM_OTHERS);
    plan->settings = sm_method_settings_of(plan->options);
    plan->method = sm_method_at(sm_value(plan->algorithm));
    plan->has_default_auto_subsets = usual && plan->method->one_subset_is &&
                                     !plan->settings.subsets.is_given &&
                                     !sm_given(plan->options, "subset-labels");
    plan->has_prior = sm_has_prior(plan->method, &plan->settings);
    if (!plan->method->iterate)
        sm_mark_used(&plan->backend.on_the_fly.from);
    return sm_check_method(context, plan->method, &plan->settings);
}

/* A prior or a filter takes each pixel's neighbours, which an imported matrix does not state. */
static void check_grid(sm_context *context, const sm_plan *plan) {
    const sm_shape *shape = &plan->matrix.shape;
    /* Tikhonov's prior has no neighbours, or those of its prior matrix, as for a mesh. */
    bool has_neighbours =
        plan->method->priors & ~(1 << SM_TIKHONOV) && !plan->settings.prior_matrix.is_given;
    bool has_prior = has_neighbours && sm_peek(plan->settings.beta, NAN) != 0;
    if (shape->image_rank > 1 ||
        !(has_prior || plan->method == &sm_asd_pocs || plan->post_filter > 0))
        return;
    const int64_t sizes[] = {shape->image[0], shape->image[1], shape->image[2]};
    sm_label grid = sm_shape_label(1 + (sizes[1] > 1) + (sizes[2] > 1), sizes);
    if (plan->matrix.shows_grid)
        sm_note(context, "the pattern of %s shows an image of %s; --image states another",
                plan->matrix.name, grid.text);
    else
        sm_warn(context,
                "%s does not show its image's shape, which is smoothed as %s; give --image",
                plan->matrix.name, grid.text);
}

static bool check_matrix(sm_context *context, const sm_plan *plan) {
    const sm_method *method = plan->method;
    if (method->is_multiplicative && plan->matrix.has_negative_weights)
        return sm_bad_input(context,
                            "%s has negative weights, which %s cannot take; use cgls or pwls",
                            plan->matrix.name, method->name);
    if (plan->matrix.has_negative_weights && (method == &sm_sart || method == &sm_sirt))
        sm_warn(context, "%s has negative weights, with which %s may diverge; use cgls or pwls",
                plan->matrix.name, method->name);
    if (plan->matrix.expression && sm_given(plan->options, "mu-map"))
        return sm_bad_usage(context,
                            "--mu-map needs path lengths, which %s may not have; give each "
                            "line's survival as --attenuation",
                            plan->matrix.name);
    bool computes = plan->backend.on_the_fly.value || sm_is_stated(plan->backend.backprojector);
    if (method->needs_host_rows && computes)
        return sm_bad_usage(
            context,
            "%s holds the matrix's rows, so it cannot take --on-the-fly or --backprojector",
            method->name);
    check_grid(context, plan);
    if (sm_columns(&plan->matrix.shape) > INT32_MAX && (method->priors || method->couples_slices))
        return sm_bad_usage(context, "%s takes at most 2^31 - 1 voxels; use osem or sart",
                            method->name);
    return sm_ok(context);
}

static bool wants_auto_subsets(const sm_plan *plan) {
    sm_setting subsets = plan->settings.subsets;
    return isnan(sm_number(subsets)) || plan->has_default_auto_subsets ||
           (plan->method->chooses && !subsets.is_given);
}

/* With fewer events, a subset's lines miss many voxels, which EM then holds at 0 for good. About
 * so many cross each voxel of an object several times. */
static int64_t enough_events(const sm_plan *plan) {
    enum { LEAST = 2000 };
    const int *size = plan->matrix.shape.image;
    if (plan->method->chooses)
        return LEAST / 4;
    const int64_t enough = SM_MAX((int64_t)2 * SM_MAX(size[0], size[1]) * size[2], LEAST);
    return plan->has_auto_subsets ? enough : enough / 4;
}

/* Frames take theirs by their mean count. A power of two lets a short frame halve them, and with
 * twice enough events each, an update spends more on its events than on the image. */
static int choose_subsets(sm_context *context, const sm_plan *plan) {
    const int frames = plan->events ? sm_count_event_frames(plan->events) : 1;
    const int64_t events = plan->events ? SM_MAX(plan->events->count / frames, 1) : 0;
    const int most =
        sm_choose_subsets(context, &plan->matrix, events, plan->method->subsets_per_root);
    if (frames == 1)
        return most;
    int count = 1;
    while (2 * count <= most && events / (2 * (int64_t)count) >= 2 * enough_events(plan))
        count *= 2;
    return count;
}

static int count_subsets(sm_context *context, const sm_plan *plan) {
    const sm_method *method = plan->method;
    sm_setting subsets = plan->settings.subsets;
    if (method->ignores_subsets) {
        sm_use(plan->settings.subset_scheme);
        sm_use(plan->settings.seed);
        if (subsets.is_given || plan->settings.subset_scheme.is_given)
            sm_note(context, "%s takes all views in each step, so subsets change nothing",
                    method->name);
        return 1;
    }
    if (plan->has_default_auto_subsets && sm_is_large_laminography(plan->matrix.scan)) {
        sm_note(context,
                "each subset would hold an image of %s, so there is one; --subsets auto gets there "
                "in fewer iterations, where memory allows",
                sm_bytes_label(4.0 * (double)sm_columns(&plan->matrix.shape)).text);
        return 1;
    }
    if (plan->has_auto_subsets) {
        int count = choose_subsets(context, plan);
        sm_note(context, "--subsets auto is %d", count);
        return count;
    }
    if (method->one_subset_is && !subsets.is_given)
        sm_note(context, "%s with one subset is %s; --subsets auto gets there in fewer iterations",
                method->name, method->one_subset_is);
    return sm_integer(subsets);
}

static sm_vector_counts vectors_of(const sm_plan *plan) {
    const sm_method *method = plan->method;
    sm_vector_counts counts = sm_fewest_vectors();
    if (method->chooses) {
        counts.images = method->images + plan->subsets;
        counts.data += 2;
    } else if (method->iterate) {
        counts.images = (method->is_em ? 2 : 1) * plan->subsets + (plan->has_prior ? 6 : 4);
    }
    if (plan->inputs.of[SM_GUIDE])
        counts.images += 2;
    if (plan->prior_matrix.lists > 0)
        counts.images +=
            2 + 2 * (int)sm_divide_up(plan->prior_matrix.lists, sm_columns(&plan->matrix.shape));
    return counts;
}

bool sm_plan_solver(sm_context *context, sm_plan *plan) {
    const sm_method *method = plan->method;
    if (!check_matrix(context, plan) ||
        !sm_open_input_of(context, &plan->inputs, SM_GUIDE, plan->options))
        return false;
    plan->prior_matrix =
        sm_load_prior_matrix(context, &plan->pool, plan->settings.prior_matrix, &plan->matrix);
    if (method->advice)
        sm_note(context, "%s", method->advice);
    if (plan->has_prior && method->restart && !sm_given(plan->options, "iterations")) {
        plan->iterations = MOST_PASSES;
        plan->tolerance = TOLERANCE;
    }
    plan->directions = sm_count_directions(context, &plan->matrix);
    if (method->needs_host_rows)
        sm_unfold_any(context, &plan->pool, &plan->matrix, plan->options, &plan->host_rows);
    if (sm_given(plan->options, "subset-labels")) {
        sm_plan_labelled_subsets(context, plan);
        plan->vectors = vectors_of(plan);
        return sm_ok(context);
    }
    plan->has_auto_subsets = wants_auto_subsets(plan);
    plan->subsets = count_subsets(context, plan);
    plan->vectors = vectors_of(plan);
    if (plan->events)
        return sm_divide_events(context, plan->events, plan->subsets, enough_events(plan));
    plan->subset_of_row =
        sm_assign_by_parts(context, &plan->pool, &plan->matrix, plan->subsets, &plan->settings);
    if (plan->subset_of_row)
        return sm_ok(context);
    plan->subset_of_view =
        sm_assign_subsets(context, &plan->pool, &plan->matrix, plan->subsets,
                          plan->has_auto_subsets || method->chooses, &plan->settings);
    return sm_ok(context);
}
