/* sysmat project, backproject and simulate. */
#include "cli/command.h"
#include "io/list_mode/events.h"
#include "recon/problem/corrections.h"
#include "recon/problem/data.h"
#include "recon/system/resolution_model.h"
#include "sysmat/cpu/kernels.h"
#include "sysmat/geometry/spect.h"
#include "sysmat/phantoms/phantom.h"
#include "sysmat/phantoms/simulate.h"

void sm_apply_counts(sm_call *call, sm_array *array) {
    if (!array || !sm_ok(call->context) || !sm_given(call->options, "counts"))
        return;
    int64_t count = sm_array_count(array);
    double scale = sm_add_poisson_noise(call->context, array->values, count,
                                        sm_option_number(call->options, "counts"),
                                        sm_option_integer(call->options, "seed"));
    bool keeps_scale = sm_option_on(call->options, "keep-scale");
    for (int64_t i = 0; scale > 0 && keeps_scale && i < count; i++)
        array->values[i] = (float)(array->values[i] / scale);
}

/* Leaves n a (A x) + r in arrays[1], as [slice][row], and returns x. */
static const float *project(sm_call *call) {
    sm_context *context = call->context;
    sm_fitted image;
    call->arrays[0] = sm_load_image(context, call->operands[0], call->options);
    if (!call->arrays[0] || !sm_fit_image(context, &call->pool, call->arrays[0], call->matrix,
                                          sm_reading_of(call->options).slices, &image))
        return NULL;
    for (int64_t i = 0; i < sm_columns(&call->matrix->shape) * image.slices; i++)
        if (!isfinite(image.values[i]))
            sm_bad_input(context, "%s: the image holds NaN or infinity", call->operands[0]);
    if (sm_scan_is_spect(call->matrix->scan))
        sm_check_orbit(context, call->matrix->scan, image.values, call->operands[0]);
    sm_problem problem;
    sm_problem_init(&problem, context, call->matrix, call->options);
    problem.slices = image.slices;
    sm_problem_take_corrections(&problem);
    sm_array *data = call->arrays[1] =
        sm_new_data(context, call->matrix, image.is_stack ? image.slices : 0);
    sysmat_projector *projector =
        sm_open_projector(context, call->matrix, call->options, image.slices);
    if (projector && sm_project(context, projector, image.values, data->values))
        for (int64_t i = 0, count = sm_array_count(data); i < count; i++)
            data->values[i] = data->values[i] * (problem.factor ? problem.factor[i] : 1) +
                              (problem.additive ? problem.additive[i] : 0);
    sysmat_projector_free(projector);
    sm_problem_free(&problem);
    sm_apply_counts(call, data);
    return sm_ok(context) ? image.values : NULL;
}

void sm_run_project(sm_call *call) {
    if (sm_open_matrix_option(call) && project(call) &&
        sm_order_data(call->context, call->matrix, call->arrays[1]))
        sm_write_array(call->context, call->arrays[1], call->output);
}

void sm_run_backproject(sm_call *call) {
    sm_context *context = call->context;
    if (!sm_open_matrix_option(call) ||
        !(call->arrays[0] = sm_load_array(context, call->operands[0], call->options)))
        return;
    sm_problem problem;
    sm_problem_init(&problem, context, call->matrix, call->options);
    int64_t left_out = 0, count = sm_problem_take_data(&problem, call->arrays[0])
                                      ? sm_data_count(&call->matrix->shape) * problem.slices
                                      : 0;
    for (int64_t i = 0; i < count; i++) {
        left_out += !isfinite(problem.data[i]);
        problem.data[i] = isfinite(problem.data[i]) ? problem.data[i] : 0;
    }
    if (left_out)
        sm_warn(context, "%" PRId64 " of %" PRId64 " bins are NaN or infinite; they are left out",
                left_out, count);
    sm_array *image = call->arrays[1] =
        sm_new_image(context, call->matrix, problem.is_stack ? problem.slices : 0);
    sysmat_projector *projector =
        sm_open_projector(context, call->matrix, call->options, problem.slices);
    if (projector && sm_backproject(context, projector, problem.data, image->values))
        sm_write_array(context, image, call->output);
    sysmat_projector_free(projector);
    sm_problem_free(&problem);
}

bool sm_open_scanner(sm_call *call) {
    if (sm_open_matrix_option(call) && !(call->matrix->scan && call->matrix->shape.is_pet))
        sm_bad_input(call->context, "%s is not the matrix or recipe of a PET scanner",
                     call->matrix->name);
    return sm_ok(call->context);
}

void sm_run_simulate(sm_call *call) {
    if (!sm_require(call, "counts") || !sm_open_scanner(call))
        return;
    sm_use_events(call->context, call->matrix, call->options);
    const float *image = project(call);
    const sm_kernels *kernels =
        sm_choose_kernels(call->context, sm_backend_settings_of(call->options).isa);
    sm_event_settings settings = sm_event_settings_of(call->options);
    sm_array *events =
        image && kernels
            ? sm_simulate_events(call->context, call->matrix->scan, call->arrays[1]->values, image,
                                 &(sm_simulation){settings.seed, settings.tof_fwhm, kernels->trace})
            : NULL;
    if ((call->arrays[2] = events)) {
        events->is_data = true;
        sm_write_array(call->context, events, call->output);
    }
}
