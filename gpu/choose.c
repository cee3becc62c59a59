/* Finds the devices, and picks one. */
#include "gpu/gpu.h"
#include "gpu/vector_ops.h"
#include "sysmat/base/platform.h"
#include "sysmat/base/tuning.h"

#include <stdlib.h>
#include <string.h>

static const char *const backends[] = {"cuda", "opencl"};

typedef struct {
    const sm_driver *driver;
    int count;
    sm_device_facts devices[SM_MOST_DEVICES];
    char why[512]; /* there are none */
} survey;

static void take_survey(const char *backend, survey *out) {
    sm_label why = {""};
    out->driver = sm_open_module(backend, out->why, sizeof out->why);
    out->count = out->driver ? out->driver->list(out->devices, &why) : 0;
    if (out->driver)
        sm_snprintf(out->why, sizeof out->why, "%s", why.text);
}

/* Loading cuBLAS or an OpenCL driver takes longer than a small solve, so `auto` first looks for a
 * sign of a GPU. */
static bool may_have_gpu(const char *backend) {
    return sm_may_have_gpu(strcmp(backend, "cuda") == 0) || getenv("SYSMAT_MODULE_PATH");
}

/* Lists the cards, or the integrated GPUs, from the one for this rank on. Returns how many. */
static int list_gpus(const survey *found, bool are_integrated, int rank, int *indices) {
    int gpus[SM_MOST_DEVICES], count = 0;
    for (int index = 0; index < found->count; index++)
        if (found->devices[index].is_gpu && found->devices[index].is_integrated == are_integrated)
            gpus[count++] = index;
    for (int i = 0; i < count; i++)
        indices[i] = gpus[(rank + i) % count];
    return count;
}

int sm_gpu_list(int which, bool are_integrated, int rank, int *indices) {
    if (!may_have_gpu(backends[which]))
        return 0;
    survey found;
    take_survey(backends[which], &found);
    return list_gpus(&found, are_integrated, rank, indices);
}

/* The device that --device names, or else this rank's card, integrated GPU or first device; -1 if
 * there is none. */
static int pick(const survey *found, sm_integer_field device, int rank, bool needs_gpu) {
    int gpus[SM_MOST_DEVICES] = {0};
    if (list_gpus(found, false, rank, gpus) == 0)
        list_gpus(found, true, rank, gpus);
    int index = sm_value_or(device, gpus[0]);
    return index < found->count && (found->devices[index].is_gpu || !needs_gpu) ? index : -1;
}

sm_device *sm_gpu_find(sm_context *context, int which, sm_integer_field number, bool is_auto) {
    const char *backend = backends[which];
    if (is_auto && !may_have_gpu(backend))
        return NULL;
    survey found;
    take_survey(backend, &found);
    int index = pick(&found, number, context->local_rank, is_auto);
    if (index < 0 && !is_auto && found.count == 0)
        sm_set_error(context, SYSMAT_ERROR_DEVICE, "--backend %s is not available: %s", backend,
                     found.why);
    else if (index < 0 && !is_auto)
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "there is no %s device %d; `sysmat devices` lists them", backend,
                     number.value);
    sm_device *device = index >= 0 ? found.driver->open(context, index) : NULL;
    if (device)
        device->backend = backend;
    return device;
}

bool sm_gpu_must_compute(const sm_device *device, const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    return sm_scan_stores_nothing(matrix->scan) || matrix->shape.times > 0 ||
           (matrix->tracer && matrix->scan && sm_scan_is_planar(matrix->scan) && task->ranks == 1 &&
            9.0 * (double)sm_stored_entries(matrix) >
                sm_number_or(task->backend.memory, SM_MEMORY_SHARE * device->free_bytes));
}

static bool computes(const sm_device *device, const sm_task *task) {
    return sm_is_on_the_fly(task) || sm_gpu_must_compute(device, task);
}

/* cuSPARSE wants its operands on 16-byte boundaries, which a shift of an odd grid may miss. */
bool sm_gpu_has_library(const sm_device *device, const sm_task *task) {
    const sm_matrix *matrix = task->matrix;
    return device->multiply && !computes(device, task) &&
           matrix->fold.shift_planes * sm_plane(&matrix->shape) * matrix->fold.lanes *
                   task->slices % 4 ==
               0;
}

sm_operator *sm_gpu_open(sm_device *device, const sm_task *task) {
    enum { MOST_TRIES = 12 };
    sm_context *context = device->context;
    if (task->is_bare) {
        sm_gpu *bare = sm_gpu_new(device, task, sizeof(sm_gpu));
        if (bare)
            bare->facts.is_on_the_fly = true;
        return bare ? sm_gpu_finish(bare) : NULL;
    }
    const sm_scan *scan = task->matrix->scan;
    if (task->slices > 1 && scan && !sm_scan_is_planar(scan) && computes(device, task)) {
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "a GPU that computes the weights of %s takes one volume at a time; solve "
                     "with --slab 1, or use --backend cpu",
                     task->matrix->name);
        return NULL;
    }
    if (sm_scan_is_spect(task->matrix->scan))
        return sm_gpu_open_spect(device, task);
    for (int tries = 1; sm_ok(context); tries++) {
        bool uses_library = sm_gpu_has_library(device, task) &&
                            sm_value(task->backend.kernels) == SM_LIBRARY_KERNELS;
        if (!uses_library && !computes(device, task) &&
            task->backend.kernels.value != SM_LIBRARY_KERNELS)
            sm_mark_used(&task->backend.kernels.from);
        device->ran_out = false;
        device->refused_at = 0;
        bool was_last = computes(device, task) || tries == MOST_TRIES;
        sm_operator *op = (computes(device, task) ? sm_gpu_open_on_the_fly
                           : uses_library         ? sm_gpu_open_library
                                                  : sm_gpu_open_tiled)(device, task);
        if (op && tries > 1)
            sm_note(context, "%s has less memory free than it said, so more of the matrix streams",
                    device->facts.name);
        if (op || !device->ran_out || was_last || device->refused_at <= 0)
            return op;
        device->free_bytes = 0.9 * fmin(device->free_bytes, device->refused_at);
        sm_forget_error(context);
    }
    return NULL;
}

void sm_gpu_hand_over(sm_operator *op) {
    ((sm_gpu *)op)->owns_device = true;
}

void sm_gpu_describe(sm_context *context, cJSON *list) {
    for (int i = 0; i < SM_COUNT(backends); i++) {
        survey found;
        take_survey(backends[i], &found);
        for (int index = 0; index < SM_MAX(found.count, 1); index++) {
            cJSON *entry = sm_json_object(context, list, NULL);
            sm_json_text(context, entry, "backend", backends[i]);
            if (found.count == 0) {
                sm_json_text(context, entry, "unavailable", found.why);
                continue;
            }
            sm_json_number(context, entry, "device", index);
            sm_json_text(context, entry, "name", found.devices[index].name);
            sm_json_flag(context, entry, "gpu", found.devices[index].is_gpu);
            sm_json_flag(context, entry, "integrated", found.devices[index].is_integrated);
            sm_json_number(context, entry, "memory_bytes", found.devices[index].total_bytes);
        }
    }
}
