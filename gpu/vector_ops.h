/* What the GPU operators share: a device, and vectors in its memory. */
#ifndef SYSMAT_GPU_VECTOR_OPS_H
#define SYSMAT_GPU_VECTOR_OPS_H

#include "gpu/device.h"
#include "sysmat/operator/operator.h"

/* A launch that has been put off, so that the solver's next map can go with it. Its last four
 * buffers are that map's. */
typedef struct {
    int kernel, map_buffer;
    sm_arguments arguments;
    void *buffers[SM_MOST_BUFFERS];
} sm_put_off;

typedef struct sm_gpu_vector sm_gpu_vector;

/* The operators' structs begin with it. Their data vectors are [slice][row]. */
typedef struct {
    sm_operator base;
    sm_vector_ops vector_ops;
    sm_operator_facts facts;
    sm_pool pool;
    sm_task task;
    sm_device *device;
    bool owns_device, is_open, times_kernels;
    double wanted_bytes; /* of the latest allocation */
    sm_arguments shape;  /* with the image's and the data's sizes filled in */
    sm_put_off put_off;  /* there is none while its arguments have no threads */
    void *totals;        /* the gangs' sums */
    int summing_gangs;
    double *sums;           /* that those are owed to */
    sm_vector fused_totals; /* the gangs' sums of a fused operation */
    float *fused_totals_on_host;
    void *finished;         /* an event */
    sm_gpu_vector *vectors; /* the solver's */
    sm_vector staged[3];    /* for sm_gpu_backproject_voxels */
    sm_kernel_tally tallies[SM_KERNEL_COUNT + 1];
} sm_gpu;

/* Each borrows `device`, and clears it as it closes or fails. */
sm_operator *sm_gpu_open_tiled(sm_device *device, const sm_task *task);
sm_operator *sm_gpu_open_library(sm_device *device, const sm_task *task);
sm_operator *sm_gpu_open_on_the_fly(sm_device *device, const sm_task *task);
sm_operator *sm_gpu_open_spect(sm_device *device, const sm_task *task);

/* A zeroed operator of `size` bytes, with all of the above filled in but for `apply`. */
sm_gpu *sm_gpu_new(sm_device *device, const sm_task *task, size_t size);
/* Returns the operator, or closes it and returns NULL if an error is set. */
sm_operator *sm_gpu_finish(sm_gpu *self);
void sm_gpu_close(sm_operator *base);

void sm_gpu_backproject_voxels(sm_gpu *self, const sm_voxel_driven_job *job);

/* The device, pointed at the context that the operator now serves. */
static inline sm_device *sm_gpu_device(const sm_gpu *self) {
    self->device->context = self->vector_ops.context;
    return self->device;
}

void *sm_gpu_allocate(sm_gpu *self, size_t bytes);
/* As the device's, and counted for the report. */
void sm_gpu_upload(sm_gpu *self, int queue, void *to, const void *from, size_t bytes);
/* A copy on the device, complete on return. NULL for NULL. */
void *sm_gpu_copy(sm_gpu *self, const void *from, size_t bytes);
/* Does sm_list_views, and returns a copy of the members on the device. */
void *sm_gpu_list_views(sm_gpu *self, sm_lists *views);

void sm_gpu_wait(sm_gpu *self, void *event);
/* Goes before any work that is queued. It launches what was put off, and counts the launch. */
void sm_gpu_begin_launch(sm_gpu *self);

/* `cost` is a thread's work in multiply-adds. Where all of it would alarm a watchdog, the threads
 * go in several launches, each of which still fills the card; gangs never do. */
void sm_gpu_run(sm_gpu *self, int kernel, sm_arguments arguments, int64_t threads, double cost,
                void *const *buffers);
#define sm_launch_costly(self, kernel, arguments, threads, cost, ...)                              \
    sm_gpu_run(self, SM_KERNEL_##kernel, arguments, (int64_t)(threads), cost,                      \
               (void *[SM_MOST_BUFFERS]){__VA_ARGS__})
#define sm_launch(self, kernel, arguments, threads, ...)                                           \
    sm_launch_costly(self, kernel, arguments, threads, 0, __VA_ARGS__)

/* Launches gangs that share `count` things, and whose sums are added to `sums`, or NULL, by the
 * time that the vector operations have finished. */
void sm_gpu_run_summing(sm_gpu *self, int kernel, sm_arguments arguments, int64_t count,
                        double *sums, void *const *buffers);
/* A rule's kernel, with its buffers but for those of the pass. */
#define sm_launch_rule(self, kernel, arguments, count, pass, ...)                                  \
    sm_gpu_run_summing(self, SM_KERNEL_##kernel, arguments, count, (pass)->sums,                   \
                       (void *[SM_MOST_BUFFERS]){__VA_ARGS__, (pass)->data.memory,                 \
                                                 (pass)->factor.memory, (pass)->additive.memory,   \
                                                 (pass)->scale.memory, (pass)->expected.memory,    \
                                                 (pass)->sums ? (self)->totals : NULL})

#endif
