#include "gpu/scheduler.h"

#include "gpu/tile_twins.h"
#include "sysmat/base/tuning.h"

#include <string.h>

static void close_scheduler(sm_operator *base) {
    sm_scheduler *self = (sm_scheduler *)base;
    sm_buffer_free(&self->packed);
    sm_close_weight_cache(&self->cache);
    sm_gpu_close(base);
}

sm_scheduler *sm_scheduler_new(sm_device *device, const sm_task *task, size_t size) {
    sm_scheduler *self = (sm_scheduler *)sm_gpu_new(device, task, size);
    if (!self)
        return NULL;

    self->gpu.base.close = close_scheduler;
    const sm_fold *fold = &task->matrix->fold;
    sm_arguments *shape = &self->gpu.shape;
    shape->order = fold->order;
    shape->order_bits = __builtin_ctz((unsigned)fold->order);
    shape->lanes = fold->lanes;
    shape->padding = fold->padding;
    shape->shift_planes = fold->shift_planes;
    for (int i = 0; i < fold->order; i++)
        shape->elements |= fold->elements[i] << 4 * i;
    return self;
}

void sm_upload_fold(sm_scheduler *self, const sm_tiling *tiling, const int32_t *cells) {
    sm_gpu *gpu = &self->gpu;
    const sm_matrix *matrix = gpu->task.matrix;
    const sm_fold *fold = &matrix->fold;
    int64_t shifted = fold->shifts ? fold->rows : 0, pixels = tiling ? sm_plane(&matrix->shape) : 0;
    const int64_t lengths[SM_FOLD_ARRAYS] = {
        [SM_TARGETS] = (int64_t)fold->rows * fold->lanes,
        [SM_SHIFTS] = shifted,
        [SM_SHIFT_STEPS] = shifted,
        [SM_SUBSET_OF_VIEW] = gpu->task.subsets > 1 ? matrix->shape.views : 0,
        [SM_MEMBERS] = tiling ? (int64_t)tiling->plane_tiles * tiling->area * fold->order : 0,
        [SM_CELLS] = cells ? SM_MOST_TILE_PLACES : 0,
        [SM_HOMES] = pixels * (int64_t)(sizeof(sm_pixel_home) / 4)};
    const int32_t *from[SM_FOLD_ARRAYS] = {[SM_TARGETS] = fold->targets,
                                           [SM_SHIFTS] = fold->shifts,
                                           [SM_SHIFT_STEPS] = fold->steps,
                                           [SM_SUBSET_OF_VIEW] = gpu->task.subset_of_view,
                                           [SM_MEMBERS] = tiling ? tiling->members : NULL,
                                           [SM_CELLS] = cells};
    int32_t *arrays[SM_FOLD_ARRAYS];
    size_t bytes = sm_lay_out_arrays(gpu->vector_ops.context, SM_FOLD_ARRAYS, lengths,
                                     gpu->shape.fold, &self->packed, arrays);
    if (!bytes)
        return;
    for (int i = 0; i < SM_FOLD_ARRAYS; i++) {
        if (from[i])
            memcpy(arrays[i], from[i], 4 * (size_t)lengths[i]);
        gpu->shape.fold[i] *= lengths[i] > 0;
    }
    for (int32_t pixel = 0; pixel < pixels; pixel++)
        ((sm_pixel_home *)arrays[SM_HOMES])[pixel] = sm_home_of(tiling, pixel);
    self->fold = sm_gpu_copy(gpu, self->packed.bytes, bytes);
}

/* The host's memory for streamed batches. The solve needs the rest, and decoding a batch takes
 * several times its packed size. */
static double host_limit(const sm_context *context, double largest_batch) {
    double share = (1 - SM_MEMORY_SHARE) * sm_memory_available() / sm_local_ranks(context);
    return fmax(share - 4 * largest_batch, 0);
}

/* Others may use the card too, so what the solve will need is shown to be there. */
static void prove_room(sm_gpu *gpu, double bytes) {
    enum { MOST_PIECES = 16 };
    sm_device *device = sm_gpu_device(gpu);
    void *pieces[MOST_PIECES];
    gpu->wanted_bytes = bytes;
    int count = (int)fmin(bytes / device->facts.largest_bytes + 1, MOST_PIECES);
    for (int i = 0; i < count; i++)
        pieces[i] =
            device->allocate(device, (size_t)fmin(bytes / count, device->facts.largest_bytes));
    for (int i = 0; i < count && sm_ok(device->context); i++)
        device->release(device, pieces[i]);
}

