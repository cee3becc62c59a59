/* Settles a plan, one concern after another: the matrix and the data, the other inputs, the method,
 * what is watched and written, and last the parts, which depend on all of those. */
#include "io/arrays.h"
#include "io/series.h"
#include "recon/options/call.h"
#include "recon/options/recipe.h"
#include "recon/options/settings.h"
#include "recon/plan/evidence_slices.h"
#include "recon/plan/fourier_choice.h"
#include "recon/plan/parts.h"
#include "recon/plan/plan.h"
#include "recon/plan/plan_inputs.h"
#include "recon/plan/plan_method.h"
#include "recon/plan/plan_model.h"
#include "recon/plan/plan_scatter.h"
#include "recon/plan/plan_units.h"
#include "recon/system/outside.h"

#include <string.h>

static const char *matrix_source(const sm_plan *plan) {
    return plan->job.matrix ? NULL : sm_setting_of(plan->options, "matrix").text;
}

static bool differ(const char *one, const char *other) {
    return one && (!other || strcmp(one, other) != 0);
}

/* A saved recipe's geometry is that of the data once they are cut, and does not follow a flag. */
static void warn_of_other_cuts(sm_context *context, const sm_options *flags, const char *recipe) {
    static const char *const cuts[] = {"take-views", "take-bins", "downsample", "pad"};
    sm_options *saved = sm_options_copy(context, NULL);
    if (!saved || !sm_read_solve_section(context, saved, recipe)) {
        sm_options_free(saved);
        return;
    }
    for (int i = 0; i < SM_COUNT(cuts); i++) {
        const char *of_recipe = sm_setting_of(saved, cuts[i]).text;
        bool moves_bins = i > 0 && of_recipe && strcmp(of_recipe, "no") != 0;
        if (sm_given(flags, cuts[i]) && differ(sm_setting_of(flags, cuts[i]).text, of_recipe))
            sm_warn(context,
                    "%s has the geometry of the data as they were cut then, and --%s does not "
                    "change it; to cut the scan in another way, leave --matrix out",
                    recipe, cuts[i]);
        else if (moves_bins && sm_given(flags, "center"))
            sm_warn(context,
                    "beside %s, --center counts the bins that its --%s leaves, as the recipe's own "
                    "center does, and not those of the file",
                    recipe, cuts[i]);
    }
    sm_options_free(saved);
}

/* A recipe that a run has saved also says how that run read, prepared and solved. */
static bool gather_options(sm_context *context, sm_plan *plan, const sm_options *options) {
    if (!(plan->options = sm_options_copy(context, options)))
        return false;
    const char *matrix = matrix_source(plan);
    plan->is_scan = !matrix && !plan->job.matrix;
    if (matrix && sm_ends_with(matrix, ".ini")) {
        warn_of_other_cuts(context, options, matrix);
        plan->is_scan = sm_read_solve_section(context, plan->options, matrix);
        /* The recipe's --type is for a file, and an image that is returned has floats. */
        if (!plan->job.output && !sm_given(options, "type"))
            sm_option_set(context, plan->options, "type", NULL);
    }
    bool has_data = plan->job.data || sm_given(plan->options, "data");
    if (has_data == sm_given(plan->options, "events"))
        return sm_bad_usage(context, "give either --data or --events");
    plan->backend = plan->job.backend ? *plan->job.backend : sm_backend_settings_of(plan->options);
    return sm_ok(context);
}

static bool check_destinations(sm_context *context, const sm_plan *plan) {
    if (sm_rank(context) > 0)
        return sm_ok(context);
    const char *texts[] = {plan->report_path, plan->checkpoint_path, plan->recipe_path};
    for (int i = 0; i < SM_COUNT(texts); i++)
        if (texts[i] && sm_ok(context))
            sm_check_writable(context, texts[i]);
    if (plan->sensitivity_path)
        sm_check_destination(context, plan->sensitivity_path, false);
    return sm_ok(context);
}

/* This comes before any large file is read, so that a wrong path fails at once. */
static bool plan_outputs(sm_context *context, sm_plan *plan) {
    const sm_options *options = plan->options;
    plan->report_path = sm_option_text(options, "report");
    plan->has_report = plan->report_path || plan->job.report;
    plan->recipe_path = sm_option_text(options, "save-recipe");
    plan->sensitivity_path = sm_option_text(options, "save-sensitivity");
    plan->checkpoint_path = sm_setting_of(options, "checkpoint").text;
    plan->watches_fit = !sm_option_on(options, "quiet") && !plan->job.is_quiet;
    plan->presentation = sm_presentation_of(context, options);
    plan->presentation.is_scaled_robustly = plan->is_scan;
    plan->presentation.code_bits = sm_code_bits_of(context, options, plan->job.output);
    if (plan->job.output && sm_is_series(plan->job.output) && sm_given(options, "save-every"))
        return sm_bad_usage(context, "--save-every numbers its files, and so does %s; give one",
                            plan->job.output);
    return check_destinations(context, plan);
}

