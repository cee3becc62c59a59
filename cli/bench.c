/* sysmat bench. */
#include "cli/command.h"
#include "gpu/gpu.h"
#include "recon/geometry/fields.h"
#include "recon/run/loop.h"
#include "sysmat/matrix/fit.h"

#include <stdlib.h>
#include <string.h>

static int keep_seconds(void *seconds, sysmat_iterate *iterate) {
    ((double *)seconds)[(int)sysmat_iterate_figure(iterate, "iteration") - 1] =
        sysmat_iterate_figure(iterate, "seconds");
    return sm_is_interrupted();
}

static int ascending(const void *a, const void *b) {
    return (*(const double *)a > *(const double *)b) - (*(const double *)a < *(const double *)b);
}

/* `device` is an object from sm_gpu_describe, or NULL for the CPU. */
static const char *backend_of(const cJSON *device) {
    return device ? cJSON_GetStringValue(cJSON_GetObjectItem(device, "backend")) : "cpu";
}

/* The first case that is timed is the peer of the others. */
static void time_case(sm_call *call, const cJSON *device, int kernels, bool is_on_the_fly) {
    sm_context *context = call->context;
    int iterations = sm_option_integer(call->options, "iterations");
    double *seconds = sm_new(context, &call->pool, iterations, double);
    sm_backend_settings settings = sm_backend_settings_of(call->options);
    sm_fill(settings.kind, SM_CPU_BACKEND, SM_FROM_OTHERS);
    sm_reset_field(&settings.device);
    if (device)
        sm_aim_at_device(&settings, device);
    sm_fill(settings.kernels, kernels, SM_FROM_OTHERS);
    sm_fill(settings.on_the_fly, is_on_the_fly, SM_FROM_OTHERS);
    sm_job job = {.matrix = call->matrix,
                  .data = call->arrays[0],
                  .backend = &settings,
                  .callback = keep_seconds,
                  .user = seconds,
                  .callback_needs_whole = true,
                  .is_quiet = true};
    /* The data are made up, so nothing that is said of them counts. */
    context->is_muted = true;
    if (sm_ok(context))
        sysmat_array_free(sm_reconstruct(context, call->options, job));
    context->is_muted = false;
    if (sm_is_interrupted())
        sm_set_error(context, SYSMAT_INTERRUPTED, "interrupted");
    if (!sm_ok(context))
        return;
    qsort(seconds, (size_t)iterations, sizeof *seconds, ascending);
    double median = seconds[iterations / 2], peer = sm_json_get(call->result->child, "seconds");
    cJSON *entry = sm_json_object(context, call->result, NULL);
    sm_json_text(context, entry, "backend", backend_of(device));
    if (device)
        sm_json_number(context, entry, "device", sm_json_get(device, "device"));
    const char *weights = is_on_the_fly ? "on the fly" : "stored";
    sm_json_text(context, entry, "weights",
                 sm_scan_is_fourier(call->matrix->scan) ? "none" : weights);
    if (strcmp(backend_of(device), "cuda") == 0 && !is_on_the_fly)
        sm_json_text(context, entry, "kernels",
                     kernels == SM_LIBRARY_KERNELS ? "library" : "lanes");
    sm_json_number(context, entry, "seconds", median);
    if (call->matrix->nonzeros >= 0)
        sm_json_number(context, entry, "nonzeros_per_second",
                       2 * (double)call->matrix->nonzeros *
                           sm_option_integer(call->options, "stack") / median);
    sm_json_number(context, entry, "speed_over_first", isnan(peer) ? 1 : peer / median);
}

static void time_backend(sm_call *call, const cJSON *device) {
    const char *backend = backend_of(device);
    const sm_options *options = call->options;
    bool is_named = sm_given(options, "on-the-fly"),
         wants_fly = sm_option_on(options, "on-the-fly");
    if ((!sm_option_is(options, "backend", "auto") && !sm_option_is(options, "backend", backend)) ||
        (sm_given(options, "device") && !device))
        return;
    if (sm_scan_is_fourier(call->matrix->scan)) {
        if (device)
            sm_note(call->context, "%s is left out, as --model fourier runs on the CPU alone",
                    backend);
        else
            time_case(call, NULL, SM_OWN_KERNELS, true);
        return;
    }
    if (!wants_fly)
        time_case(call, device, SM_LIBRARY_KERNELS, false);
    if (!wants_fly && strcmp(backend, "cuda") == 0)
        time_case(call, device, SM_OWN_KERNELS, false);
    if (is_named ? wants_fly : call->matrix->scan != NULL)
        time_case(call, device, SM_OWN_KERNELS, true);
}

void sm_run_bench(sm_call *call) {
    sm_context *context = call->context;
    int slices = sm_option_integer(call->options, "stack");
    if (sm_option_integer(call->options, "iterations") == 0)
        sm_bad_usage(context, "--iterations must be at least 1");
    sm_open_matrix_from(call, call->operands[0], sm_matrix_use_of(call->options));
    sm_array *data = call->arrays[0] =
        call->matrix ? sm_new_data(context, call->matrix, slices > 1 ? slices : 0) : NULL;
    if (!data || !sm_order_data(context, call->matrix, data))
        return;
    data->is_column_major = false;
    for (int64_t i = 0; i < sm_array_count(data); i++)
        data->values[i] = (float)(1 + i % 7);
    call->result = sm_json_array(context, NULL, NULL);
    time_backend(call, NULL);
    cJSON *devices = sm_json_array(context, NULL, NULL);
    if (!sm_option_is(call->options, "backend", "cpu"))
        sm_gpu_describe(context, devices);
    const bool takes_any =
        sm_option_is(call->options, "backend", "auto") && !sm_given(call->options, "device");
    int asked_for = 0;
    for (const cJSON *at = devices ? devices->child : NULL; at; at = at->next) {
        if (sm_is_device_asked_for(call->options, at)) {
            time_backend(call, at);
            asked_for++;
        } else if (takes_any) {
            sm_note(context, "left out %s", sm_why_left_out(at).text);
        }
    }
    if (call->result && !call->result->child) {
        if (asked_for > 0)
            sm_bad_usage(context, "--model fourier runs on the CPU alone; give --backend cpu");
        else
            sm_fail_for_no_device(context, call->options, devices);
    }
    cJSON_Delete(devices);
}
