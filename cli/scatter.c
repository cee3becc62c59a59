/* sysmat scatter. */
#include "cli/command.h"
#include "recon/input/energy_window.h"
#include "recon/input/mu_map.h"
#include "recon/input/patient.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/matrix/fit.h"

/* Reads one volume on the matrix's grid into arrays[`index`]. */
static const float *read_volume(sm_call *call, sm_input *input, const char *flag, int index) {
    sm_context *context = call->context;
    if (!input)
        return NULL;
    const char *name = input->stored->name;
    if (input->slices > 1 || (input->is_number && !flag)) {
        sm_bad_input(context, "%s: scatter is simulated from one volume", name);
        return NULL;
    }
    const sm_stack stack = sm_select_layers(context, call->matrix, 1, (sm_setting){0}, false, name);
    if (sm_match_stack(context, input, &stack, flag))
        call->arrays[index] = sm_read_input(context, input, &stack, sm_whole_part(&stack));
    return call->arrays[index] ? call->arrays[index]->values : NULL;
}

static void simulate(sm_call *call, const float *activity, sm_scattering_body body,
                     sm_energy_window window) {
    sm_context *context = call->context;
    const sm_matrix *matrix = call->matrix;
    sm_array *data = call->arrays[2] = sm_new_data(context, matrix, 0);
    if (!data || !sm_check_shape_fits(context, data, call->output))
        return;
    const sm_kernels *kernels = sm_choose_kernels(context, sm_setting_of(call->options, "isa"));
    const sm_scatter_detectors *detectors =
        sm_new_scatter_detectors(context, &call->pool, matrix->scan);
    if (!kernels || !detectors)
        return;
    sm_scatter_simulation *simulation =
        sm_new_scatter_simulation(context, &call->pool, detectors, body, window, kernels->compton);
    const sm_scatter_table table =
        sm_new_scatter_table(context, &call->pool, detectors, sm_time_bins_of(matrix));
    const sm_row_weights lines = {.of_sinogram =
                                      sm_lines_of_sinograms(context, &call->pool, matrix->scan)};
    if (!simulation ||
        !sm_simulate_scatter(context, simulation, &matrix->shape, activity, &table) ||
        !sm_add_scatter(context, &table, lines, data->values))
        return;
    data->acquisition.energy_window[0] = window.low;
    data->acquisition.energy_window[1] = window.high;
    data->acquisition.energy_resolution = window.resolution;
    sm_write_array(context, data, call->output);
}

void sm_run_scatter(sm_call *call) {
    sm_context *context = call->context;
    if (!sm_gives_map(call->options) && !sm_require(call, "mu-map"))
        return;
    if (!sm_open_scanner(call, (sm_matrix_use){.needs_no_weights = true}))
        return;
    if (call->matrix->normalizes_columns) {
        sm_bad_usage(context, "scatter is in the units of line integrals, which a matrix with "
                              "--normalize-columns does not give");
        return;
    }
    if (sm_given(call->options, "psf"))
        sm_warn(context, "--psf has no effect on scatter, which is far smoother than any blur");
    sm_input *image = sm_open_image_input(
        context, sm_open_stored_file(context, call->operands[0], sm_reading_of(call->options)),
        call->matrix, NULL);
    if (!image)
        return;
    sm_adopt_position(context, call->matrix, image);
    const sm_energy_window window = sm_pet_energy_window(
        context, call->options, &image->stored->outline.acquisition, call->matrix);
    const float *activity = read_volume(call, image, NULL, 0);
    if (activity && image->survey.least < -0.1 * image->survey.most)
        sm_warn(context, "%s has negative values, which are taken as 0", call->operands[0]);
    sm_close_input(image);

    sm_input *map = activity ? sm_open_map(context, call->matrix, call->options) : NULL;
    sm_scattering_body body = {.shape = &call->matrix->shape,
                               .values = read_volume(call, map, sm_map_flag(call->options), 1),
                               .region = SM_WHOLE_MAP};
    if (body.values)
        body.unit = sm_unit_of_map(context, map, call->matrix);
    sm_close_input(map);
    if (body.values)
        simulate(call, activity, body, window);
}
