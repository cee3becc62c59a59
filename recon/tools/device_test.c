#include "recon/tools/device_test.h"

#include "recon/options/settings.h"
#include "recon/run/loop.h"
#include "recon/system/devices.h"
#include "recon/system/projector.h"
#include "solvers/image/metrics.h"
#include "sysmat/base/random.h"
#include "sysmat/matrix/fit.h"
#include "sysmat/model/models.h"

#include <string.h>

#define TOLERANCE 1e-4

typedef struct {
    const char *name;
    int geometry;
    int slices; /* 0 for one; -1 for list mode */
    int model;
    const char *options[5][2];
} test_case;

#define LANES                                                                                      \
    { "kernels", "lanes" }
#define LIBRARY                                                                                    \
    { "kernels", "library" }
#define COMPUTED                                                                                   \
    { "on-the-fly", "yes" }
#define SUBSETS(method)                                                                            \
    {"algorithm", method}, {                                                                       \
        "subsets", "2"                                                                             \
    }

static const test_case cases[] = {
    {"stored", SM_PARALLEL, 0, SM_STRIP, {LANES, SUBSETS("osem")}},
    {"stored, a stack", SM_FAN, 3, SM_STRIP, {LANES, {"algorithm", "cgls"}}},
    {"stored, with a prior",
     SM_CONE,
     0,
     SM_SIDDON,
     {LANES, {"algorithm", "map-em"}, {"beta", "1"}}},
    {"stored, with total variation",
     SM_FAN,
     3,
     SM_STRIP,
     {LANES, {"algorithm", "asd-pocs"}, {"tv-steps", "1"}}},
    {"stored, by L-BFGS", SM_FAN, 3, SM_STRIP, {LANES, {"algorithm", "pwls"}, {"beta", "1"}}},
    {"stored, with axial shifts", SM_PET, 0, SM_SIDDON, {LANES}},
    {"streamed", SM_PET, 0, SM_SIDDON, {LANES, SUBSETS("sart"), {"memory", "1"}}},
    {"the vendor's libraries", SM_PARALLEL, 0, SM_STRIP, {LIBRARY, {"algorithm", "cgls"}}},
    {"the vendor's libraries, with axial shifts", SM_PET, 0, SM_SIDDON, {LIBRARY, SUBSETS("osem")}},
    {"computed, a stack", SM_FAN, 3, SM_DISTANCE, {COMPUTED}},
    {"computed footprints", SM_CONE, 0, SM_FOOTPRINT, {SUBSETS("sart")}},
    {"computed rays", SM_CONE, 0, SM_DISTANCE, {COMPUTED}},
    {"list mode", SM_PET, -1, SM_GAUSSIAN, {SUBSETS("osem")}},
    {"time-of-flight sinograms", SM_TRIAL_TOF, 0, SM_SIDDON, {SUBSETS("osem")}},
    {"SPECT", SM_SPECT, 0, SM_SIDDON, {SUBSETS("osem")}},
    {"fbp", SM_FAN, 3, SM_STRIP, {{"algorithm", "fbp"}}},
    {"fdk", SM_CONE, 0, SM_SIDDON, {{"algorithm", "fdk"}}},
};

/* Lines between points on a ring about the image. */
static sm_array *make_events(sm_context *context, const sm_matrix *matrix) {
    int64_t count = 8 * sm_plane(&matrix->shape);
    sm_array *events = sm_array_new(context, 2, (int64_t[]){count, 6});
    sm_random random = sm_random_stream(0, 0);
    double angle = 0;
    for (int64_t end = 0; events && end < 2 * count; end++) {
        double draw = sm_random_uniform(&random), radius = matrix->scan->cylinder.radius;
        angle = end % 2 ? angle + SM_PI + 0.5 * (draw - 0.5) : 2 * SM_PI * draw;
        events->values[3 * end] = (float)(radius * cos(angle));
        events->values[3 * end + 1] = (float)(radius * sin(angle));
        events->values[3 * end + 2] = (float)(3 * sm_random_uniform(&random) - 1.5);
    }
    return events;
}

