/* The GPU back ends. */
#ifndef SYSMAT_GPU_H
#define SYSMAT_GPU_H

#include "sysmat/base/json.h"
#include "sysmat/operator/operator.h"

/* The operator on the device that --backend and --device name. With `auto` and no usable GPU, NULL
 * and no error. */
sm_operator *sm_gpu_open(sm_context *context, const sm_task *task);

/* Appends an object for each device, and for each back end that has none, to `list`. */
void sm_gpu_describe(sm_context *context, cJSON *list);

#endif
