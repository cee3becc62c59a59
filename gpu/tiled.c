/* The stored operator on our own kernels. A device batch's lane groups go in rounds of four
 * launches: project, apply the rule, backproject, and gather the tiles. The solver's next map goes
 * with the last. */
#include "gpu/scheduler.h"
#include "gpu/tile_pack.h"
#include "gpu/tile_twins.h"
#include "sysmat/base/tuning.h"

#include <string.h>

enum { LANE_BYTES = SM_LANES * sizeof(float), MOST_ROWS = 1 << 22 };

typedef struct {
    sm_scheduler scheduler;
    sm_tile_packer packer;
    int tile_bytes;
    double room;          /* for the two below */
    void *parts, *values; /* of one round */
} tiled;

/* Of one lane group. The parts of the projection are done with before those of the backprojection
 * come.
 */
static size_t part_bytes(const tiled *self, const sm_device_batch *device_batch) {
    return (size_t)SM_MAX(device_batch->row_segments * LANE_BYTES,
                          device_batch->jobs * self->tile_bytes);
}

static int round_lane_groups(const tiled *self, const sm_device_batch *device_batch) {
    int all = device_batch->shifts * self->packer.shift_lane_groups;
    double most = fmin(self->room / ((double)part_bytes(self, device_batch) +
                                     (double)device_batch->rows * LANE_BYTES),
                       self->scheduler.gpu.device->facts.launch_work /
                           (SM_LANES * ((double)device_batch->entries + 1)));
    return (int)sm_divide_up(all, sm_divide_up(all, (int64_t)sm_clamp(most, 1, all)));
}

static void run_device_batch(tiled *self, const sm_device_batch *device_batch, const sm_pass *pass,
                             sm_arguments arguments) {
    sm_gpu *gpu = &self->scheduler.gpu;
    void *memory = sm_acquire_device_batch(&self->scheduler, device_batch),
         *fold = self->scheduler.fold;
    int all = device_batch->shifts * arguments.shift_lane_groups,
        each = round_lane_groups(self, device_batch);
    memcpy(arguments.device_batch, device_batch->starts, sizeof arguments.device_batch);
    arguments.device_batch_rows = (int)device_batch->rows;
    arguments.row_segments = (int)device_batch->row_segments;
    gpu->facts.counts.multiply_adds +=
        device_batch->multiply_adds * (!!pass->image.memory + !!pass->back.memory);
    for (; memory && arguments.first_lane_group < all;
         arguments.first_lane_group += each, arguments.adds = 1) {
        arguments.lane_groups = SM_MIN(each, all - arguments.first_lane_group);
        int64_t threads = device_batch->jobs * arguments.lane_groups * SM_GANG;
        if (pass->image.memory)
            sm_launch(gpu, project_tiles, arguments, threads, self->parts, pass->image.memory,
                      memory, fold);
        sm_launch_rule(gpu, rule_for_tiles, arguments, device_batch->rows * arguments.lane_groups,
                       pass, self->values, self->parts, memory, fold);
        if (!pass->back.memory)
            continue;
        sm_launch(gpu, backproject_tiles, arguments, threads, self->parts, self->values, memory);
        /* A staging is needed again too soon for its launch to wait. */
        if (device_batch->resident) {
            gpu->put_off = (sm_put_off){SM_KERNEL_gather_tiles,
                                        4,
                                        arguments,
                                        {pass->back.memory, self->parts, memory, fold}};
            gpu->put_off.arguments.threads = (sm_long)pass->back.length;
        } else {
            sm_launch(gpu, gather_tiles, arguments, pass->back.length, pass->back.memory,
                      self->parts, memory, fold);
        }
    }
    sm_release_device_batch(&self->scheduler, device_batch);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    tiled *self = (tiled *)base;
    sm_arguments arguments = self->scheduler.gpu.shape;
    arguments.choice = pass->rule;
    arguments.subset = subset;
    arguments.alpha = pass->image.memory ? 1.0f : 0.0f;
    arguments.shared_bytes = self->tile_bytes;
    const sm_device_batches *plan = &self->scheduler.plan;
    const int64_t *starts = plan->of_subset.starts + subset;
    for (int64_t i = starts[0]; i < starts[1]; i++, arguments.adds = 1)
        run_device_batch(self, &plan->device_batches[plan->of_subset.members[i]], pass, arguments);
    if (pass->back.memory && starts[0] == starts[1])
        base->vector_ops->map(base->vector_ops, pass->back, (sm_mapping){.map = SM_FILL});
}

