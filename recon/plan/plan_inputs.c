#include "recon/plan/plan_inputs.h"

#include "recon/input/efficiencies.h"
#include "recon/input/mu_map.h"
#include "recon/input/patient.h"
#include "recon/input/time_frames.h"
#include "recon/input/window_scatter.h"
#include "recon/options/settings.h"
#include "recon/plan/plan_scatter.h"
#include "recon/system/resolution_model.h"
#include "solvers/analytic/fbp.h"
#include "sysmat/model/models.h"

static bool check_list_mode(sm_context *context, const sm_plan *plan) {
    const sm_scan *scan = plan->matrix.scan;
    if (sm_given(plan->options, "stop-residual"))
        return sm_bad_usage(context, "list mode has no residual; use --stop-change");
    if (!scan || !scan->shape.is_pet || plan->matrix.normalizes_columns)
        return sm_bad_usage(context, "list mode needs a PET geometry, without --normalize-columns");
    if (!plan->method->is_em)
        return sm_bad_usage(context, "list mode takes mlem, osem, cosem, map-em or svrg");
    int model = scan->setup.counts.model;
    const int traits = SM_TAKES_EVENTS | SM_WIDENS_EVENTS;
    if (!sm_model_takes(model, traits) ||
        !sm_model_takes(sm_value_or(plan->backend.backprojector, model), traits))
        return sm_bad_usage(context, "list mode takes the siddon, distance or gaussian model");
    if (sm_given(plan->options, "additive"))
        return sm_bad_usage(context, "in list mode the additive term is column 8 of the events");
    sm_setting scheme = plan->settings.subset_scheme;
    if (scheme.is_given && !sm_is_word(scheme, "contiguous") && !sm_is_word(scheme, "random") &&
        !sm_is_word(scheme, "interleaved"))
        return sm_bad_usage(
            context,
            "in list mode --subset-scheme is contiguous (by arrival), interleaved or random");
    return true;
}

static bool open_events(sm_context *context, sm_plan *plan) {
    const sm_options *options = plan->options;
    sm_inputs *inputs = &plan->inputs;
    if (!check_list_mode(context, plan))
        return false;
    sm_event_settings settings = sm_timed_event_settings(context, &plan->pool, options);
    sm_offer_timing_resolution(&plan->matrix, &settings.tof_fwhm);
    plan->matrix.shape.times = 0;
    if (!(plan->events = sm_open_events(context, plan->matrix.scan, &settings)))
        return false;
    const sm_event_facts *facts = sm_facts_of_events(plan->events);
    plan->acquisition = facts->acquisition;
    plan->estimates_randoms = facts->delayeds > 0 && sm_option_is(options, "randoms", "delayeds");
    if (!sm_plan_scatter(context, plan))
        return false;
    sm_open_input_of(context, inputs, SM_SENSITIVITY, options);
    /* Randoms and scatter in counts are divided by each line's factor, so that is needed beside a
     * sensitivity too. */
    bool has_counts = facts->delayeds > 0 || (facts->has_rates && !facts->is_divided);
    inputs->has_line_factors = !inputs->of[SM_SENSITIVITY] || has_counts || plan->simulates_scatter;
    if (inputs->has_line_factors)
        sm_open_corrections(context, inputs, options);
    inputs->efficiencies =
        sm_load_efficiencies(context, &inputs->pool, plan->matrix.scan, options, facts->gap_period);
    plan->event_lines = sm_new(context, &plan->pool, 1, sm_event_lines);
    if (plan->event_lines && sm_given(options, "frames"))
        sm_hold_line_factors(context, inputs, &plan->event_lines->read_once);
    return sm_ok(context);
}

static bool open_corrections(sm_context *context, sm_plan *plan) {
    const sm_options *options = plan->options;
    sm_inputs *inputs = &plan->inputs;
    for (const sm_option *at = sm_option_table; at < sm_option_table + sm_option_count; at++)
        if (at->group == SM_FOR_EVENTS && sm_given(options, at->name))
            return sm_bad_usage(context, "--%s is for list mode", at->name);
    plan->acquisition = inputs->of[SM_DATA]->stored->outline.acquisition;
    if (!sm_plan_scatter(context, plan))
        return false;
    inputs->has_line_factors = true;
    sm_open_corrections(context, inputs, options);
    inputs->efficiencies =
        sm_load_efficiencies(context, &inputs->pool, plan->matrix.scan, options, 0);
    if (sm_scan_is_spect(plan->matrix.scan)) {
        plan->matrix.mu = sm_load_spect_map(context, &plan->pool, &plan->matrix, options);
        sm_open_window_scatter(context, inputs, options);
    }
    if (plan->method->has_weights)
        sm_open_input_of(context, inputs, SM_BIN_WEIGHTS, options);
    return sm_ok(context);
}

