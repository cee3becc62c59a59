#include "recon/system/devices.h"

#include "gpu/gpu.h"
#include "recon/geometry/fields.h"
#include "recon/system/matrices.h"
#include "solvers/image/metrics.h"
#include "sysmat/base/random.h"
#include "sysmat/cpu/cpu.h"
#include "sysmat/model/models.h"

#include <string.h>

#define TRIAL_TOLERANCE 1e-3
/* The multiply-adds of the share of a task that is timed. */
#define RACE_WORK 2e8

/* A camera's attenuation is uneven, so that a wrong index shows. */
static void give_map(sm_context *context, sm_matrix *matrix) {
    int64_t count = sm_columns(&matrix->shape);
    float *mu = sm_new(context, &matrix->pool, count, float);
    for (int64_t i = 0; mu && i < count; i++)
        mu[i] = 0.02f * (float)(sm_scramble((uint64_t)i) % 4);
    matrix->mu = mu;
}

#define STATE(field, value) sm_fill(geometry->field, value, SM_FROM_OTHERS)

static void state_pet_trial(sm_geometry *geometry, int size, bool has_time_bins) {
    STATE(rings, 3);
    STATE(detectors, 4 * size);
    STATE(ring_radius, 1.13 * size);
    STATE(ring_pitch, 2);
    if (has_time_bins) {
        STATE(tof_bins, 3);
        STATE(tof_bin_width, 0.4 * size);
        STATE(tof_fwhm, 0.5 * size);
    }
}

/* Its lists borrow `radius`. */
static void state_trial(sm_geometry *geometry, int kind, int size, const double *radius) {
    static const double collimator[] = {0.7, 0.02};
    STATE(kind, kind == SM_TRIAL_TOF ? SM_PET : kind);
    STATE(image, ((sm_triple){kind < SM_CONE ? 2 : 3, {size, size, 5}}));
    STATE(bins, size + 1);
    if (geometry->kind.value == SM_PET) {
        state_pet_trial(geometry, size, kind == SM_TRIAL_TOF);
        return;
    }
    STATE(views, size);
    STATE(bin_width, 0.93);
    if (kind == SM_FAN || kind == SM_CONE) {
        STATE(bin_width, 1.73);
        STATE(source_origin, 2.13 * size);
        STATE(source_detector, 3.71 * size);
    }
    if (kind == SM_CONE)
        STATE(rows, 6);
    if (kind == SM_SPECT) {
        STATE(orbit_radius, ((sm_list){1, radius}));
        STATE(collimator, ((sm_list){2, collimator}));
    }
}

sm_matrix *sm_trial_matrix(sm_context *context, int kind, int model, int size) {
    sm_geometry geometry = sm_geometry_of(context, NULL, NULL);
    double radius = size;
    state_trial(&geometry, kind, size, &radius);
    if (model >= 0)
        sm_fill(geometry.model, model, SM_FROM_OTHERS);
    if (model == SM_GAUSSIAN)
        sm_fill(geometry.fwhm, 1.3, SM_FROM_OTHERS);
    sm_matrix *matrix = sm_matrix_of_geometry(context, geometry, (sm_matrix_use){0});
    if (matrix && kind == SM_SPECT)
        give_map(context, matrix);
    return matrix;
}

/* Projects an uneven image and backprojects the result, into `out`; or, if that is NULL, returns
 * the least seconds that this takes. Closes the operator. */
static double run_pass(sm_operator *op, float *out) {
    if (!op)
        return INFINITY;
    sm_vector_ops *vector_ops = op->vector_ops;
    sm_pool scratch = {0};
    float *values = sm_new(vector_ops->context, &scratch, op->image_length, float);
    for (size_t i = 0; values && i < op->image_length; i++)
        values[i] = (float)(1 + sm_scramble(i) % 16);
    sm_pass pass = {vector_ops->create(vector_ops, op->image_length), SM_RULE_RESIDUAL,
                    vector_ops->create(vector_ops, op->data_length),
                    .back = vector_ops->create(vector_ops, op->image_length)};
    vector_ops->write(vector_ops, pass.image, values);
    double least = INFINITY;
    for (int round = 0; round < (out ? 1 : 3); round++) {
        double start = sm_seconds();
        op->apply(op, 0, &pass);
        vector_ops->finish(vector_ops);
        least = fmin(least, sm_seconds() - start);
    }
    if (out)
        vector_ops->read(vector_ops, pass.back, out);
    sm_pool_free(&scratch);
    sm_operator_close(op);
    return least;
}

