/* Which device a task runs on, if any. A device is tried before it is trusted. */
#ifndef SYSMAT_RECON_SYSTEM_DEVICES_H
#define SYSMAT_RECON_SYSTEM_DEVICES_H

#include "recon/options/options.h"
#include "sysmat/base/json.h"
#include "sysmat/operator/operator.h"

/* NULL, with no error, where the task is for the CPU. */
sm_operator *sm_open_on_device(sm_context *context, const sm_task *task);

/* False where that is sure to give NULL. */
bool sm_may_use_device(const sm_context *context, const sm_task *task);

/* A kind of trial that is no kind of geometry: PET with time bins. */
enum { SM_TRIAL_TOF = SM_SPECT + 1 };

/* A small scan of one kind, with `model`, or -1 for the usual one; `size` is about its pixels along
 * an edge. */
sm_matrix *sm_trial_matrix(sm_context *context, int kind, int model, int size);

/* Sends a task to a device of sm_gpu_describe. */
void sm_aim_at_device(sm_backend_settings *backend, const cJSON *device);

/* Whether --backend and --device take in an object from sm_gpu_describe. Auto takes the GPUs. */
bool sm_is_device_asked_for(const sm_options *options, const cJSON *device);

/* Why --backend auto passes over such an object, or "" if it does not. */
sm_label sm_why_left_out(const cJSON *device);
/* Sets the error for flags that take in none of the `devices`, with each back end's reason. */
void sm_fail_for_no_device(sm_context *context, const sm_options *options, const cJSON *devices);

#endif
