/* The stored operator on cuSPARSE. A parcel is its rows and its columns, each as CSR. It is
 * projected, put through the rule and backprojected while it is at hand, one axial shift at a time.
 */
#include "gpu/scheduler.h"
#include "sysmat/base/tuning.h"

#include <string.h>

enum { FORWARD, BACK, MOST_VALUES = 1 << 26 };
/* A parcel's arrays: these four for its rows, and again for those columns that have weights. */
enum { IDS, STARTS, INDICES, WEIGHTS, EACH };

typedef struct {
    sm_scheduler scheduler;
    int64_t width, columns;   /* of a lane image */
    sm_vector image, back;    /* lane images, with room after them for the last shift */
    void *values, *by_column; /* of one parcel */
} library;

static int64_t shift_columns(const library *self, int shift) {
    const sm_matrix *matrix = self->scheduler.gpu.task.matrix;
    return (int64_t)shift * matrix->fold.shift_planes * sm_plane(&matrix->shape);
}

static void pack_rows(const sm_matrix *matrix, const sm_parcel *parcel, const sm_reader *readers,
                      int32_t *const *arrays) {
    int32_t *ids = arrays[IDS], *starts = arrays[STARTS];
    for (int32_t i = 0; i < parcel->block_count; i++) {
        const sm_sparse *rows = &readers[i].rows;
        int32_t base = starts[0];
        memcpy(arrays[INDICES] + base, rows->indices, (size_t)rows->entries * sizeof(int32_t));
        memcpy(arrays[WEIGHTS] + base, rows->weights, (size_t)rows->entries * sizeof(float));
        for (int32_t row = 0; row < rows->lists; row++) {
            *ids++ = matrix->blocks[parcel->blocks[i]].first_row + row;
            *++starts = base + rows->starts[row + 1];
        }
    }
}