static bool check_comparison(sm_context *context, const sm_plan *plan) {
    const sm_matrix *matrix = &plan->matrix;
    if (!sm_peek(sm_setting_of(plan->options, "check"), 0))
        return sm_ok(context);
    if (plan->backend.on_the_fly.value || sm_is_stated(plan->backend.backprojector) ||
        sm_scan_is_spect(matrix->scan))
        return sm_bad_usage(context, "--check compares a stored matrix with weights on the fly; "
                                     "this run has only the latter");
    if (!matrix->scan)
        return sm_bad_input(context,
                            "%s was imported, so --check has no geometry to compute weights from",
                            matrix->name);
    return sm_ok(context);
}

/* A direct method reads none of these, so they are named as idle. */
static void plan_iterations(sm_plan *plan) {
    const sm_options *options = plan->options;
    const char *checkpoint = plan->checkpoint_path;
    plan->checkpoint_path = NULL;
    plan->stop = (sm_stop_rules){NAN, NAN, NAN};
    if (!plan->method->iterate)
        return;
    plan->iterations = sm_option_integer(options, "iterations");
    plan->checks = sm_option_on(options, "check");
    plan->resume_path = sm_option_text(options, "resume");
    if (plan->iterations == 0)
        return;
    plan->stop = (sm_stop_rules){.change = sm_option_number(options, "stop-change"),
                                 .residual = sm_option_number(options, "stop-residual"),
                                 .error = sm_option_number(options, "stop-error")};
    if (checkpoint) {
        plan->checkpoint_path = sm_option_text(options, "checkpoint");
        plan->checkpoint_seconds = sm_option_number(options, "checkpoint-seconds");
    }
    if (plan->job.output)
        plan->save_every = sm_option_integer(options, "save-every");
}

static void say_plan(sm_context *context, const sm_plan *plan) {
    const sm_shape *shape = &plan->matrix.shape;
    if (!plan->is_scan || !plan->inputs.route.has_steps)
        return;
    sm_note(context, "grid: %d x %d x %" PRId64 " voxels of %.6g; method: %s; memory: about %s%s",
            shape->image[0], shape->image[1], sm_interval_count(sm_stack_of(plan)->wanted),
            shape->pixel[0], plan->method->name, sm_bytes_label(plan->parts.bytes).text,
            plan->method->iterate ? ", and any weights that are held" : "");
}

static bool settle(sm_context *context, sm_plan *plan, const sm_options *options) {
    if (!gather_options(context, plan, options) || !plan_outputs(context, plan) ||
        !sm_plan_model(context, plan) || !check_comparison(context, plan))
        return false;
    if (plan->job.only_prepares)
        return sm_plan_inputs(context, plan);
    const sm_preparation *preparation = &plan->inputs.route.preparation;
    if (preparation->models_outside &&
        !sm_model_outside(context, plan->inputs.of[SM_DATA], &plan->matrix, preparation))
        return false;
    if (plan->recipe_path && !plan->matrix.scan)
        return sm_bad_usage(context, "%s was imported, so it has no recipe to save",
                            plan->matrix.name);
    plan->tof_fwhm = sm_number_field_of(plan->options, "tof-fwhm");
    plan_iterations(plan);
    plan->post_filter = sm_number_or(sm_setting_of(plan->options, "post-filter"), 0);
    if (!sm_plan_inputs(context, plan) || !sm_plan_units(context, plan) ||
        !sm_plan_solver(context, plan) || !sm_plan_evidence(context, plan) ||
        !sm_plan_parts(context, plan) || !sm_check_saved_scatter(context, plan))
        return false;
    plan->backend.seeks_optimum = plan->method->chooses;
    say_plan(context, plan);
    sm_tell_cost_of_subsets(context, plan);
    return sm_ok(context);
}

const sm_plan *sm_make_plan(sm_context *context, const sm_options *options, sm_job job) {
    sm_plan *plan = sm_new_owner(context, sm_plan);
    if (plan) {
        plan->job = job;
        settle(context, plan, options);
    }
    if (sm_ranks_agree(context))
        return plan;
    sm_free_plan(plan);
    return NULL;
}

void sm_free_plan(const sm_plan *plan) {
    sm_plan *own = (sm_plan *)plan;
    if (!own)
        return;
    sm_close_events(own->events);
    if (own->event_lines) {
        sm_free_part_arrays(&own->event_lines->read_once);
        sm_pool_free(&own->event_lines->pool);
    }
    sm_close_inputs(&own->inputs);
    sysmat_matrix_free(own->own_matrix);
    sm_options_free(own->options);
    sm_pool_free(&own->pool);
}

void sm_warn_of_idle_flags(sm_context *context, const sm_plan *plan) {
    sm_settle_inherited(plan->options, plan->matrix.opened_with,
                        ~(SM_FOR_SOLVER | SM_FOR_CORRECTIONS | SM_FOR_EVENTS));
    sm_warn_of_unused(context, plan->options, ~0, NULL);
}
