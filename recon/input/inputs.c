#include "recon/input/inputs.h"

#include "recon/input/mu_map.h"
#include "recon/options/settings.h"

#include <string.h>

static const struct {
    const char *flag;
    bool is_image;
    bool is_of_lines; /* it is the same for all time bins of a line */
    sm_padding_kind padding;
} kinds[SM_INPUT_KINDS] = {
    [SM_DATA] = {"data"},
    [SM_NORMALIZATION] = {"normalization", .is_of_lines = true, .padding = SM_LEVEL_ENDS},
    [SM_ATTENUATION] = {"attenuation", .is_of_lines = true, .padding = SM_LEVEL_ENDS},
    [SM_ADDITIVE] = {"additive", .padding = SM_FADING_ENDS},
    [SM_BIN_WEIGHTS] = {"weights", .padding = SM_LEVEL_ENDS},
    [SM_MU_MAP] = {"mu-map", .is_image = true},
    [SM_MASK] = {"mask", .is_image = true},
    [SM_GUIDE] = {"guide", .is_image = true},
    [SM_START] = {"start", .is_image = true},
    [SM_REFERENCE] = {"reference", .is_image = true},
    [SM_REGIONS] = {"regions", .is_image = true},
    [SM_SENSITIVITY] = {"sensitivity", .is_image = true},
};

bool sm_open_input_of(sm_context *context, sm_inputs *inputs, sm_input_kind kind,
                      const sm_options *options) {
    sm_setting setting =
        sm_setting_of(options, kind == SM_MU_MAP ? sm_map_flag(options) : kinds[kind].flag);
    if (!setting.is_given || !sm_ok(context))
        return sm_ok(context);
    sm_matrix matrix;
    memcpy(&matrix, inputs->stack.matrix, sizeof matrix);
    if (kinds[kind].is_of_lines)
        matrix.shape.times = 0;
    if (kind == SM_MU_MAP)
        inputs->of[kind] = sm_open_map(context, &matrix, options);
    else if (kinds[kind].is_image)
        inputs->of[kind] = sm_open_image_input(
            context, sm_open_stored_setting(context, setting, sm_reading_of(options)), &matrix,
            NULL);
    else
        inputs->of[kind] =
            sm_open_correction(context, setting, &matrix, &inputs->route, kinds[kind].padding);
    return sm_match_stack(context, inputs->of[kind], &inputs->stack, setting.name);
}

static void warn_of_second_corrections(sm_context *context, const sm_stored_array *data,
                                       const sm_options *options) {
    sm_corrections_made made = data->outline.meaning.corrected;
    const struct {
        const char *flag, *what;
        bool is_made;
    } corrections[] = {{sm_map_flag(options), "attenuation", made.attenuation},
                       {"attenuation", "attenuation", made.attenuation},
                       {"normalization", "normalization", made.normalization},
                       {"efficiencies", "normalization", made.normalization},
                       {"additive", "scatter or randoms", made.scatter || made.randoms}};
    for (int i = 0; i < SM_COUNT(corrections); i++)
        if (corrections[i].is_made && sm_given(options, corrections[i].flag))
            sm_warn(context,
                    "%s: its 'applied corrections' include %s, so --%s corrects a second time; "
                    "leave it out",
                    data->name, corrections[i].what, corrections[i].flag);
}

bool sm_open_corrections(sm_context *context, sm_inputs *inputs, const sm_options *options) {
    if (sm_given(options, "attenuation") && sm_gives_map(options))
        return sm_bad_usage(context, "give --attenuation or --%s, not both", sm_map_flag(options));
    if (inputs->of[SM_DATA])
        warn_of_second_corrections(context, inputs->of[SM_DATA]->stored, options);
    inputs->route.settings.reading = sm_reading_of(options);
    sm_open_input_of(context, inputs, SM_NORMALIZATION, options);
    sm_open_input_of(context, inputs, SM_ATTENUATION, options);
    const sm_matrix *matrix = inputs->stack.matrix;
    if (!sm_scan_is_spect(matrix->scan) && sm_open_input_of(context, inputs, SM_MU_MAP, options) &&
        inputs->of[SM_MU_MAP])
        inputs->mu_unit = sm_unit_of_map(context, inputs->of[SM_MU_MAP], matrix);
    return sm_open_input_of(context, inputs, SM_ADDITIVE, options);
}

void sm_close_inputs(sm_inputs *inputs) {
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++)
        sm_close_input(inputs->of[kind]);
    sysmat_array_free(inputs->window_scatter);
    sm_pool_free(&inputs->pool);
}

bool sm_read_part(sm_context *context, const sm_inputs *inputs, sm_part part,
                  sm_part_arrays *arrays) {
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++)
        if (!inputs->holds_line_factors || !kinds[kind].is_of_lines)
            arrays->of[kind] = sm_read_input(context, inputs->of[kind], &inputs->stack, part);
    return sm_ok(context);
}

bool sm_hold_line_factors(sm_context *context, sm_inputs *inputs, sm_part_arrays *held) {
    const sm_stack *stack = &inputs->stack;
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++) {
        if (!kinds[kind].is_of_lines)
            continue;
        held->of[kind] = sm_read_input(context, inputs->of[kind], stack, sm_whole_part(stack));
        sm_unload_input(inputs->of[kind]);
    }
    inputs->holds_line_factors = true;
    return sm_ok(context);
}

void sm_unload_inputs(const sm_inputs *inputs) {
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++)
        sm_unload_input(inputs->of[kind]);
}

void sm_free_part_arrays(sm_part_arrays *arrays) {
    for (int kind = 0; kind < SM_INPUT_KINDS; kind++)
        sysmat_array_free(arrays->of[kind]);
    *arrays = (sm_part_arrays){0};
}
