/* Keeps as many parcels on the device as the budget allows, and streams the rest. */
#ifndef SYSMAT_GPU_SCHEDULER_H
#define SYSMAT_GPU_SCHEDULER_H

#include "gpu/parcel.h"
#include "gpu/space.h"

/* With two, the host decodes into one while the other uploads and computes. */
enum { SM_DOCKS = 2 };

typedef struct {
    void *pinned[SM_PARCEL_ARRAYS], *arrays[SM_PARCEL_ARRAYS];
    void *uploaded, *consumed; /* events */
} sm_dock;

typedef struct {
    sm_gpu *gpu;
    sm_parcels plan;
    sm_packer packer;
    sm_dock docks[SM_DOCKS];
    int turn;
} sm_scheduler;

/* Loads the resident parcels, within --memory. `other_bytes` is what the solve will need besides.
 */
bool sm_scheduler_open(sm_scheduler *self, sm_gpu *gpu, bool with_columns, double other_bytes);

/* A parcel's arrays on the device, ready for the work that is queued next; NULL after an error.
 * Once that work is queued, release the parcel. */
void *const *sm_acquire_parcel(sm_scheduler *self, const sm_parcel *parcel);
void sm_release_parcel(sm_scheduler *self, const sm_parcel *parcel);

#endif