static int trial_like(const sm_matrix *matrix) {
    if (!matrix->scan)
        return SM_PARALLEL;
    if (sm_scan_is_spect(matrix->scan))
        return SM_SPECT;
    if (matrix->shape.times > 0)
        return SM_TRIAL_TOF;
    int geometry = matrix->scan->setup.counts.geometry;
    return geometry == SM_PARALLEL && !sm_scan_is_planar(matrix->scan) ? SM_CONE : geometry;
}

/* Fails unless the kernels that `task` will use give the CPU's result on a small scan. */
static void prove(sm_device *device, const sm_task *task) {
    sm_context *context = device->context;
    const sm_matrix *own = task->matrix;
    int model = own->scan ? own->scan->setup.counts.model : -1;
    sm_matrix *matrix = sm_trial_matrix(context, trial_like(own), model, 8);
    sm_pool scratch = {0};
    int64_t count = matrix ? sm_columns(&matrix->shape) : 0;
    float *results = sm_new(context, &scratch, 2 * count, float);
    sm_task small = sm_plain_task(matrix, (sm_backend_settings){0}, 1);
    sm_fill(small.backend.kernels, task->backend.kernels.value, SM_FROM_OTHERS);
    sm_fill(small.backend.on_the_fly, sm_is_on_the_fly(task), SM_FROM_OTHERS);
    if (results) {
        run_pass(sm_gpu_open(device, &small), results + count);
        small.is_reference = true;
        run_pass(sm_cpu_open(context, &small), results);
    }
    double deviation = sm_ok(context) ? sm_relative_deviation(results + count, results, count) : 0;
    if (!(deviation <= TRIAL_TOLERANCE))
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "%s gives a wrong result: a small product differs from the CPU's by %.3g; "
                     "`sysmat test-device` says more",
                     device->facts.name, deviation);
    sm_pool_free(&scratch);
    sysmat_matrix_free(matrix);
}

/* A share of the task that takes a moment. */
static sm_task share_of(const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    sm_task share = *task;
    double work = (double)sm_rows(&matrix->shape) *
                  (matrix->shape.image[0] + matrix->shape.image[1]) * task->slices;
    share.events = NULL;
    share.is_bare = false;
    sm_fill(share.backend.on_the_fly, sm_is_on_the_fly(task), SM_FROM_OTHERS);
    share.backend.isa.is_used = NULL;
    share.subsets = 1;
    share.rank = 0;
    share.ranks = (int)sm_clamp(work / RACE_WORK, 1,
                                matrix->block_count > 0
                                    ? (double)SM_MIN(matrix->block_count, matrix->shape.views)
                                    : matrix->shape.views);
    return share;
}

static sm_task with_kernels(sm_task task, bool uses_library) {
    sm_fill(task.backend.kernels, uses_library ? SM_LIBRARY_KERNELS : SM_OWN_KERNELS,
            SM_FROM_OTHERS);
    return task;
}

/* Proves cuSPARSE or our own kernels, and times them. Where that fails, only `failure` is set. */
static double time_kernels(sm_device *device, const sm_task *task, bool uses_library,
                           sm_context *failure) {
    sm_context *context = device->context;
    *failure = (sm_context){.threads = context->threads, .is_muted = true};
    device->context = failure;
    sm_task own = with_kernels(*task, uses_library), share = share_of(&own);
    prove(device, &own);
    double seconds = run_pass(sm_gpu_open(device, &share), NULL);
    device->context = context;
    return sm_ok(failure) ? seconds : INFINITY;
}