static bool open_mask(sm_context *context, sm_plan *plan) {
    plan->has_circle_mask = sm_option_is(plan->options, "mask", "circle");
    if (!plan->has_circle_mask)
        return sm_open_input_of(context, &plan->inputs, SM_MASK, plan->options);
    if (plan->matrix.shape.image[1] == 1)
        return sm_bad_usage(context, "--mask circle needs the image's shape; give --image");
    return sm_ok(context);
}

static bool check_multiplicative_start(sm_context *context, const sm_plan *plan) {
    const sm_image_survey *survey = &plan->inputs.of[SM_START]->survey;
    if (survey->least < 0)
        return sm_bad_input(context, "the start image has negative pixels, which %s cannot take",
                            plan->method->name);
    if (survey->most == 0)
        return sm_bad_input(context,
                            "the start image is all zero: %s multiplies each pixel, so it "
                            "would stay zero; use --start 1",
                            plan->method->name);
    return true;
}

static bool open_start(sm_context *context, sm_plan *plan) {
    if (!plan->method->iterate)
        return sm_ok(context);
    sm_setting setting = sm_setting_of(plan->options, "start");
    const char *word = setting.is_given ? sm_text_of(setting) : plan->method->start;
    sm_start *start = &plan->start;
    start->is_given = setting.is_given;
    if (word && (sm_same_word(word, "fbp") || sm_same_word(word, "fdk"))) {
        start->kind = SM_START_AT_FBP;
    } else if (word && sm_same_word(word, "mean")) {
        start->kind = SM_START_AT_MEAN;
    } else if (!setting.is_given) {
        start->kind = SM_START_AT_VALUE;
        sm_parse_number(word, &start->value);
    } else {
        start->kind = SM_START_AT_IMAGE;
        if (sm_open_input_of(context, &plan->inputs, SM_START, plan->options) &&
            plan->method->is_multiplicative)
            check_multiplicative_start(context, plan);
    }
    return sm_ok(context);
}

static bool open_reference(sm_context *context, sm_plan *plan) {
    sm_inputs *inputs = &plan->inputs;
    if (!sm_open_input_of(context, inputs, SM_REFERENCE, plan->options) ||
        !sm_open_input_of(context, inputs, SM_REGIONS, plan->options))
        return false;
    if (inputs->of[SM_REGIONS] && !inputs->of[SM_REGIONS]->survey.has_ones)
        return sm_bad_input(context, "--regions has no background, which is label 1");
    return true;
}

bool sm_plan_inputs(sm_context *context, sm_plan *plan) {
    const sm_options *options = plan->options;
    sm_inputs *inputs = &plan->inputs;
    const sm_input *data = inputs->of[SM_DATA];
    if (!sm_given(options, "reference") &&
        (sm_given(options, "regions") || sm_given(options, "stop-error")))
        return sm_bad_usage(context, "--regions and --stop-error need --reference");
    sm_settle_patient(context, &plan->matrix, options, data);
    bool may_cut_volume = !plan->method->iterate && sm_may_filter(&plan->matrix);
    inputs->stack = sm_select_layers(context, &plan->matrix, data ? data->slices : 1,
                                     data ? sm_setting_of(options, "slices") : (sm_setting){0},
                                     may_cut_volume, data ? data->stored->name : "the events");
    inputs->stack.volumes = inputs->route.preparation.series.volumes;
    if (!sm_ok(context) || !(data ? open_corrections(context, plan) : open_events(context, plan)))
        return false;
    sm_adopt_position(context, &plan->matrix, inputs->of[SM_MU_MAP]);
    return open_mask(context, plan) && open_start(context, plan) && open_reference(context, plan);
}
