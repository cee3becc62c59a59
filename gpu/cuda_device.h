/* What the two halves of the CUDA layer share. */
#ifndef SYSMAT_GPU_CUDA_DEVICE_H
#define SYSMAT_GPU_CUDA_DEVICE_H

#include "gpu/device.h"

#define DISABLE_CUSPARSE_DEPRECATED
#include <cublas_v2.h>
#include <cuda_runtime_api.h>
#include <cusparse.h>

typedef struct sm_cuda_held sm_cuda_held;
typedef struct sm_cuda_plan sm_cuda_plan;

typedef struct {
    sm_device base;
    sm_pool pool;
    int index;
    cudaStream_t streams[SM_QUEUES];
    cusparseHandle_t sparse;
    cublasHandle_t dense;
    sm_cuda_held *held;
    sm_cuda_plan *plans;
} sm_cuda;

const void *sm_cuda_kernel(int kernel);

/* Whether there is no error yet. Also makes the device current, as the caller's thread may change.
 */
bool sm_cuda_enter(sm_cuda *self);

/* Waits for the kernels, and sets the error if one has failed. */
bool sm_cuda_is_sound(sm_cuda *self);

/* cuSPARSE and cuBLAS. */
void sm_cuda_open_libraries(sm_cuda *self);
void sm_cuda_drop_plans(sm_cuda *self);
void sm_cuda_close_libraries(sm_cuda *self);

#endif