/* Whether --kernels auto takes cuSPARSE: if it is the faster, or ours fail. */
static bool library_wins(sm_device *device, const sm_task *task, sm_label *finding) {
    sm_context ours, theirs;
    double own = time_kernels(device, task, false, &ours);
    if (task->matrix->precision == 16 && sm_ok(&ours)) {
        *finding = (sm_label){"--kernels auto takes lanes, which keep 16-bit weights narrow"};
        return false;
    }
    double library = time_kernels(device, task, true, &theirs);
    const char *winner = library < own ? "library" : "lanes";
    if (!sm_ok(&ours) && !sm_ok(&theirs))
        sm_set_error(device->context, ours.status, "%s", ours.message);
    else if (!sm_ok(&ours) || !sm_ok(&theirs))
        sm_snprintf(finding->text, sizeof finding->text,
                    "--kernels auto takes %s, as the other failed; `sysmat test-device` says more",
                    winner);
    else
        sm_snprintf(
            finding->text, sizeof finding->text,
            "--kernels auto takes %s: a trial took %.3g ms on ours, and %.3g ms on cuSPARSE",
            winner, 1e3 * own, 1e3 * library);
    return library < own;
}

/* Returns the task as it is to run, with no matrix if the CPU does better; and what was found. */
static sm_task try_out(sm_device *device, const sm_task *given, bool may_decline,
                       sm_label *finding) {
    sm_context *context = device->context;
    sm_task task = *given;
    if (task.backend.kernels.value == SM_FASTER_KERNELS && !task.is_bare &&
        sm_gpu_has_library(device, &task)) {
        sm_mark_used(&task.backend.kernels.from);
        task = with_kernels(task, library_wins(device, &task, finding));
    } else {
        prove(device, &task);
    }
    if (!may_decline || !device->facts.is_integrated || !sm_ok(context))
        return task;
    sm_task share = share_of(&task);
    double own = run_pass(sm_gpu_open(device, &share), NULL),
           host = run_pass(sm_cpu_open(context, &share), NULL);
    if (own > host) {
        sm_snprintf(finding->text, sizeof finding->text,
                    "%.50s is integrated, and took %.3g times the CPU's time in a trial",
                    device->facts.name, own / host);
        task.matrix = NULL;
    }
    return task;
}

static sm_operator *open_on(sm_context *context, const sm_task *given, int backend,
                            sm_integer_field index, bool is_auto) {
    sm_device *device = sm_gpu_find(context, backend, index, is_auto);
    if (!device)
        return NULL;
    if (given->is_reference && sm_gpu_must_compute(device, given)) {
        /* The device would check its kernels against themselves. */
        device->close(device);
        return sm_cpu_open(context, given);
    }
    /* Nothing that is said of a trial concerns the user's own data. */
    sm_context trial = {.threads = context->threads, .is_muted = true};
    sm_label finding = {""};
    device->context = &trial;
    sm_task task = try_out(
        device, given, is_auto && !context->communicator && !sm_is_stated(given->backend.device),
        &finding);
    device->context = context;
    if (!sm_ok(&trial))
        sm_set_error(context, trial.status, "%s", trial.message);
    else if (finding.text[0])
        sm_note(context, "%s", finding.text);
    sm_operator *op = task.matrix ? sm_gpu_open(device, &task) : NULL;
    op ? sm_gpu_hand_over(op) : device->close(device);
    return op;
}

/* Tries each of a back end's cards, or of its integrated GPUs, until one serves. */
static sm_operator *open_on_any(sm_context *context, const sm_task *task, int backend,
                                bool are_integrated) {
    int indices[SM_MOST_DEVICES];
    int count = sm_gpu_list(backend, are_integrated, context->local_rank, indices);
    sm_operator *op = NULL;
    for (int i = 0; i < count && !op && sm_ok(context); i++) {
        sm_integer_field index = {0};
        sm_fill(index, indices[i], SM_FROM_OTHERS);
        op = open_on(context, task, backend, index, true);
        /* Ranks share their work in the way of one back end, so none may change alone. */
        if (context->status == SYSMAT_ERROR_DEVICE && !context->communicator) {
            sm_forget_error(context);
            sm_warn(context, "%s; --backend auto goes on without it", context->message);
        }
    }
    return op;
}

static sm_operator *open_automatically(sm_context *context, const sm_task *task) {
    sm_operator *op = NULL;
    if (sm_is_stated(task->backend.device)) {
        for (int backend = 0; backend < SM_DEVICE_BACKENDS && !op && sm_ok(context); backend++)
            op = open_on(context, task, backend, task->backend.device, true);
        return op;
    }
    for (int are_integrated = 0; are_integrated <= 1; are_integrated++)
        for (int backend = 0; backend < SM_DEVICE_BACKENDS && !op && sm_ok(context); backend++)
            op = open_on_any(context, task, backend, are_integrated);
    return op;
}

