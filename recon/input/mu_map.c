#include "recon/input/mu_map.h"

#include "recon/input/ct_map.h"
#include "recon/input/patient.h"
#include "recon/options/settings.h"
#include "sysmat/geometry/spect.h"

#include <string.h>

/* Tissue attenuates 511 keV by 0.003 to 0.02 per mm, so this value parts the two units. */
#define PER_MM_BELOW 0.028

bool sm_gives_map(const sm_options *options) {
    return sm_given(options, "mu-map") || sm_given(options, "ct");
}

const char *sm_map_flag(const sm_options *options) {
    return sm_given(options, "ct") ? "ct" : "mu-map";
}

static sm_stored_array *open_stored_map(sm_context *context, const sm_matrix *matrix,
                                        const sm_options *options) {
    if (sm_given(options, "ct") && sm_given(options, "mu-map"))
        sm_bad_usage(context, "give --ct or --mu-map, not both");
    if (!sm_ok(context))
        return NULL;
    if (sm_given(options, "ct"))
        return sm_open_ct_map(context, matrix, options);
    sm_stored_array *stored =
        sm_open_stored_setting(context, sm_setting_of(options, "mu-map"), sm_reading_of(options));
    if (stored && sm_probe_stored(context, stored) && stored->outline.study.is_hounsfield)
        sm_bad_input(context, "%s is a CT in Hounsfield units; give it as --ct", stored->name);
    if (sm_ok(context))
        return stored;
    sm_close_stored(stored);
    return NULL;
}

sm_input *sm_open_map(sm_context *context, const sm_matrix *matrix, const sm_options *options) {
    sm_stored_array *stored = open_stored_map(context, matrix, options);
    if (!stored)
        return NULL;
    sm_triple_field offset = sm_triple_field_of(options, "mu-offset");
    double shift[3] = {0};
    for (int axis = 0; axis < sm_value(offset).count; axis++)
        shift[axis] = offset.value.values[axis];
    /* The image does not share the frame of reference of a map that is moved. */
    if (shift[0] != 0 || shift[1] != 0 || shift[2] != 0)
        stored->outline.study.frame_hash = 0;
    /* A map that lies in the patient is placed by the position that the job will adopt from it. */
    sm_matrix placed;
    memcpy(&placed, matrix, sizeof placed);
    if (placed.orientation.position == SM_UNSTATED_POSITION && sm_has_patient(matrix))
        placed.orientation.position = stored->outline.study.position;
    sm_take_isocenter(context, &placed, options);
    if (sm_given(options, "ct"))
        sm_check_ct_coverage(context, stored->whole, &placed, shift);
    return sm_open_image_input(context, stored, &placed, shift);
}

double sm_unit_of_map(sm_context *context, const sm_input *map, const sm_matrix *matrix) {
    const sm_scan *scan = matrix->scan;
    sm_per_length per = map->per;
    /* The value that the bulk of the attenuation has: the mean, weighted by the values themselves.
     */
    double sum = map->survey.positive_sum, value = sum > 0 ? map->survey.positive_squares / sum : 0;
    bool is_per_cm = per == SM_PER_CM || (per == SM_PER_EITHER && value > PER_MM_BELOW);
    if (per == SM_PER_EITHER)
        sm_note(context, "--mu-map states no unit; by its values it is per %s",
                is_per_cm ? "cm" : "mm");
    bool is_in_mm = per != SM_PER_OWN_LENGTH ||
                    (scan && scan->shape.is_pet && scan->setup.lengths.ring_pitch >= 1) ||
                    (sm_scan_is_spect(scan) && scan->shape.pixel[0] >= 1);
    double per_mm = is_per_cm ? value / 10 : value;
    if (is_in_mm && value > 0 && (per_mm > 2 * PER_MM_BELOW || per_mm < 0.0018))
        sm_warn(context,
                "--mu-map is taken as per %s, but its values, about %.3g, are not those of tissue, "
                "which is near %s; scale it",
                is_per_cm ? "cm" : "mm", value, is_per_cm ? "0.096" : "0.0096");
    return is_per_cm ? 0.1 : 1;
}

const float *sm_load_spect_map(sm_context *context, sm_pool *pool, sm_matrix *matrix,
                               const sm_options *options) {
    sm_input *input = sm_open_map(context, matrix, options);
    if (!input)
        return NULL;
    sm_adopt_position(context, matrix, input);
    sm_stack stack = sm_select_layers(context, matrix, 1, (sm_setting){0}, false, matrix->name);
    sm_match_stack(context, input, &stack, sm_map_flag(options));
    sm_array *values = sm_read_input(context, input, &stack, sm_whole_part(&stack));
    float *map = sm_new(context, pool, sm_columns(&matrix->shape), float);
    if (map && values) {
        float unit = (float)sm_unit_of_map(context, input, matrix);
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t i = 0; i < sm_columns(&matrix->shape); i++)
            map[i] = fmaxf(values->values[i] * unit, 0);
        sm_check_orbit(context, matrix->scan, map, sm_given(options, "ct") ? "--ct" : "--mu-map");
    }
    sysmat_array_free(values);
    sm_close_input(input);
    return map;
}
