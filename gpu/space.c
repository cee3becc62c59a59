#include "gpu/space.h"

static sm_gpu *owner_of(sm_space *space) {
    return (sm_gpu *)((char *)space - offsetof(sm_gpu, space));
}

void *sm_gpu_allocate(sm_gpu *self, size_t bytes) {
    sm_device *device = sm_gpu_device(self);
    self->allocated_bytes += (double)bytes;
    if (self->allocated_bytes > device->free_bytes)
        sm_set_error(
            device->context, SYSMAT_ERROR_DEVICE,
            "too little device memory: this needs over %s, and %s has %s; try fewer --slices or "
            "--subsets, a lower --memory, or --backend cpu",
            sm_bytes_label(self->allocated_bytes).text, device->facts.name,
            sm_bytes_label(device->free_bytes).text);
    return device->allocate(device, bytes);
}

void sm_gpu_upload(sm_gpu *self, int queue, void *to, const void *from, size_t bytes) {
    self->facts.uploaded_bytes += (double)bytes;
    self->device->upload(sm_gpu_device(self), queue, to, from, bytes);
}

static void finish(sm_space *space) {
    sm_gpu *self = owner_of(space);
    self->device->record(sm_gpu_device(self), self->finished, SM_COMPUTE);
    self->device->host_waits(self->device, self->finished);
}

static void upload_now(sm_gpu *self, void *to, const void *from, size_t bytes) {
    sm_gpu_upload(self, SM_COMPUTE, to, from, bytes);
    finish(&self->space);
}

void *sm_gpu_copy(sm_gpu *self, const void *from, size_t bytes) {
    void *copy = from ? sm_gpu_allocate(self, bytes) : NULL;
    if (copy)
        upload_now(self, copy, from, bytes);
    return copy;
}

void sm_gpu_run(sm_gpu *self, int kernel, sm_arguments arguments, int64_t threads,
                void *const *buffers) {
    arguments.threads = threads;
    if (threads > 0 && sm_ok(self->space.context))
        self->device->launch(sm_gpu_device(self), kernel, &arguments, buffers);
}

void sm_gpu_collect_sums(sm_gpu *self, double *sums, int count) {
    float results[SM_SUMS * SM_SUM_RESULTS] = {0};
    sm_launch(self, add_up, self->shape, (int64_t)count * SM_SUM_RESULTS, self->results,
              self->partial);
    self->device->download(sm_gpu_device(self), results, self->results,
                           (size_t)count * SM_SUM_RESULTS * sizeof(float));
    for (int i = 0; i < count * SM_SUM_RESULTS; i++)
        sums[i / SM_SUM_RESULTS] += results[i];
}

static void map(sm_space *space, sm_vector out, sm_mapping mapping) {
    sm_gpu *self = owner_of(space);
    sm_arguments arguments = {.choice = mapping.map, .alpha = mapping.alpha, .beta = mapping.beta};
    if (mapping.map == SM_AXPY && self->device->axpy)
        self->device->axpy(sm_gpu_device(self), mapping.alpha, mapping.a.memory, out.memory,
                           out.length);
    else
        sm_launch(self, map_vector, arguments, out.length, out.memory, mapping.a.memory,
                  mapping.b.memory, mapping.c.memory);
}

static sm_vector create(sm_space *space, size_t length) {
    sm_vector vector = {sm_gpu_allocate(owner_of(space), length * sizeof(float)), length};
    map(space, vector, (sm_mapping){.map = SM_FILL});
    return vector;
}

static void write_vector(sm_space *space, sm_vector to, const float *from) {
    upload_now(owner_of(space), to.memory, from, to.length * sizeof(float));
}

static void read_vector(sm_space *space, sm_vector from, float *to) {
    sm_device *device = sm_gpu_device(owner_of(space));
    device->download(device, to, from.memory, from.length * sizeof(float));
}

static void stencil(sm_space *space, int which, sm_vector out, sm_vector in, const int *size,
                    float alpha) {
    sm_arguments arguments = {.choice = which, .size = {size[0], size[1], size[2]}, .alpha = alpha};
    sm_launch(owner_of(space), apply_stencil, arguments, out.length, out.memory, in.memory);
}

static double dot(sm_space *space, sm_vector a, sm_vector b) {
    sm_gpu *self = owner_of(space);
    if (self->device->dot)
        return self->device->dot(sm_gpu_device(self), a.memory, b.memory, a.length);
    double sum = 0;
    sm_launch(self, multiply_pairs, (sm_arguments){.count = (sm_long)a.length},
              SM_MIN(a.length, SM_SUM_THREADS), self->partial, a.memory, b.memory);
    sm_gpu_collect_sums(self, &sum, 1);
    return sum;
}

void sm_gpu_close(sm_operator *base) {
    sm_gpu *self = (sm_gpu *)base;
    self->device->close(self->device);
    sm_pool_free(&self->pool);
}

sm_gpu *sm_gpu_new(sm_device *device, const sm_task *task, size_t size) {
    sm_gpu *self = sm_allocate_owner(device->context, size, offsetof(sm_gpu, pool));
    if (!self) {
        device->close(device);
        return NULL;
    }
    const sm_shape *shape = &task->matrix->shape;
    self->task = *task;
    self->device = device;
    self->space =
        (sm_space){device->context, create, write_vector, read_vector, map, stencil, dot, finish};
    self->facts = (sm_operator_facts){.device = device->facts.name, .kernels = "lanes"};
    self->base =
        (sm_operator){.space = &self->space,
                      .facts = &self->facts,
                      .image_length = (size_t)(sm_columns(shape) * task->slices),
                      .data_length = task->events ? 0 : (size_t)(sm_rows(shape) * task->slices),
                      .put_data = sm_put_plain_data,
                      .get_data = sm_get_plain_data,
                      .close = sm_gpu_close};
    self->shape = (sm_arguments){.rows = sm_rows(shape),
                                 .size = {shape->image[0], shape->image[1], shape->image[2]},
                                 .slices = task->slices,
                                 .views = shape->views,
                                 .detector_rows = shape->rows,
                                 .bins = shape->bins,
                                 .is_pet = shape->is_pet};
    self->finished = device->new_event(device);
    self->partial = create(&self->space, (size_t)SM_SUMS * SM_SUM_THREADS).memory;
    self->results = create(&self->space, (size_t)SM_SUMS * SM_SUM_RESULTS).memory;
    return self;
}

sm_operator *sm_gpu_finish(sm_gpu *self) {
    if (sm_ok(self->space.context))
        return &self->base;
    self->base.close(&self->base);
    return NULL;
}