/* `next` starts as each stored column's length. */
static void pack_columns(const sm_parcel *parcel, const sm_reader *readers, int32_t *next,
                         int32_t *const *arrays) {
    int32_t *starts = arrays[STARTS], first_row = 0;
    for (int32_t column = 0, list = 0; list < parcel->columns; column++) {
        if (next[column] == 0)
            continue;
        arrays[IDS][list] = column;
        starts[list + 1] = starts[list] + next[column];
        next[column] = starts[list++];
    }
    for (const sm_reader *reader = readers; reader < readers + parcel->block_count; reader++) {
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

static void pack(sm_context *context, void *user, sm_parcel *parcel, sm_reader *readers,
                 sm_buffer *out) {
    const library *self = user;
    sm_pool scratch = {0};
    int32_t *lengths = sm_new(context, &scratch, self->columns, int32_t), *arrays[2 * EACH];
    parcel->columns = 0;
    for (const sm_reader *reader = readers; lengths && reader < readers + parcel->block_count;
         reader++) {
        const sm_sparse *columns = &reader->columns;
        for (int32_t list = 0; list < columns->lists; list++) {
            int32_t length = columns->starts[list + 1] - columns->starts[list];
            parcel->columns += length > 0 && lengths[columns->ids[list]] == 0;
            lengths[columns->ids[list]] += length;
        }
    }
    const int64_t sizes[] = {parcel->rows,    parcel->rows + 1, parcel->entries,
                             parcel->entries, parcel->columns,  parcel->columns + 1,
                             parcel->entries, parcel->entries};
    parcel->bytes = sm_lay_out_arrays(context, 2 * EACH, sizes, parcel->starts, out, arrays);
    if (lengths && parcel->bytes) {
        pack_rows(self->scheduler.gpu.task.matrix, parcel, readers, arrays);
        pack_columns(parcel, readers, lengths, arrays + EACH);
    }
    sm_pool_free(&scratch);
}

static sm_device_product describe_product(const library *self, const sm_parcel *parcel,
                                          int32_t *memory, int which, int shift) {
    const int *starts = parcel->starts + (which == BACK ? EACH : 0);
    float *image = (float *)self->image.memory + shift_columns(self, shift) * self->width;
    return (sm_device_product){which == BACK ? parcel->columns : parcel->rows,
                               which == BACK ? parcel->rows : self->columns,
                               parcel->entries,
                               self->width,
                               parcel->resident != NULL,
                               memory + starts[STARTS],
                               memory + starts[INDICES],
                               memory + starts[WEIGHTS],
                               which == BACK ? self->values : image,
                               which == BACK ? self->by_column : self->values};
}

static void multiply(library *self, const sm_parcel *parcel, int32_t *memory, int which,
                     int shift) {
    sm_gpu *gpu = &self->scheduler.gpu;
    sm_device_product product = describe_product(self, parcel, memory, which, shift);
    sm_gpu_begin_launch(gpu);
    gpu->facts.counts.multiply_adds += (double)parcel->entries * (double)self->width;
    gpu->device->multiply(gpu->device, parcel->plans[which], &product);
}

static void run_parcel(library *self, const sm_parcel *parcel, const sm_pass *pass,
                       sm_arguments arguments) {
    sm_gpu *gpu = &self->scheduler.gpu;
    int32_t *memory = sm_acquire_parcel(&self->scheduler, parcel);
    bool projects = pass->image.memory && parcel->entries > 0;
    arguments.alpha = projects;
    for (; memory && arguments.shift < parcel->shifts; arguments.shift++) {
        arguments.first = shift_columns(self, arguments.shift);
        if (projects)
            multiply(self, parcel, memory, FORWARD, arguments.shift);
        sm_launch_rule(gpu, rule_for_lanes, arguments, parcel->rows * self->width, pass,
                       self->values, memory + parcel->starts[IDS], self->scheduler.fold);
        if (!pass->back.memory || parcel->entries == 0)
            continue;
        multiply(self, parcel, memory, BACK, arguments.shift);
        sm_launch(gpu, add_lists, arguments, parcel->columns * self->width, self->back.memory,
                  self->by_column, memory + parcel->starts[EACH + IDS]);
    }
    sm_release_parcel(&self->scheduler, parcel);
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
        base->space->map(base->space, self->back, (sm_mapping){.map = SM_FILL});
    const sm_parcels *plan = &self->scheduler.plan;
    for (int64_t i = plan->of_subset.starts[subset]; i < plan->of_subset.starts[subset + 1]; i++)
        run_parcel(self, &plan->parcels[plan->of_subset.members[i]], pass, arguments);
    if (pass->back.memory)
        sm_launch(gpu, gather_lanes, arguments, base->image_length, pass->back.memory,
                  self->back.memory);
}

static void prepare_products(library *self) {
    sm_gpu *gpu = &self->scheduler.gpu;
    const sm_parcels *plan = &self->scheduler.plan;
    int64_t rows = 0, columns = 0;
    for (int32_t i = 0; i < plan->count; i++) {
        rows = SM_MAX(rows, plan->parcels[i].rows);
        columns = SM_MAX(columns, plan->parcels[i].columns);
    }
    self->values = gpu->space.create(&gpu->space, (size_t)(rows * self->width)).memory;
    self->by_column = gpu->space.create(&gpu->space, (size_t)(columns * self->width)).memory;
    for (int32_t i = 0; sm_ok(gpu->space.context) && i < 2 * plan->count; i++) {
        sm_parcel *parcel = &plan->parcels[i / 2];
        sm_device_product product = describe_product(
            self, parcel, parcel->resident ? parcel->resident : self->scheduler.docks[0].memory,
            i % 2, 0);
        if (parcel->entries > 0)
            parcel->plans[i % 2] = gpu->device->plan_product(gpu->device, &product);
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
    sm_upload_fold(&self->scheduler, NULL);
    self->width = (int64_t)fold->lanes * task->slices;
    self->columns = sm_plane(&matrix->shape) * sm_fold_planes(fold, &matrix->shape);
    size_t floats =
        (size_t)((self->columns + shift_columns(self, sm_most_shifts(fold) - 1)) * self->width);
    self->image = gpu->space.create(&gpu->space, floats);
    self->back = gpu->space.create(&gpu->space, floats);
    sm_packing packing = {true,
                          20,
                          fmin(SM_PARCEL_WEIGHTS, device->facts.launch_work / (double)self->width),
                          MOST_VALUES / self->width,
                          pack,
                          self};
    if (sm_load_parcels(&self->scheduler, packing, 4.0 * (double)floats))
        prepare_products(self);
    return sm_gpu_finish(gpu);
}
