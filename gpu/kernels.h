/* Every device kernel: one source for CUDA and OpenCL. No float is added atomically, so each result
 * has the same bits in every run. */
#ifndef SYSMAT_GPU_KERNELS_H
#define SYSMAT_GPU_KERNELS_H

#include "gpu/launch.h"

#if defined(__OPENCL_VERSION__)
#define SM_KERNEL __kernel void
#define SM_THREAD (args.first_thread + (sm_long)get_global_id(0))
#define SM_GROUP ((int)get_group_id(0))
#define SM_MEMBER ((int)get_local_id(0))
#define SM_GROUP_SIZE ((int)get_local_size(0))
#define SM_LOCAL __local
#define SM_SHARED_PARAMETER , __local float4 *shared
#define sm_barrier() barrier(CLK_LOCAL_MEM_FENCE)
#define sm_atomic_add atomic_add
#define sm_atomic_or atomic_or
#elif defined(__CUDACC__)
#define SM_KERNEL static __global__ void __launch_bounds__(SM_GANG)
#define SM_THREAD (args.first_thread + (sm_long)blockIdx.x * SM_GANG + threadIdx.x)
#define SM_GROUP ((int)blockIdx.x)
#define SM_MEMBER ((int)threadIdx.x)
#define SM_GROUP_SIZE SM_GANG
#define SM_LOCAL
#define SM_SHARED_PARAMETER
extern __shared__ float4 shared[];
#define sm_barrier __syncthreads
#define sm_atomic_add atomicAdd
#define sm_atomic_or atomicOr
#endif

#ifndef SM_UNROLL
#define SM_PRAGMA(text) _Pragma(#text)
#define SM_UNROLL(count) SM_PRAGMA(unroll count)
#endif

#include "gpu/kernels_vector.h"

#include "gpu/kernels_library.h"
#include "gpu/kernels_on_the_fly.h"
#include "gpu/kernels_tiles.h"
#include "gpu/kernels_voxel_driven.h"

#include "gpu/kernels_footprint.h"
#include "gpu/kernels_spect.h"

#endif
