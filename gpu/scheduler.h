/* Keeps as many parcels on the device as the budget allows, and streams the rest. */
#ifndef SYSMAT_GPU_SCHEDULER_H
#define SYSMAT_GPU_SCHEDULER_H

#include "gpu/parcel.h"
#include "gpu/space.h"
#include "sysmat/cpu/tiling.h"

/* With two, the host fills one while the other uploads and computes. */
enum { SM_DOCKS = 2 };

typedef struct {
    void *pinned, *memory;
    void *uploaded, *consumed; /* events */
} sm_dock;

/* An operator on stored weights begins with it. */
typedef struct {
    sm_gpu gpu;
    void *fold; /* the table that gpu.shape.fold describes */
    sm_packing packing;
    sm_parcels plan;
    sm_buffer packed;
    int spill; /* a scratch file, or -1 */
    sm_dock docks[SM_DOCKS];
    int turn;
} sm_scheduler;

/* As sm_gpu_new. */
sm_scheduler *sm_scheduler_new(sm_device *device, const sm_task *task, size_t size);
/* `tiling` may be NULL. */
void sm_upload_fold(sm_scheduler *self, const sm_tiling *tiling);
/* Loads the resident parcels, within --memory. `own_bytes` is what the operator will need besides.
 */
bool sm_load_parcels(sm_scheduler *self, sm_packing packing, double own_bytes);

/* A parcel on the device, ready for the work that is queued next; NULL after an error. Once that
 * work is queued, release the parcel. */
void *sm_acquire_parcel(sm_scheduler *self, const sm_parcel *parcel);
void sm_release_parcel(sm_scheduler *self, const sm_parcel *parcel);

#endif
