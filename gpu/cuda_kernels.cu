/* The kernels, for cudaLaunchKernel. All of the CUDA layer's host code is C. */
#include "gpu/kernels.h"

#define ADDRESS(name, buffers, has_gangs) reinterpret_cast<const void *>(name),

extern "C" const void *sm_cuda_kernel(int kernel) {
    const void *const addresses[] = {SM_KERNELS(ADDRESS)};
    return addresses[kernel];
}
