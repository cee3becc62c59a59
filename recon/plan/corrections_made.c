#include "recon/plan/corrections_made.h"

#include "io/list_mode/events.h"
#include "recon/input/mu_map.h"

/* A map whose line integrals cannot reach this attenuates nothing. */
#define LEAST_ATTENUATION 1e-4

static bool has_other_than(const float *values, int64_t count, float neutral) {
    for (int64_t i = 0; i < count; i++)
        if (values[i] != neutral)
            return true;
    return false;
}

/* Whether an input for each bin is there, and is not `neutral` throughout. One that streams from
 * its file is trusted; those of PET and SPECT do not. */
static bool changes_bins(const sm_plan *plan, sm_input_kind kind, float neutral) {
    const sm_input *input = plan->inputs.of[kind];
    if (!input)
        return false;
    const sm_array *held = plan->event_lines ? plan->event_lines->read_once.of[kind] : NULL;
    if (held)
        return has_other_than(held->values, sm_array_count(held), neutral);
    const int64_t count = input->is_number ? 1 : input->slices * sm_data_count(&input->shape);
    return !input->values || has_other_than(input->values, count, neutral);
}

/* It goes by the map as it lies on the image's grid. */
static bool map_attenuates(const sm_plan *plan) {
    const sm_shape *shape = &plan->matrix.shape;
    const sm_input *map = plan->inputs.of[SM_MU_MAP];
    double longest_path = 0;
    for (int axis = 0; axis < 3; axis++)
        longest_path = hypot(longest_path, shape->image[axis] * shape->pixel[axis]);
    const double least = plan->matrix.scan ? LEAST_ATTENUATION / longest_path : 0;
    if (map)
        return map->survey.most * plan->inputs.mu_unit > least;
    const int64_t count = plan->matrix.mu ? sm_columns(shape) : 0;
    for (int64_t i = 0; i < count; i++)
        if (plan->matrix.mu[i] > least)
            return true;
    return false;
}

static bool attenuates(sm_context *context, const sm_plan *plan) {
    if (map_attenuates(plan) || changes_bins(plan, SM_ATTENUATION, 1))
        return true;
    if (plan->inputs.of[SM_ATTENUATION])
        sm_warn(context,
                "--attenuation is 1 on every line, so it attenuates nothing, and corrects nothing");
    else if (plan->inputs.of[SM_MU_MAP] || plan->matrix.mu)
        sm_warn(context,
                "--%s has no matter within the image, so it attenuates nothing, and corrects "
                "nothing; check its values and its place",
                sm_map_flag(plan->options));
    return false;
}

sm_corrections_made sm_corrections_of_plan(sm_context *context, const sm_plan *plan) {
    const sm_inputs *inputs = &plan->inputs;
    sm_corrections_made made = {0};
    if (plan->events) {
        const sm_event_facts *facts = sm_facts_of_events(plan->events);
        made.randoms = plan->estimates_randoms || facts->has_randoms;
        made.scatter = facts->has_scatter;
    } else {
        made = inputs->of[SM_DATA]->stored->outline.meaning.corrected;
    }
    /* Beside a --sensitivity, a line's factors serve only to scale its randoms. */
    if (!inputs->of[SM_SENSITIVITY]) {
        made.normalization |=
            changes_bins(plan, SM_NORMALIZATION, 1) || sm_given(plan->options, "efficiencies");
        made.attenuation |= attenuates(context, plan);
    }
    /* PET's scatter is simulated in the map. */
    if (sm_option_is(plan->options, "scatter", "auto"))
        made.scatter |= !plan->simulates_scatter || map_attenuates(plan);
    /* SPECT's scatter joins the additive input, so that may be there without the flag. */
    made.additive |= sm_given(plan->options, "additive") && changes_bins(plan, SM_ADDITIVE, 0);
    return made;
}
