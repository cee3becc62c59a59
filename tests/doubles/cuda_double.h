/* What the parts of the CUDA test double share. See cuda_double.c. */
#ifndef SYSMAT_TESTS_CUDA_DOUBLE_H
#define SYSMAT_TESTS_CUDA_DOUBLE_H

#include "gpu/cuda_device.h"
#include "tests/doubles/cuda_double_launch.h"

/* Ends the process unless the rule holds. */
void double_require(bool holds, const char *rule);
void double_require_device(const void *pointer, size_t size, size_t alignment);
/* From a pointer to the end of its allocation. */
size_t double_bytes_from(const void *pointer);

/* The number in an environment variable. */
long double_setting(const char *name, long otherwise);

/* Whether a kernel's PTX is to be run, and not its C; and the counterpart of double_run_kernel. */
bool double_interprets(int kernel);
void double_interpret_kernel(void *bytes);

/* A counted allocation, which the test may make fail. */
void *double_new(size_t size);
int double_delete(void *object);

/* Queues run(a copy of the bytes). */
void double_enqueue(cudaStream_t stream, void (*run)(void *), const void *bytes, size_t size);

#endif
