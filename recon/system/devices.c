#include "recon/system/devices.h"

#include "gpu/gpu.h"
#include "recon/system/matrices.h"
#include "solvers/image/metrics.h"
#include "sysmat/base/random.h"
#include "sysmat/cpu/cpu.h"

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

sm_matrix *sm_trial_matrix(sm_context *context, int geometry, const char *model, int size) {
    static const char *const kinds[] = {"parallel", "fan", "cone", "pet", "pet", "spect"};
    sm_options *options = sm_options_copy(context, NULL);
    bool diverges = geometry == SM_FAN || geometry == SM_CONE, is_timed = geometry == SM_TRIAL_TOF,
         is_pet = geometry == SM_PET || is_timed, is_spect = geometry == SM_TRIAL_SPECT;
    sm_label image;
    sm_snprintf(image.text, sizeof image.text, geometry < SM_CONE ? "%dx%d" : "%dx%dx5", size,
                size);
    sm_option_set(context, options, "geometry", kinds[geometry]);
    sm_option_set(context, options, "model", is_spect ? NULL : model);
    sm_option_set(context, options, "image", image.text);
    sm_option_set(context, options, "collimator", is_spect ? "0.7,0.02" : NULL);
    const struct {
        const char *name;
        bool applies;
        double value;
    } numbers[] = {{"bins", true, size + 1},
                   {"views", !is_pet, size},
                   {"rows", geometry == SM_CONE, 6},
                   {"bin-width", !is_pet, diverges ? 1.73 : 0.93},
                   {"source-origin", diverges, 2.13 * size},
                   {"source-detector", diverges, 3.71 * size},
                   {"rings", is_pet, 3},
                   {"detectors", is_pet, 4 * size},
                   {"ring-radius", is_pet, 1.13 * size},
                   {"ring-pitch", is_pet, 2},
                   {"orbit-radius", is_spect, size},
                   {"tof-bins", is_timed, 3},
                   {"tof-bin-width", is_timed, 0.4 * size},
                   {"tof-fwhm", is_timed, 0.5 * size},
                   {"fwhm", model && strcmp(model, "gaussian") == 0, 1.3}};
    for (int i = 0; i < SM_COUNT(numbers); i++)
        if (numbers[i].applies)
            sm_option_set_number(context, options, numbers[i].name, numbers[i].value);
    sm_matrix *matrix = sm_ok(context) ? sm_make_matrix(context, options) : NULL;
    if (matrix && is_spect)
        give_map(context, matrix);
    sysmat_options_free(options);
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
        return SM_TRIAL_SPECT;
    if (matrix->shape.times > 0)
        return SM_TRIAL_TOF;
    int geometry = matrix->scan->setup.counts.geometry;
    return geometry == SM_PARALLEL && !sm_scan_is_planar(matrix->scan) ? SM_CONE : geometry;
}

/* Fails unless the kernels that `task` will use give the CPU's result on a small scan. */
static void prove(sm_device *device, const sm_task *task) {
    sm_context *context = device->context;
    const sm_matrix *own = task->matrix;
    const char *model = NULL;
    for (int i = 0; own->scan && i < own->recipe.count; i++)
        model = strcmp(own->recipe.pairs[i][0], "model") == 0 ? own->recipe.pairs[i][1] : model;
    sm_matrix *matrix = sm_trial_matrix(context, trial_like(own), model, 8);
    sm_pool scratch = {0};
    int64_t count = matrix ? sm_columns(&matrix->shape) : 0;
    float *results = sm_new(context, &scratch, 2 * count, float);
    sm_task small = {matrix,
                     {.kernels = task->backend.kernels,
                      .on_the_fly = {.count = 1, .values = {sm_is_on_the_fly(task)}}},
                     .slices = 1,
                     .subsets = 1,
                     .ranks = 1};
    small.backend.kernels.is_used = NULL;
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
    share.backend.on_the_fly = (sm_setting){.count = 1, .values = {sm_is_on_the_fly(task)}};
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
    task.backend.kernels = (sm_setting){
        .text = uses_library ? "library" : "lanes", .count = 1, .values = {!uses_library}};
    return task;
}

/* Returns the task as it is to run, with no matrix if the CPU does better; and what was found. */
static sm_task try_out(sm_device *device, const sm_task *given, bool may_decline,
                       sm_label *finding) {
    sm_context *context = device->context;
    sm_task task = *given;
    if (sm_peek(task.backend.kernels, 0) == 2 && sm_gpu_has_library(device, &task)) { /* auto */
        sm_use(task.backend.kernels);
        double seconds[2];
        for (int i = 0; i < 2; i++) {
            sm_task share = share_of(&task);
            share = with_kernels(share, i);
            seconds[i] = run_pass(sm_gpu_open(device, &share), NULL);
        }
        task = with_kernels(task, seconds[1] < seconds[0]);
        sm_snprintf(
            finding->text, sizeof finding->text,
            "--kernels auto takes %s: a trial took %.3g ms on ours, and %.3g ms on cuSPARSE",
            task.backend.kernels.text, 1e3 * seconds[0], 1e3 * seconds[1]);
    }
    if (sm_ok(context))
        prove(device, &task);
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

static sm_operator *open_on(sm_context *context, const sm_task *given, int backend, bool is_auto) {
    sm_device *device = sm_gpu_find(context, backend, given->backend.device, is_auto);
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
    sm_task task =
        try_out(device, given, is_auto && !context->communicator && !given->backend.device.is_given,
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

sm_operator *sm_open_on_device(sm_context *context, const sm_task *task) {
    int choice = sm_choice(task->backend.kind);
    if (choice > 1)
        return open_on(context, task, choice - 2, false);
    sm_operator *op = NULL;
    for (int backend = 0; choice == 0 && !op && sm_ok(context) && backend < SM_DEVICE_BACKENDS;
         backend++) {
        op = open_on(context, task, backend, true);
        /* Ranks share their work in the way of one back end, so none may change alone. */
        if (context->status == SYSMAT_ERROR_DEVICE && !context->communicator &&
            !task->backend.device.is_given) {
            sm_forget_error(context);
            sm_warn(context, "%s; --backend auto goes on without it", context->message);
        }
    }
    if (!op && task->backend.device.is_given)
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "there is no GPU %d for --backend %s; `sysmat devices` lists them",
                     sm_integer(task->backend.device), sm_text_of(task->backend.kind));
    return op;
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