sm_operator *sm_open_on_device(sm_context *context, const sm_task *task) {
    int choice = sm_value(task->backend.kind);
    if (choice >= SM_FIRST_DEVICE_BACKEND)
        return open_on(context, task, choice - SM_FIRST_DEVICE_BACKEND, task->backend.device,
                       false);
    sm_operator *op = choice == SM_ANY_BACKEND ? open_automatically(context, task) : NULL;
    if (!op && sm_is_stated(task->backend.device))
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "there is no GPU %d for --backend %s; `sysmat devices` lists them",
                     task->backend.device.value, choice == SM_CPU_BACKEND ? "cpu" : "auto");
    return op;
}

bool sm_may_use_device(const sm_context *context, const sm_task *task) {
    if (task->backend.kind.value == SM_CPU_BACKEND)
        return false;
    if (task->backend.kind.value != SM_ANY_BACKEND || sm_is_stated(task->backend.device))
        return true;
    int indices[SM_MOST_DEVICES];
    for (int are_integrated = 0; are_integrated <= 1; are_integrated++)
        for (int backend = 0; backend < SM_DEVICE_BACKENDS; backend++)
            if (sm_gpu_list(backend, are_integrated, context->local_rank, indices) > 0)
                return true;
    return false;
}

void sm_aim_at_device(sm_backend_settings *backend, const cJSON *device) {
    const char *name = cJSON_GetStringValue(cJSON_GetObjectItem(device, "backend"));
    sm_fill(backend->kind,
            SM_FIRST_DEVICE_BACKEND + (sm_same_word(name, "cuda") ? SM_CUDA : SM_OPENCL),
            SM_FROM_OTHERS);
    sm_fill(backend->device, (int)sm_json_get(device, "device"), SM_FROM_OTHERS);
}

bool sm_is_device_asked_for(const sm_options *options, const cJSON *device) {
    double number = sm_json_get(device, "device");
    if (isnan(number) ||
        (sm_given(options, "device") && sm_option_integer(options, "device") != number))
        return false;
    return sm_option_is(options, "backend", "auto")
               ? cJSON_IsTrue(cJSON_GetObjectItem(device, "gpu"))
               : sm_option_is(options, "backend",
                              cJSON_GetStringValue(cJSON_GetObjectItem(device, "backend")));
}

sm_label sm_why_left_out(const cJSON *device) {
    const char *backend = cJSON_GetStringValue(cJSON_GetObjectItem(device, "backend"));
    const char *why = cJSON_GetStringValue(cJSON_GetObjectItem(device, "unavailable"));
    sm_label label = {""};
    if (why)
        sm_snprintf(label.text, sizeof label.text, "%s: %s", backend, why);
    else if (!cJSON_IsTrue(cJSON_GetObjectItem(device, "gpu")))
        sm_snprintf(label.text, sizeof label.text,
                    "%s: device %d is no GPU, so only --backend %s takes it", backend,
                    (int)sm_json_get(device, "device"), backend);
    return label;
}

void sm_fail_for_no_device(sm_context *context, const sm_options *options, const cJSON *devices) {
    const bool is_auto = sm_option_is(options, "backend", "auto");
    char reasons[SM_MESSAGE_BYTES / 2] = "";
    for (const cJSON *at = devices ? devices->child : NULL; at; at = at->next) {
        const char *backend = cJSON_GetStringValue(cJSON_GetObjectItem(at, "backend"));
        bool is_absent = cJSON_HasObjectItem(at, "unavailable");
        sm_label why = sm_why_left_out(at);
        size_t used = strlen(reasons);
        if (why.text[0] && (is_auto || (is_absent && sm_option_is(options, "backend", backend))))
            sm_snprintf(reasons + used, sizeof reasons - used, "%s; ", why.text);
    }
    sm_set_error(context, SYSMAT_ERROR_DEVICE, "%s; %s`sysmat devices` lists them",
                 sm_given(options, "device") ? "no such device" : "no GPU was found", reasons);
}
