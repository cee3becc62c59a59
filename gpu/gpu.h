/* The GPU back ends. */
#ifndef SYSMAT_GPU_H
#define SYSMAT_GPU_H

#include "gpu/device.h"
#include "sysmat/base/json.h"
#include "sysmat/operator/operator.h"

/* In the order of the --backend choices, after auto and cpu. */
enum { SM_CUDA, SM_OPENCL, SM_DEVICE_BACKENDS };

/* Lists a back end's cards, or its integrated GPUs, from the one for this rank of the machine on.
 * Returns how many, up to SM_MOST_DEVICES. */
int sm_gpu_list(int backend, bool are_integrated, int rank, int *indices);

/* The device that `index`, which is --device, names. If it `is_auto`, only a GPU will do, and where
 * there is none that is no error. */
sm_device *sm_gpu_find(sm_context *context, int backend, sm_integer_field index, bool is_auto);

/* Whether the device has no stored form of `task`: SPECT, time bins, a separable cone, or a 2D
 * recipe whose weights would not stay on it. */
bool sm_gpu_must_compute(const sm_device *device, const sm_task *task);
/* Whether `task` could run on cuSPARSE there. */
bool sm_gpu_has_library(const sm_device *device, const sm_task *task);

/* An operator that borrows `device`, whose context it takes. Where the device has less memory than
 * it seemed to, the operator holds less and streams more. */
sm_operator *sm_gpu_open(sm_device *device, const sm_task *task);
/* From now on, closing the operator closes its device. */
void sm_gpu_hand_over(sm_operator *op);

/* Appends an object for each device, and for each back end that has none, to `list`. */
void sm_gpu_describe(sm_context *context, cJSON *list);

#endif
