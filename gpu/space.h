/* What the two GPU operators share: a device, and vectors in its memory. */
#ifndef SYSMAT_GPU_SPACE_H
#define SYSMAT_GPU_SPACE_H

#include "gpu/device.h"
#include "sysmat/operator/operator.h"

/* The operators' structs begin with it. Their data vectors are [slice][row]. */
typedef struct {
    sm_operator base;
    sm_space space;
    sm_operator_facts facts;
    sm_pool pool;
    sm_task task;
    sm_device *device;
    double allocated_bytes;
    sm_arguments shape;      /* with the image's and the data's sizes filled in */
    void *partial, *results; /* the two stages of sums */
    void *finished;          /* an event */
} sm_gpu;

/* Each takes over `device`, and closes it if it fails. */
sm_operator *sm_gpu_open_stored(sm_device *device, const sm_task *task);
sm_operator *sm_gpu_open_on_the_fly(sm_device *device, const sm_task *task);

/* A zeroed operator of `size` bytes, with all of the above filled in but for `apply`. */
sm_gpu *sm_gpu_new(sm_device *device, const sm_task *task, size_t size);
/* Returns the operator, or closes it and returns NULL if an error is set. */
sm_operator *sm_gpu_finish(sm_gpu *self);
void sm_gpu_close(sm_operator *base);

/* The device, pointed at the context that the operator now serves. */
static inline sm_device *sm_gpu_device(const sm_gpu *self) {
    self->device->context = self->space.context;
    return self->device;
}

void *sm_gpu_allocate(sm_gpu *self, size_t bytes);
/* As the device's, and counted for the report. */
void sm_gpu_upload(sm_gpu *self, int queue, void *to, const void *from, size_t bytes);
/* A copy on the device, complete on return. NULL for NULL. */
void *sm_gpu_copy(sm_gpu *self, const void *from, size_t bytes);

void sm_gpu_run(sm_gpu *self, int kernel, sm_arguments arguments, int64_t threads,
                void *const *buffers);
#define sm_launch(self, kernel, arguments, threads, ...)                                           \
    sm_gpu_run(self, SM_KERNEL_##kernel, arguments, (int64_t)(threads),                            \
               (void *[SM_MOST_BUFFERS]){__VA_ARGS__})

/* The last six buffers of a rule's kernel. */
#define SM_PASS_BUFFERS(self, pass)                                                                \
    (pass)->data.memory, (pass)->factor.memory, (pass)->additive.memory, (pass)->scale.memory,     \
        (pass)->expected.memory, (pass)->sums ? (self)->partial : NULL

/* Adds the first `count` of the partial sums to `sums`, and clears them. */
void sm_gpu_collect_sums(sm_gpu *self, double *sums, int count);

#endif
