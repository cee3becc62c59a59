#include "recon/plan/plan_scatter.h"

#include "io/arrays.h"
#include "io/list_mode/events.h"
#include "recon/input/energy_window.h"
#include "recon/input/mu_map.h"
#include "sysmat/matrix/fit.h"

static bool check_data(sm_context *context, const sm_stored_array *data) {
    const sm_corrections_made made = data->outline.meaning.corrected;
    if (made.attenuation)
        return sm_bad_input(context,
                            "%s: its 'applied corrections' include attenuation, and --scatter auto "
                            "needs the counts as they were measured",
                            data->name);
    if (made.scatter)
        return sm_bad_input(
            context,
            "%s: its 'applied corrections' include scatter, so --scatter auto would "
            "correct a second time; leave it out",
            data->name);
    return true;
}

bool sm_plan_scatter(sm_context *context, sm_plan *plan) {
    const sm_options *options = plan->options;
    const sm_scan *scan = plan->matrix.scan;
    const sm_inputs *inputs = &plan->inputs;
    if (!sm_option_is(options, "scatter", "auto")) {
        if (sm_given(options, "save-scatter"))
            return sm_bad_usage(context, "--save-scatter needs --scatter auto");
        return true;
    }
    plan->scatter_path = sm_option_text(options, "save-scatter");
    if (plan->scatter_path && sm_rank(context) == 0 &&
        !sm_check_destination(context, plan->scatter_path, false))
        return false;
    if (sm_scan_is_spect(scan))
        return true;
    if (!scan || !scan->shape.is_pet)
        return sm_bad_usage(context,
                            "--scatter auto needs the geometry of a PET or SPECT scanner, and %s "
                            "has none; give an estimate as --additive",
                            plan->matrix.name);
    if (!sm_gives_map(options))
        return sm_bad_usage(context, "--scatter auto simulates scatter in the body, so it needs "
                                     "--mu-map or --ct, which takes the place of --attenuation");
    if (plan->events && sm_facts_of_events(plan->events)->has_scatter)
        return sm_bad_input(context, "the events carry an estimate of their scatter, so --scatter "
                                     "auto would correct a second time; leave it out");
    if (inputs->of[SM_DATA] && !check_data(context, inputs->of[SM_DATA]->stored))
        return false;
    plan->simulates_scatter = true;
    plan->energy_window = sm_pet_energy_window(context, options, &plan->acquisition, &plan->matrix);
    return sm_ok(context);
}

bool sm_check_saved_scatter(sm_context *context, const sm_plan *plan) {
    if (!plan->simulates_scatter || !plan->scatter_path)
        return sm_ok(context);
    if (plan->parts.count > 1)
        return sm_bad_usage(context,
                            "--save-scatter writes one estimate, and this run solves its frames in "
                            "turn; choose one with %s",
                            plan->events ? "--frame" : "--slices");
    const sm_stack *stack = sm_stack_of(plan);
    const int frames = sm_is_batch_of_volumes(stack) ? (int)sm_interval_count(stack->wanted) : 0;
    sm_array *saved = sm_new_data(context, &plan->matrix, frames);
    if (saved)
        sm_check_shape_fits(context, saved, plan->scatter_path);
    sysmat_array_free(saved);
    return sm_ok(context);
}

double sm_scatter_arrays(const sm_plan *plan) {
    if (!plan->simulates_scatter)
        return 0;
    const double efficiencies = 1.0 / SM_MAX(plan->matrix.shape.times, 1);
    return efficiencies + (plan->inputs.of[SM_ADDITIVE] ? 0 : 1) + (plan->scatter_path ? 1 : 0);
}

double sm_scatter_bytes(const sm_plan *plan) {
    if (!plan->simulates_scatter)
        return 0;
    /* With the most rings: the legs and the cells' sums, and five tables for each time bin. */
    const double legs_and_cells = 250e6, tables = 6e6;
    if (!plan->events)
        return legs_and_cells + tables * SM_MAX(plan->matrix.shape.times, 1);
    const double times = plan->events->flight_sigma > 0 ? SM_EVENT_SCATTER_TIMES : 1;
    const double arrays = plan->scatter_path ? 2 : 1;
    return legs_and_cells + tables * times +
           arrays * (double)sm_rows(&plan->matrix.shape) * sizeof(float);
}