static sm_array *make_data(sm_context *context, const sm_matrix *matrix, int slices) {
    sm_array *data = sm_new_data(context, matrix, slices);
    for (int64_t i = 0; data && i < sm_array_count(data); i++)
        data->values[i] = (float)(8 + sm_scramble((uint64_t)i) % 4);
    if (data)
        sm_order_data(context, matrix, data);
    return data;
}

static void run_case(sm_context *trial, const test_case *which, const cJSON *device, int size,
                     cJSON **report, double *deviation) {
    sm_matrix *matrix = sm_trial_matrix(trial, which->geometry, which->model, size);
    sm_array *input = !matrix             ? NULL
                      : which->slices < 0 ? make_events(trial, matrix)
                                          : make_data(trial, matrix, which->slices);
    sm_options *options = sm_options_copy(trial, NULL);
    for (int i = 0; which->options[i][0]; i++)
        sm_option_set(trial, options, which->options[i][0], which->options[i][1]);
    sm_option_set(trial, options, "iterations", "2");
    sm_option_set(trial, options, "time-kernels", "yes");
    if (which->slices < 0 && sm_ok(trial))
        sm_option_set_array(trial, options, "events", input);
    sm_backend_settings backend = sm_backend_settings_of(options);
    sm_job job = {.matrix = matrix, .data = which->slices < 0 ? NULL : input, .backend = &backend};
    sm_array *images[2] = {0};
    sm_fill(backend.kind, SM_CPU_BACKEND, SM_FROM_OTHERS);
    if (sm_ok(trial))
        images[0] = sm_reconstruct(trial, options, job);
    sm_aim_at_device(&backend, device);
    job.report = report;
    if (sm_ok(trial))
        images[1] = sm_reconstruct(trial, options, job);
    if (images[0] && images[1])
        *deviation =
            sm_relative_deviation(images[1]->values, images[0]->values, sm_array_count(images[0]));
    sysmat_array_free(images[0]);
    sysmat_array_free(images[1]);
    sm_options_free(options);
    sysmat_array_free(input);
    sysmat_matrix_free(matrix);
}

/* A back end that lacks the vendor's libraries takes our own kernels in their place. */
static bool has_missed_library(const test_case *which, const cJSON *report) {
    const char *kernels = cJSON_GetStringValue(cJSON_GetObjectItem(report, "kernels"));
    return strcmp(which->options[0][1], "library") == 0 && kernels &&
           strcmp(kernels, "cusparse") != 0;
}

bool sm_test_device(sm_context *context, cJSON *device, int size) {
    cJSON *results = sm_json_array(context, device, "cases");
    bool all_pass = true;
    for (int i = 0;
         i < SM_COUNT(cases) && sm_progress(context, "testing", (double)i / SM_COUNT(cases)); i++) {
        sm_context trial = {.threads = context->threads, .is_muted = true};
        cJSON *report = NULL;
        double deviation = NAN;
        run_case(&trial, &cases[i], device, size, &report, &deviation);
        cJSON *result = sm_json_object(context, results, NULL);
        sm_json_text(context, result, "case", cases[i].name);
        if (deviation <= TOLERANCE && has_missed_library(&cases[i], report)) {
            sm_json_text(context, result, "skipped", "the vendor's libraries do not run here");
            cJSON_Delete(report);
            continue;
        }
        sm_json_flag(context, result, "passed", deviation <= TOLERANCE);
        sm_json_number(context, result, "deviation", deviation);
        if (!sm_ok(&trial))
            sm_json_text(context, result, "error", trial.message);
        static const char *const kept[] = {"kernels", "solve_seconds", "device_bytes",
                                           "kernels_run"};
        for (int k = 0; result && k < SM_COUNT(kept); k++) {
            cJSON *item = cJSON_DetachItemFromObject(report, kept[k]);
            if (item)
                cJSON_AddItemToObjectCS(result, kept[k], item);
        }
        cJSON_Delete(report);
        all_pass &= deviation <= TOLERANCE;
    }
    sm_progress(context, "testing", 1);
    sm_json_flag(context, device, "passed", all_pass);
    return all_pass;
}
