/* The stored operator on cuSPARSE. A device batch is its rows and its columns, each as CSR. It is
 * projected, put through the rule and backprojected while it is at hand, one axial shift at a time.
 */
#include "gpu/scheduler.h"
#include "sysmat/base/tuning.h"

#include <string.h>

enum { FORWARD, BACK, MOST_VALUES = 1 << 26 };
/* A device batch's arrays: these four for its rows, and again for those columns that have weights.
 */
enum { IDS, STARTS, INDICES, WEIGHTS, EACH };

typedef struct {
    sm_scheduler scheduler;
    int64_t width, columns;   /* of a lane image */
    sm_vector image, back;    /* lane images, with room after them for the last shift */
    void *values, *by_column; /* of one device batch */
} library;

static int64_t shift_columns(const library *self, int shift) {
    const sm_matrix *matrix = self->scheduler.gpu.task.matrix;
    return (int64_t)shift * matrix->fold.shift_planes * sm_plane(&matrix->shape);
}

static void pack_rows(const sm_matrix *matrix, const sm_device_batch *device_batch,
                      const sm_reader *readers, int32_t *const *arrays) {
    int32_t *ids = arrays[IDS], *starts = arrays[STARTS];
    for (int32_t i = 0; i < device_batch->block_count; i++) {
        const sm_sparse *rows = &readers[i].rows;
        int32_t base = starts[0];
        memcpy(arrays[INDICES] + base, rows->indices, (size_t)rows->entries * sizeof(int32_t));
        memcpy(arrays[WEIGHTS] + base, rows->weights, (size_t)rows->entries * sizeof(float));
        for (int32_t row = 0; row < rows->lists; row++) {
            *ids++ = matrix->blocks[device_batch->blocks[i]].first_row + row;
            *++starts = base + rows->starts[row + 1];
        }
    }
}

/* `next` starts as each stored column's length. */
static void pack_columns(const sm_device_batch *device_batch, const sm_reader *readers,
                         int32_t *next, int32_t *const *arrays) {
    int32_t *starts = arrays[STARTS], first_row = 0;
    for (int32_t column = 0, list = 0; list < device_batch->columns; column++) {
        if (next[column] == 0)
            continue;
        arrays[IDS][list] = column;
        starts[list + 1] = starts[list] + next[column];
        next[column] = starts[list++];
    }
    for (const sm_reader *reader = readers; reader < readers + device_batch->block_count;
         reader++) {
        const sm_sparse *columns = &reader->columns;
        for (int32_t list = 0; list < columns->lists; list++) {
            for (int32_t i = columns->starts[list]; i < columns->starts[list + 1]; i++) {
                int32_t to = next[columns->ids[list]]++;
                arrays[INDICES][to] = first_row + columns->indices[i];
                memcpy(arrays[WEIGHTS] + to, columns->weights + i, sizeof(float));
            }
        }
        first_row += reader->rows.lists;
    }
}

static void pack(sm_context *context, void *user, sm_device_batch *device_batch, sm_reader *readers,
                 sm_buffer *out) {
    const library *self = user;
    sm_pool scratch = {0};
    int32_t *lengths = sm_new(context, &scratch, self->columns, int32_t), *arrays[2 * EACH];
    device_batch->columns = 0;
    for (const sm_reader *reader = readers; lengths && reader < readers + device_batch->block_count;
         reader++) {
        const sm_sparse *columns = &reader->columns;
        for (int32_t list = 0; list < columns->lists; list++) {
            int32_t length = columns->starts[list + 1] - columns->starts[list];
            device_batch->columns += length > 0 && lengths[columns->ids[list]] == 0;
            lengths[columns->ids[list]] += length;
        }
    }
    const int64_t sizes[] = {device_batch->rows,    device_batch->rows + 1,
                             device_batch->entries, device_batch->entries,
                             device_batch->columns, device_batch->columns + 1,
                             device_batch->entries, device_batch->entries};
    device_batch->bytes =
        sm_lay_out_arrays(context, 2 * EACH, sizes, device_batch->starts, out, arrays);
    if (lengths && device_batch->bytes) {
        pack_rows(self->scheduler.gpu.task.matrix, device_batch, readers, arrays);
        pack_columns(device_batch, readers, lengths, arrays + EACH);
    }
    sm_pool_free(&scratch);
}

static sm_device_product describe_product(const library *self, const sm_device_batch *device_batch,
                                          int32_t *memory, int which, int shift) {
    const int *starts = device_batch->starts + (which == BACK ? EACH : 0);
    float *image = (float *)self->image.memory + shift_columns(self, shift) * self->width;
    return (sm_device_product){which == BACK ? device_batch->columns : device_batch->rows,
                               which == BACK ? device_batch->rows : self->columns,
                               device_batch->entries,
                               self->width,
                               device_batch->resident != NULL,
                               memory + starts[STARTS],
                               memory + starts[INDICES],
                               memory + starts[WEIGHTS],
                               which == BACK ? self->values : image,
                               which == BACK ? self->by_column : self->values};
}