/* Every device batch is packed once, to learn its exact sizes: nothing may be allocated later. */
bool sm_load_device_batches(sm_scheduler *self, sm_packing packing, double own_bytes) {
    sm_gpu *gpu = &self->gpu;
    const sm_task *task = &gpu->task;
    sm_device *device = sm_gpu_device(gpu);
    sm_context *context = device->context;
    sm_operator_facts *facts = &gpu->facts;
    self->packing = packing;
    own_bytes += sm_vector_bytes(task->vectors, (double)gpu->base.image_length,
                                 (double)gpu->base.data_length);
    double room = fmax(SM_MEMORY_SHARE * (device->free_bytes - facts->device_bytes - own_bytes), 1);
    double budget = fmin(sm_number_or(task->backend.memory, room), fmax(room / SM_MEMORY_SHARE, 1));
    double all = (packing.entry_bytes * (double)sm_stored_entries(task->matrix) +
                  16.0 * task->matrix->fold.rows) /
                 task->ranks;
    double most =
        fmin(packing.most_entries, device->facts.largest_bytes / (4 * packing.entry_bytes));
    if (all > budget)
        most = fmin(fmin(most, SM_STREAMED_WEIGHTS),
                    budget / (4 * SM_STAGING_BUFFERS * packing.entry_bytes));
    sm_plan_device_batches(context, &gpu->pool, task, most, packing.most_rows, &self->plan);
    double largest = 0;
    for (int32_t i = 0; i < self->plan.count; i++)
        largest = fmax(largest, packing.entry_bytes * (double)self->plan.device_batches[i].entries);
    double limit = all > budget ? budget - SM_STAGING_BUFFERS * largest : budget;
    double streamed = fmax(all - fmax(limit, 0), 0);
    self->cache = sm_new_weight_cache(host_limit(context, largest), streamed);
    size_t staging_bytes = 0;
    for (int32_t i = 0; i < self->plan.count; i++) {
        sm_device_batch *device_batch = &self->plan.device_batches[i];
        if (!sm_progress(context, "loading", (double)i / self->plan.count) ||
            !sm_pack_device_batch(context, task->matrix, &packing, device_batch, &self->packed))
            return false;
        facts->blocks += device_batch->block_count;
        if (facts->resident_bytes + (double)device_batch->bytes <= limit) {
            facts->resident_bytes += (double)device_batch->bytes;
            device_batch->resident = sm_gpu_copy(gpu, self->packed.bytes, device_batch->bytes);
            continue;
        }
        device_batch->cached =
            sm_keep_piece(context, &self->cache, self->packed.bytes, device_batch->bytes);
        facts->streamed_bytes += (double)device_batch->bytes;
        facts->streamed_blocks += device_batch->block_count;
        staging_bytes = SM_MAX(staging_bytes, device_batch->bytes);
    }
    sm_buffer_free(&self->packed);
    for (int i = 0; staging_bytes && i < SM_STAGING_BUFFERS; i++) {
        sm_device_staging *staging = &self->staging_buffers[i];
        staging->pinned = device->allocate_pinned(device, staging_bytes);
        staging->memory = sm_gpu_allocate(gpu, staging_bytes);
        staging->uploaded = device->new_event(device);
        staging->consumed = device->new_event(device);
    }
    if (facts->resident_bytes > 0 && sm_ok(context))
        prove_room(gpu, own_bytes);
    return sm_progress(context, "loading", 1);
}

/* NULL after an error. */
static const void *pack_again(sm_scheduler *self, const sm_device_batch *device_batch) {
    sm_context *context = self->gpu.vector_ops.context;
    const sm_matrix *matrix = self->gpu.task.matrix;
    sm_device_batch again = *device_batch;
    if (sm_pack_device_batch(context, matrix, &self->packing, &again, &self->packed) &&
        (again.bytes != device_batch->bytes ||
         memcmp(again.starts, device_batch->starts, sizeof again.starts) != 0))
        sm_bad_input(context, "%s changed while it was being read", matrix->name);
    return sm_ok(context) ? self->packed.bytes : NULL;
}

static bool fetch(sm_scheduler *self, const sm_device_batch *device_batch, void *to) {
    const void *from = NULL;
    if (sm_is_kept(device_batch->cached))
        from = sm_fetch_piece(self->gpu.vector_ops.context, &self->cache, device_batch->cached, 0,
                              device_batch->bytes, to);
    else
        from = pack_again(self, device_batch);
    if (from && from != to)
        memcpy(to, from, device_batch->bytes);
    return from != NULL;
}

void *sm_acquire_device_batch(sm_scheduler *self, const sm_device_batch *device_batch) {
    sm_device *device = sm_gpu_device(&self->gpu);
    if (device_batch->resident)
        return sm_ok(device->context) ? device_batch->resident : NULL;
    sm_device_staging *staging = &self->staging_buffers[self->turn];
    sm_gpu_wait(&self->gpu, staging->uploaded);
    double start = sm_seconds();
    if (!sm_ok(device->context) || !fetch(self, device_batch, staging->pinned))
        return NULL;
    self->gpu.facts.counts.feed_seconds += sm_seconds() - start;
    device->queue_waits(device, SM_TRANSFER, staging->consumed);
    sm_gpu_upload(&self->gpu, SM_TRANSFER, staging->memory, staging->pinned, device_batch->bytes);
    device->record(device, staging->uploaded, SM_TRANSFER);
    device->queue_waits(device, SM_COMPUTE, staging->uploaded);
    return staging->memory;
}

void sm_release_device_batch(sm_scheduler *self, const sm_device_batch *device_batch) {
    if (device_batch->resident)
        return;
    self->gpu.device->record(self->gpu.device, self->staging_buffers[self->turn].consumed,
                             SM_COMPUTE);
    self->turn = (self->turn + 1) % SM_STAGING_BUFFERS;
}
