/* The stored operator on a GPU. Each parcel is projected, put through the rule and backprojected
 * while it is at hand, one axial shift at a time. */
#include "gpu/scheduler.h"

enum { FORWARD, BACK };

typedef struct {
    sm_gpu gpu;
    sm_scheduler scheduler;
    bool uses_library;
    int64_t width, columns; /* of a lane image */
    void *targets, *shifts, *steps, *subset_of_view;
    sm_vector image, back;    /* lane images, with room after them for the last shift */
    void *values, *by_column; /* of one parcel */
} stored;

static int64_t shift_columns(const stored *self, int shift) {
    const sm_matrix *matrix = self->gpu.task.matrix;
    return (int64_t)shift * matrix->fold.shift_planes * sm_plane(&matrix->shape);
}

static sm_device_product describe_product(const stored *self, const sm_parcel *parcel,
                                          void *const *arrays, int which, int shift) {
    size_t offset = (size_t)(shift_columns(self, shift) * self->width) * sizeof(float);
    if (which == BACK && self->scheduler.packer.with_columns)
        return (sm_device_product){parcel->columns,
                                   parcel->rows,
                                   parcel->entries,
                                   self->width,
                                   false,
                                   arrays[SM_COLUMN_STARTS],
                                   arrays[SM_COLUMN_INDICES],
                                   arrays[SM_COLUMN_WEIGHTS],
                                   self->values,
                                   self->by_column,
                                   0,
                                   0};
    return (sm_device_product){parcel->rows,
                               self->columns,
                               parcel->entries,
                               self->width,
                               which == BACK,
                               arrays[SM_ROW_STARTS],
                               arrays[SM_ROW_INDICES],
                               arrays[SM_ROW_WEIGHTS],
                               which == BACK ? self->values : self->image.memory,
                               which == BACK ? self->back.memory : self->values,
                               which == BACK ? 0 : offset,
                               which == BACK ? offset : 0};
}

static void multiply(stored *self, const sm_parcel *parcel, void *const *arrays, int which,
                     sm_arguments arguments) {
    sm_gpu *gpu = &self->gpu;
    sm_device_product product = describe_product(self, parcel, arrays, which, arguments.shift);
    void *ids = which == BACK ? arrays[SM_COLUMN_IDS] : NULL;
    int64_t threads = product.lists * self->width;
    if (!self->uses_library) {
        sm_launch(gpu, multiply_lists, arguments, threads, ids ? self->back.memory : product.out,
                  product.in, ids, product.starts, product.indices, product.weights);
        return;
    }
    gpu->device->multiply(gpu->device, parcel->plans[which], &product);
    if (ids)
        sm_launch(gpu, add_lists, arguments, threads, self->back.memory, self->by_column, ids);
}

static void run_parcel(stored *self, const sm_parcel *parcel, const sm_pass *pass,
                       sm_arguments arguments) {
    void *const *arrays = sm_acquire_parcel(&self->scheduler, parcel);
    bool projects = pass->image.memory && parcel->entries > 0;
    arguments.alpha = projects;
    arguments.count = parcel->rows * self->width;
    for (; arrays && arguments.shift < parcel->shifts; arguments.shift++) {
        arguments.first = shift_columns(self, arguments.shift);
        if (projects)
            multiply(self, parcel, arrays, FORWARD, arguments);
        sm_launch(&self->gpu, rule_for_lanes, arguments, SM_MIN(arguments.count, SM_SUM_THREADS),
                  self->values, arrays[SM_STORED_ROWS], self->targets, self->shifts, self->steps,
                  self->subset_of_view, SM_PASS_BUFFERS(&self->gpu, pass));
        if (pass->back.memory && parcel->entries > 0)
            multiply(self, parcel, arrays, BACK, arguments);
    }
    sm_release_parcel(&self->scheduler, parcel);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    stored *self = (stored *)base;
    sm_gpu *gpu = &self->gpu;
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
    if (pass->sums)
        sm_gpu_collect_sums(gpu, pass->sums, SM_SUMS);
}