static void multiply(library *self, const sm_device_batch *device_batch, int32_t *memory, int which,
                     int shift) {
    sm_gpu *gpu = &self->scheduler.gpu;
    sm_device_product product = describe_product(self, device_batch, memory, which, shift);
    sm_gpu_begin_launch(gpu);
    gpu->facts.counts.multiply_adds += (double)device_batch->entries * (double)self->width;
    gpu->device->multiply(gpu->device, device_batch->plans[which], &product);
}

static void run_device_batch(library *self, const sm_device_batch *device_batch,
                             const sm_pass *pass, sm_arguments arguments) {
    sm_gpu *gpu = &self->scheduler.gpu;
    int32_t *memory = sm_acquire_device_batch(&self->scheduler, device_batch);
    bool projects = pass->image.memory && device_batch->entries > 0;
    arguments.alpha = projects;
    for (; memory && arguments.shift < device_batch->shifts; arguments.shift++) {
        arguments.first = shift_columns(self, arguments.shift);
        if (projects)
            multiply(self, device_batch, memory, FORWARD, arguments.shift);
        sm_launch_rule(gpu, rule_for_lanes, arguments, device_batch->rows * self->width, pass,
                       self->values, memory + device_batch->starts[IDS], self->scheduler.fold);
        if (!pass->back.memory || device_batch->entries == 0)
            continue;
        multiply(self, device_batch, memory, BACK, arguments.shift);
        sm_launch(gpu, add_lists, arguments, device_batch->columns * self->width, self->back.memory,
                  self->by_column, memory + device_batch->starts[EACH + IDS]);
    }
    sm_release_device_batch(&self->scheduler, device_batch);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    library *self = (library *)base;
    sm_gpu *gpu = &self->scheduler.gpu;
    sm_arguments arguments = gpu->shape;
    arguments.choice = pass->rule;
    arguments.subset = subset;
    if (pass->image.memory)
        sm_launch(gpu, spread_lanes, arguments, base->image_length * (size_t)arguments.lanes,
                  self->image.memory, pass->image.memory);
    if (pass->back.memory)
        base->vector_ops->map(base->vector_ops, self->back, (sm_mapping){.map = SM_FILL});
    const sm_device_batches *plan = &self->scheduler.plan;
    for (int64_t i = plan->of_subset.starts[subset]; i < plan->of_subset.starts[subset + 1]; i++)
        run_device_batch(self, &plan->device_batches[plan->of_subset.members[i]], pass, arguments);
    if (pass->back.memory)
        sm_launch(gpu, gather_lanes, arguments, base->image_length, pass->back.memory,
                  self->back.memory);
}

static void prepare_products(library *self) {
    sm_gpu *gpu = &self->scheduler.gpu;
    const sm_device_batches *plan = &self->scheduler.plan;
    int64_t rows = 0, columns = 0;
    for (int32_t i = 0; i < plan->count; i++) {
        rows = SM_MAX(rows, plan->device_batches[i].rows);
        columns = SM_MAX(columns, plan->device_batches[i].columns);
    }
    self->values = gpu->vector_ops.create(&gpu->vector_ops, (size_t)(rows * self->width)).memory;
    self->by_column =
        gpu->vector_ops.create(&gpu->vector_ops, (size_t)(columns * self->width)).memory;
    for (int32_t i = 0; sm_ok(gpu->vector_ops.context) && i < 2 * plan->count; i++) {
        sm_device_batch *device_batch = &plan->device_batches[i / 2];
        sm_device_product product =
            describe_product(self, device_batch,
                             device_batch->resident ? device_batch->resident
                                                    : self->scheduler.staging_buffers[0].memory,
                             i % 2, 0);
        if (device_batch->entries > 0)
            device_batch->plans[i % 2] = gpu->device->plan_product(gpu->device, &product);
    }
}

sm_operator *sm_gpu_open_library(sm_device *device, const sm_task *task) {
    library *self = (library *)sm_scheduler_new(device, task, sizeof(library));
    if (!self)
        return NULL;
    sm_gpu *gpu = &self->scheduler.gpu;
    const sm_matrix *matrix = task->matrix;
    const sm_fold *fold = &matrix->fold;
    gpu->base.apply = apply;
    gpu->facts.kernels = "cusparse";
    sm_upload_fold(&self->scheduler, NULL, NULL);
    self->width = (int64_t)fold->lanes * task->slices;
    self->columns = sm_plane(&matrix->shape) * sm_fold_planes(fold, &matrix->shape);
    size_t floats =
        (size_t)((self->columns + shift_columns(self, sm_most_shifts(fold) - 1)) * self->width);
    self->image = gpu->vector_ops.create(&gpu->vector_ops, floats);
    self->back = gpu->vector_ops.create(&gpu->vector_ops, floats);
    sm_packing packing = {
        true,
        20,
        fmin(SM_DEVICE_BATCH_WEIGHTS, device->facts.launch_work / (double)self->width),
        MOST_VALUES / self->width,
        pack,
        self};
    if (sm_load_device_batches(&self->scheduler, packing, 4.0 * (double)floats))
        prepare_products(self);
    return sm_gpu_finish(gpu);
}
