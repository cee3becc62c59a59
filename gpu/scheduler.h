/* Keeps as many device batches on the device as the budget allows, and streams the rest. */
#ifndef SYSMAT_GPU_SCHEDULER_H
#define SYSMAT_GPU_SCHEDULER_H

#include "gpu/device_batch.h"
#include "gpu/vector_ops.h"
#include "sysmat/cpu/tiling.h"

/* With two, the host fills one while the other uploads and computes. */
enum { SM_STAGING_BUFFERS = 2 };

typedef struct {
    void *pinned, *memory;
    void *uploaded, *consumed; /* events */
} sm_device_staging;

/* An operator on stored weights begins with it. */
typedef struct {
    sm_gpu gpu;
    void *fold; /* the table that gpu.shape.fold describes */
    sm_packing packing;
    sm_device_batches plan;
    sm_buffer packed;
    sm_weight_cache cache; /* on the host, of the batches that stream */
    sm_device_staging staging_buffers[SM_STAGING_BUFFERS];
    int turn;
} sm_scheduler;

/* As sm_gpu_new. */
sm_scheduler *sm_scheduler_new(sm_device *device, const sm_task *task, size_t size);
/* `tiling` and `cells`, which is as SM_CELLS, are NULL for cuSPARSE. */
void sm_upload_fold(sm_scheduler *self, const sm_tiling *tiling, const int32_t *cells);
/* Loads the resident device batches, within --memory. `own_bytes` is what the operator will need
 * besides.
 */
bool sm_load_device_batches(sm_scheduler *self, sm_packing packing, double own_bytes);

/* A device batch on the device, ready for the work that is queued next; NULL after an error. Once
 * that work is queued, release the device batch. */
void *sm_acquire_device_batch(sm_scheduler *self, const sm_device_batch *device_batch);
void sm_release_device_batch(sm_scheduler *self, const sm_device_batch *device_batch);

#endif
