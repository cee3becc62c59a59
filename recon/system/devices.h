/* Which device a task runs on, if any. A device is tried before it is trusted. */
#ifndef SYSMAT_RECON_SYSTEM_DEVICES_H
#define SYSMAT_RECON_SYSTEM_DEVICES_H

#include "recon/options/options.h"
#include "sysmat/base/json.h"
#include "sysmat/operator/operator.h"

/* NULL, with no error, where the task is for the CPU. */
sm_operator *sm_open_on_device(sm_context *context, const sm_task *task);

/* The kinds of trial, after the geometries of model/setup.h. */
enum { SM_TRIAL_TOF = SM_PET + 1, SM_TRIAL_SPECT };

/* A small scan of one kind, with `model` or NULL; `size` is about its pixels along an edge. */
sm_matrix *sm_trial_matrix(sm_context *context, int geometry, const char *model, int size);

/* Whether --backend and --device take in an object from sm_gpu_describe. Auto takes the GPUs. */
bool sm_is_device_asked_for(const sm_options *options, const cJSON *device);

#endif
