/* Every device kernel: one source for CUDA and OpenCL. No kernel uses shared memory or barriers,
 * and each float that one writes is written by a single thread. */
#ifndef SYSMAT_GPU_KERNELS_H
#define SYSMAT_GPU_KERNELS_H

#include "gpu/launch.h"

#if defined(__OPENCL_VERSION__)
#define SM_KERNEL __kernel void
#define SM_THREAD ((sm_long)get_global_id(0))
#define sm_atomic_add atomic_add
#define sm_atomic_or atomic_or
#elif defined(__CUDACC__)
#define SM_KERNEL static __global__ void
#define SM_THREAD ((sm_long)blockIdx.x * blockDim.x + threadIdx.x)
#define sm_atomic_add atomicAdd
#define sm_atomic_or atomicOr
#endif

#include "gpu/kernels_vector.h"

#include "gpu/kernels_stored.h"

#include "gpu/kernels_on_the_fly.h"

#endif
