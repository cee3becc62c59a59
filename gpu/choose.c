/* Finds the devices, and picks one. */
#include "gpu/gpu.h"
#include "gpu/space.h"

#include <glob.h>
#include <stdlib.h>
#include <string.h>

/* In the order of the --backend choices, after auto and cpu. */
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
#ifdef __linux__
    bool is_cuda = strcmp(backend, "cuda") == 0;
    glob_t found;
    bool has_node = glob(is_cuda ? "/dev/{nvidiactl,dxg,nvhost-ctrl,nvgpu}"
                                 : "/dev/{nvidiactl,dxg,kfd,mali*,dri/renderD*}",
                         GLOB_BRACE | GLOB_NOSORT, NULL, &found) == 0;
    globfree(&found);
    return has_node || getenv("SYSMAT_MODULE_PATH");
#else
    return backend != NULL;
#endif
}

/* The device that --device names or, of several GPUs, the one for this rank; -1 if there is none.
 */
static int pick(const survey *found, sm_setting device, int rank, bool needs_gpu) {
    int gpus[SM_MOST_DEVICES], count = 0;
    for (int index = 0; index < found->count; index++)
        if (found->devices[index].is_gpu)
            gpus[count++] = index;
    int index = device.is_given ? sm_integer(device) : count ? gpus[rank % count] : 0;
    return index < found->count && (found->devices[index].is_gpu || !needs_gpu) ? index : -1;
}

static sm_operator *open_on(sm_context *context, const sm_task *task, const char *backend,
                            bool is_auto) {
    survey found;
    take_survey(backend, &found);
    int index =
        pick(&found, task->backend.device, context->team ? context->team->local_rank : 0, is_auto);
    if (index < 0 && !is_auto && found.count == 0)
        sm_set_error(context, SYSMAT_ERROR_DEVICE, "--backend %s is not available: %s", backend,
                     found.why);
    else if (index < 0 && !is_auto)
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "there is no %s device %d; `sysmat devices` lists them", backend,
                     sm_integer(task->backend.device));
    sm_device *device = index >= 0 ? found.driver->open(context, index) : NULL;
    sm_operator *opened = !device                  ? NULL
                          : sm_is_on_the_fly(task) ? sm_gpu_open_on_the_fly(device, task)
                                                   : sm_gpu_open_stored(device, task);
    if (opened)
        opened->facts->backend = backend;
    return opened;
}

sm_operator *sm_gpu_open(sm_context *context, const sm_task *task) {
    int choice = sm_choice(task->backend.kind);
    if (sm_scan_is_separable(task->matrix->scan)) {
        if (choice >= 2)
            sm_set_error(context, SYSMAT_ERROR_DEVICE,
                         "a cone scan with --model footprint runs on the CPU only");
        return NULL;
    }
    if (choice >= 2)
        return open_on(context, task, backends[choice - 2], false);
    sm_operator *opened = NULL;
    for (int i = 0; choice == 0 && !opened && sm_ok(context) && i < SM_COUNT(backends); i++)
        opened = may_have_gpu(backends[i]) ? open_on(context, task, backends[i], true) : NULL;
    if (!opened && task->backend.device.is_given)
        sm_set_error(context, SYSMAT_ERROR_DEVICE,
                     "there is no GPU %d for --backend %s; `sysmat devices` lists them",
                     sm_integer(task->backend.device), sm_text_of(task->backend.kind));
    return opened;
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
            sm_json_number(context, entry, "memory_bytes", found.devices[index].total_bytes);
        }
    }
}
