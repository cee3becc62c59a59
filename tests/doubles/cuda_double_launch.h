/* A kernel launch in the CUDA test double. */
#ifndef SYSMAT_TESTS_CUDA_DOUBLE_LAUNCH_H
#define SYSMAT_TESTS_CUDA_DOUBLE_LAUNCH_H

#include "gpu/launch.h"

typedef struct {
    int kernel;
    long threads;
    unsigned long shared_bytes;
    sm_arguments arguments;
    void *buffers[SM_MOST_BUFFERS];
} double_launch;

int double_buffer_count(int kernel);
void double_run_kernel(void *launch);

#endif