static void close_stored(sm_operator *base) {
    sm_packer_free(&((stored *)base)->scheduler.packer);
    sm_gpu_close(base);
}

static void upload_fold(stored *self) {
    sm_gpu *gpu = &self->gpu;
    const sm_matrix *matrix = gpu->task.matrix;
    const sm_fold *fold = &matrix->fold;
    size_t row_bytes = (size_t)fold->rows * sizeof(int32_t);
    self->targets = sm_gpu_copy(gpu, fold->targets, row_bytes * (size_t)fold->lanes);
    self->shifts = sm_gpu_copy(gpu, fold->shifts, row_bytes);
    self->steps = sm_gpu_copy(gpu, fold->steps, row_bytes);
    if (gpu->task.subsets > 1)
        self->subset_of_view = sm_gpu_copy(gpu, gpu->task.subset_of_view,
                                           (size_t)matrix->shape.views * sizeof(int32_t));
    gpu->shape.order = fold->order;
    gpu->shape.lanes = fold->lanes;
    gpu->shape.padding = fold->padding;
    for (int i = 0; i < fold->order; i++)
        gpu->shape.elements |= fold->elements[i] << 4 * i;
    self->width = (int64_t)fold->lanes * gpu->task.slices;
    self->columns = sm_plane(&matrix->shape) * sm_fold_planes(fold, &matrix->shape);
    int last_shift = 0;
    for (int32_t row = 0; row < fold->rows; row++)
        last_shift = SM_MAX(last_shift, sm_fold_shifts(fold, row) - 1);
    size_t floats = (size_t)((self->columns + shift_columns(self, last_shift)) * self->width);
    self->image = gpu->space.create(&gpu->space, floats);
    self->back = gpu->space.create(&gpu->space, floats);
}

static void prepare_products(stored *self) {
    sm_device *device = sm_gpu_device(&self->gpu);
    const sm_parcels *plan = &self->scheduler.plan;
    int64_t rows = 0, columns = 0;
    for (int32_t i = 0; i < plan->count; i++) {
        rows = SM_MAX(rows, plan->parcels[i].rows);
        columns = SM_MAX(columns, self->uses_library ? plan->parcels[i].columns : 0);
    }
    self->values = self->gpu.space.create(&self->gpu.space, (size_t)(rows * self->width)).memory;
    self->by_column =
        self->gpu.space.create(&self->gpu.space, (size_t)(columns * self->width)).memory;
    for (int32_t i = 0; self->uses_library && i < 2 * plan->count; i++) {
        sm_parcel *parcel = &plan->parcels[i / 2];
        void *const *arrays = parcel->arrays[0] ? parcel->arrays : self->scheduler.docks[0].arrays;
        sm_device_product product = describe_product(self, parcel, arrays, i % 2, 0);
        if (parcel->entries > 0)
            parcel->plans[i % 2] = device->plan_product(device, &product);
    }
}

sm_operator *sm_gpu_open_stored(sm_device *device, const sm_task *task) {
    stored *self = (stored *)sm_gpu_new(device, task, sizeof(stored));
    if (!self)
        return NULL;
    sm_operator *base = &self->gpu.base;
    base->apply = apply;
    base->close = close_stored;
    upload_fold(self);
    /* cuSPARSE wants its operands on 16-byte boundaries, which a shift of an odd grid may miss. */
    self->uses_library = device->multiply && sm_is_word(task->backend.kernels, "library") &&
                         shift_columns(self, 1) * self->width % 4 == 0;
    if (!self->uses_library && sm_peek(task->backend.kernels, 0) == 1) /* lanes */
        sm_use(task->backend.kernels);
    self->gpu.facts.kernels = self->uses_library ? "cusparse" : "lanes";
    double vectors = 4.0 * (double)base->data_length +
                     (2.0 * task->subsets + 6) * (double)base->image_length +
                     (double)self->image.length;
    if (sm_scheduler_open(&self->scheduler, &self->gpu,
                          !self->uses_library || task->matrix->layout != SM_CSR, 4 * vectors))
        prepare_products(self);
    return sm_gpu_finish(&self->gpu);
}
