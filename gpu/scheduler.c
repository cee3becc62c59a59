#include "gpu/scheduler.h"

#include "sysmat/base/tuning.h"

/* A parcel's rows times its lanes and slices stay below this. */
enum { MOST_VALUES = 1 << 24 };

static bool make_resident(sm_scheduler *self, sm_parcel *parcel) {
    sm_context *context = self->gpu->space.context;
    sm_pool scratch = {0};
    void *host[SM_PARCEL_ARRAYS];
    for (int i = 0; i < SM_PARCEL_ARRAYS; i++)
        host[i] = sm_new(context, &scratch, sm_parcel_bytes(&self->packer, parcel, i), char);
    if (sm_ok(context))
        sm_pack_parcel(&self->packer, parcel, host);
    for (int i = 0; i < (self->packer.with_columns ? SM_PARCEL_ARRAYS : SM_COLUMN_IDS); i++)
        parcel->arrays[i] =
            sm_gpu_copy(self->gpu, host[i], sm_parcel_bytes(&self->packer, parcel, i));
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static void build_docks(sm_scheduler *self, const size_t *sizes) {
    sm_device *device = sm_gpu_device(self->gpu);
    for (sm_dock *dock = self->docks; dock < self->docks + SM_DOCKS; dock++) {
        for (int i = 0; i < (self->packer.with_columns ? SM_PARCEL_ARRAYS : SM_COLUMN_IDS); i++) {
            dock->pinned[i] = device->allocate_pinned(device, sizes[i]);
            dock->arrays[i] = sm_gpu_allocate(self->gpu, sizes[i]);
        }
        dock->uploaded = device->new_event(device);
        dock->consumed = device->new_event(device);
    }
}

/* Every parcel is decoded once, to learn its exact sizes: nothing may be allocated later. */
bool sm_scheduler_open(sm_scheduler *self, sm_gpu *gpu, bool with_columns, double other_bytes) {
    const sm_task *task = &gpu->task;
    const sm_matrix *matrix = task->matrix;
    sm_context *context = gpu->space.context;
    sm_operator_facts *facts = &gpu->facts;
    *self = (sm_scheduler){.gpu = gpu, .packer = {.matrix = matrix, .with_columns = with_columns}};
    double room = SM_MEMORY_SHARE * (gpu->device->free_bytes - gpu->allocated_bytes - other_bytes);
    double budget = sm_number_or(task->backend.memory, fmax(room, 1));
    double entry_bytes = with_columns ? 24 : 8; /* at most */
    double all =
        entry_bytes * (double)sm_stored_entries(matrix) / task->ranks + 8.0 * matrix->fold.rows;
    double most_entries = all > budget
                              ? fmin(budget / (4 * SM_DOCKS * entry_bytes), SM_PARCEL_WEIGHTS)
                              : SM_PARCEL_WEIGHTS;
    sm_plan_parcels(context, &gpu->pool, task, most_entries,
                    MOST_VALUES / matrix->fold.lanes / task->slices, &self->plan);
    double largest = 0;
    for (int32_t i = 0; i < self->plan.count; i++)
        largest = fmax(largest, entry_bytes * (double)self->plan.parcels[i].entries);
    double limit = all > budget ? budget - SM_DOCKS * largest : budget;
    size_t dock_sizes[SM_PARCEL_ARRAYS] = {0};
    for (int32_t i = 0; i < self->plan.count; i++) {
        sm_parcel *parcel = &self->plan.parcels[i];
        if (!sm_progress(context, "loading", (double)i / self->plan.count) ||
            !sm_decode_parcel(context, &self->packer, parcel))
            return false;
        double bytes = (double)sm_parcel_bytes(&self->packer, parcel, SM_PARCEL_ARRAYS);
        facts->blocks += parcel->block_count;
        if (facts->resident_bytes + bytes <= limit) {
            facts->resident_bytes += bytes;
            make_resident(self, parcel);
            continue;
        }
        facts->streamed_bytes += bytes;
        facts->streamed_blocks += parcel->block_count;
        for (int array = 0; array < SM_PARCEL_ARRAYS; array++)
            dock_sizes[array] =
                SM_MAX(dock_sizes[array], sm_parcel_bytes(&self->packer, parcel, array));
    }
    if (facts->streamed_blocks > 0)
        build_docks(self, dock_sizes);
    else
        sm_packer_free(&self->packer);
    return sm_progress(context, "loading", 1);
}

void *const *sm_acquire_parcel(sm_scheduler *self, const sm_parcel *parcel) {
    sm_device *device = sm_gpu_device(self->gpu);
    if (parcel->arrays[0])
        return sm_ok(device->context) ? parcel->arrays : NULL;
    sm_dock *dock = &self->docks[self->turn];
    sm_parcel again = *parcel;
    if (sm_decode_parcel(device->context, &self->packer, &again) &&
        (again.entries != parcel->entries || again.columns != parcel->columns))
        sm_bad_input(device->context, "%s changed while it was being read",
                     self->packer.matrix->name);
    device->host_waits(device, dock->uploaded);
    if (!sm_ok(device->context))
        return NULL;
    sm_pack_parcel(&self->packer, parcel, dock->pinned);
    device->queue_waits(device, SM_TRANSFER, dock->consumed);
    for (int i = 0; i < SM_PARCEL_ARRAYS; i++)
        sm_gpu_upload(self->gpu, SM_TRANSFER, dock->arrays[i], dock->pinned[i],
                      sm_parcel_bytes(&self->packer, parcel, i));
    device->record(device, dock->uploaded, SM_TRANSFER);
    device->queue_waits(device, SM_COMPUTE, dock->uploaded);
    return dock->arrays;
}

void sm_release_parcel(sm_scheduler *self, const sm_parcel *parcel) {
    if (parcel->arrays[0])
        return;
    self->gpu->device->record(self->gpu->device, self->docks[self->turn].consumed, SM_COMPUTE);
    self->turn = (self->turn + 1) % SM_DOCKS;
}