static bool lay_tiles(tiled *self) {
    sm_gpu *gpu = &self->scheduler.gpu;
    const sm_matrix *matrix = gpu->task.matrix;
    sm_tiling *tiling = &self->packer.tiling;
    int planes = sm_fold_planes(&matrix->fold, &matrix->shape), bits = planes > 3 ? 2 : planes > 1;
    /* A driver may keep some shared memory for itself. */
    double places = fmin(SM_MOST_TILE_PLACES, (gpu->device->facts.shared_bytes - 512) / LANE_BYTES);
    int edge = (int)sqrt(fmax(places, 4) / (1 << bits));
    if (!sm_tiling_init_plain(gpu->vector_ops.context, &gpu->pool, tiling, matrix, edge, 1 << bits))
        return false;
    sm_add_twins(tiling);
    sm_choose_cells(&self->packer, tiling->width);
    gpu->shape.is_narrow = self->packer.is_narrow = matrix->precision == 16;
    self->tile_bytes = (int)sm_divide_up((int64_t)tiling->area << bits, SM_CELL_BANKS) *
                       SM_CELL_BANKS * SM_CELL_BYTES;
    gpu->shape.area = tiling->area;
    gpu->shape.width = tiling->width;
    gpu->shape.depth_bits = bits;
    gpu->shape.plane_tiles = tiling->plane_tiles;
    gpu->shape.shift_lane_groups = self->packer.shift_lane_groups =
        (int)sm_divide_up((int64_t)gpu->task.slices * matrix->fold.lanes, SM_LANES);
    sm_upload_fold(&self->scheduler, tiling, self->packer.cells);
    return sm_ok(gpu->vector_ops.context);
}

sm_operator *sm_gpu_open_tiled(sm_device *device, const sm_task *task) {
    tiled *self = (tiled *)sm_scheduler_new(device, task, sizeof(tiled));
    if (!self)
        return NULL;
    sm_gpu *gpu = &self->scheduler.gpu;
    const sm_matrix *matrix = task->matrix;
    gpu->base.apply = apply;
    self->room = fmin(fmin(SM_ROUND_BYTES, device->free_bytes / 8), device->facts.largest_bytes);
    /* A lane group's parts take up to about 4 bytes a weight. */
    sm_packing packing = {
        false,
        (matrix->scan ? 9 : 16) - (matrix->precision == 16 ? 2 : 0),
        fmin(fmin(SM_DEVICE_BATCH_WEIGHTS, self->room / 4), device->facts.launch_work / SM_LANES),
        MOST_ROWS,
        sm_pack_tiles,
        &self->packer};
    if (!lay_tiles(self) ||
        !sm_load_device_batches(&self->scheduler, packing,
                                fmin(self->room, 4.0 * (double)sm_stored_entries(matrix) *
                                                     gpu->shape.shift_lane_groups *
                                                     sm_most_shifts(&matrix->fold))))
        return sm_gpu_finish(gpu);
    size_t parts = 0, values = 0;
    for (int32_t i = 0; i < self->scheduler.plan.count; i++) {
        const sm_device_batch *device_batch = &self->scheduler.plan.device_batches[i];
        size_t lane_groups = (size_t)round_lane_groups(self, device_batch);
        parts = SM_MAX(parts, lane_groups * part_bytes(self, device_batch));
        values = SM_MAX(values, lane_groups * (size_t)device_batch->rows * LANE_BYTES);
    }
    self->parts = sm_gpu_allocate(gpu, parts);
    self->values = sm_gpu_allocate(gpu, values);
    return sm_gpu_finish(gpu);
}
