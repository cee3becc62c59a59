/* The SPECT operator on a GPU. The host makes the tables, and lists each cell's pixels, so that
 * both products gather. */
#include "gpu/vector_ops.h"

#include "sysmat/base/tuning.h"
#include "sysmat/operator/spect_tables.h"

#include <string.h>

typedef struct {
    sm_gpu gpu;
    sm_lists views;
    int64_t batch; /* views */
    void *view_list, *reaches, *blurs, *cells, *weights, *survival, *starts, *members;
    void *columns, *layers, *blurred, *values;
} spect;

static void run_views(spect *self, const sm_pass *pass, sm_arguments arguments, int64_t views) {
    sm_gpu *gpu = &self->gpu;
    int64_t floats = views * arguments.layers * arguments.span * arguments.size[2];
    double blur_cost = 2.0 * arguments.blur_pitch;
    arguments.count = views * arguments.detector_rows * arguments.bins;
    if (pass->image.memory) {
        sm_launch_costly(gpu, cast_on_layers, arguments, floats,
                         (double)arguments.taps * (arguments.size[0] + arguments.size[1]),
                         self->layers, self->columns, self->view_list, self->starts, self->members,
                         self->weights, self->survival);
        sm_launch_costly(gpu, blur_layers, arguments, floats, blur_cost, self->blurred,
                         self->layers, self->blurs, self->reaches);
        sm_launch_costly(gpu, merge_layers, arguments, arguments.count,
                         blur_cost * arguments.layers, self->values, self->blurred, self->blurs,
                         self->reaches);
    }
    arguments.choice = pass->rule;
    arguments.alpha = pass->image.memory ? 1.0f : 0.0f;
    sm_launch_rule(gpu, rule_for_rays, arguments, arguments.count, pass, self->values,
                   self->view_list, NULL, NULL, NULL);
    if (!pass->back.memory)
        return;
    sm_launch_costly(gpu, split_layers, arguments, floats, blur_cost, self->blurred, self->values,
                     self->blurs, self->reaches);
    sm_launch_costly(gpu, blur_layers, arguments, floats, blur_cost, self->layers, self->blurred,
                     self->blurs, self->reaches);
    sm_launch_costly(gpu, cast_on_voxels, arguments, pass->back.length,
                     4.0 * arguments.taps * (double)views, pass->back.memory, self->layers,
                     self->view_list, self->cells, self->weights, self->survival);
}

static void apply(sm_operator *base, int subset, const sm_pass *pass) {
    spect *self = (spect *)base;
    sm_arguments arguments = self->gpu.shape;
    if (pass->image.memory)
        sm_launch(&self->gpu, stand_columns, arguments, base->image_length, self->columns,
                  pass->image.memory);
    if (pass->back.memory)
        base->vector_ops->map(base->vector_ops, pass->back, (sm_mapping){.map = SM_FILL});
    int64_t end = self->views.starts[subset + 1];
    for (int64_t first = self->views.starts[subset]; first < end; first += self->batch) {
        arguments.first_view = (int)first;
        run_views(self, pass, arguments, SM_MIN(self->batch, end - first));
    }
}

static void copy_lists(spect *self, sm_pool *scratch, const sm_spect_tables *tables, int views) {
    sm_context *context = self->gpu.vector_ops.context;
    int cells = tables->layers * tables->span;
    int64_t pixels = tables->pixels, all_starts = views * (cells + (int64_t)1);
    int32_t *starts = sm_new(context, scratch, all_starts, int32_t);
    int32_t *members = sm_new(context, scratch, views * pixels, int32_t);
    uint64_t *pairs = sm_new(context, scratch, pixels, uint64_t);
    for (int64_t view = 0; view < views && sm_ok(context); view++) {
        const int32_t *own = tables->cells + view * pixels;
        int64_t count = 0;
        for (int64_t pixel = 0; pixel < pixels; pixel++)
            if (own[pixel] >= 0)
                pairs[count++] = (uint64_t)own[pixel] << 32 | (uint64_t)pixel;
        sm_pool pool = {0};
        sm_lists lists;
        if (sm_gather_lists(context, &pool, pairs, count, cells, &lists)) {
            memcpy(members + view * pixels, lists.members, (size_t)count * sizeof(int32_t));
            for (int cell = 0; cell <= cells; cell++)
                starts[view * (cells + 1) + cell] = (int32_t)lists.starts[cell];
        }
        sm_pool_free(&pool);
    }
    self->starts = sm_gpu_copy(&self->gpu, starts, (size_t)all_starts * sizeof(int32_t));
    self->members = sm_gpu_copy(&self->gpu, members, (size_t)(views * pixels) * sizeof(int32_t));
}

static void copy_tables(spect *self, const sm_spect_tables *tables, const sm_shape *shape) {
    sm_gpu *gpu = &self->gpu;
    size_t count = (size_t)(shape->views * tables->pixels), blurs = 2 * (size_t)tables->layers;
    gpu->shape.layers = tables->layers;
    gpu->shape.span = tables->span;
    gpu->shape.margin = tables->margin;
    gpu->shape.taps = tables->taps;
    gpu->shape.blur_pitch = tables->blur_pitch;
    self->reaches = sm_gpu_copy(gpu, tables->reaches, blurs * sizeof(int32_t));
    self->blurs = sm_gpu_copy(gpu, tables->blurs, blurs * tables->blur_pitch * sizeof(float));
    self->cells = sm_gpu_copy(gpu, tables->cells, count * sizeof(int32_t));
    self->weights = sm_gpu_copy(gpu, tables->weights, count * tables->taps * sizeof(float));
    self->survival = sm_gpu_copy(gpu, tables->survival, count * shape->rows * sizeof(uint16_t));
    int64_t floats = (int64_t)tables->layers * tables->span * shape->rows;
    self->batch = SM_MIN(SM_MAX(SM_LAYER_FLOATS / floats, 1), shape->views);
    self->columns = sm_gpu_allocate(gpu, gpu->base.image_length * sizeof(float));
    self->layers = sm_gpu_allocate(gpu, (size_t)(self->batch * floats) * sizeof(float));
    self->blurred = sm_gpu_allocate(gpu, (size_t)(self->batch * floats) * sizeof(float));
    self->values =
        sm_gpu_allocate(gpu, (size_t)(self->batch * shape->rows * shape->bins) * sizeof(float));
}

sm_operator *sm_gpu_open_spect(sm_device *device, const sm_task *task) {
    spect *self = (spect *)sm_gpu_new(device, task, sizeof(spect));
    if (!self)
        return NULL;
    sm_gpu *gpu = &self->gpu;
    gpu->base.apply = apply;
    gpu->facts.is_on_the_fly = true;
    gpu->facts.kernels = "layers";
    sm_pool scratch = {0};
    sm_spect_tables tables;
    if (sm_make_spect_tables(device->context, &scratch, task->matrix, 1, &tables)) {
        copy_tables(self, &tables, &task->matrix->shape);
        copy_lists(self, &scratch, &tables, task->matrix->shape.views);
    }
    sm_pool_free(&scratch);
    self->view_list = sm_gpu_list_views(gpu, &self->views);
    return sm_gpu_finish(gpu);
}
