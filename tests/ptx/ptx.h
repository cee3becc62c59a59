/* An interpreter for the PTX that our kernels compile to. It runs a block's threads in warps of 32,
 * and counts what they do.
 *
 * It ends the process, naming the kernel and the instruction, on a misaligned or out-of-bounds
 * access, a race in shared memory, a barrier that not all threads reach, or an instruction that it
 * does not know. */
#ifndef SYSMAT_TESTS_PTX_H
#define SYSMAT_TESTS_PTX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { PTX_MOST_PARAMETERS = 32, PTX_MOST_THREADS = 1024 };

typedef struct ptx_kernel ptx_kernel;

/* Reads one kernel from a file that holds PTX as plain text, such as the CUDA module. */
ptx_kernel *ptx_read_kernel(const char *path, const char *name);
void ptx_free_kernel(ptx_kernel *kernel);

typedef struct {
    const void *start;
    size_t size;
} ptx_bytes;

typedef struct {
    int block_threads; /* a multiple of 32 */
    int parameter_count, buffer_count;
    ptx_bytes parameters[PTX_MOST_PARAMETERS];
    ptx_bytes buffers[PTX_MOST_PARAMETERS]; /* the global memory that the kernel may touch */
    size_t shared_bytes;
} ptx_launch;

typedef struct {
    double instructions;        /* one for each warp that issues one */
    double thread_instructions; /* one for each of its threads that is at that instruction */
    double barriers;            /* one for each block that passes one */
    /* Of shared memory, and how many there would be if no two threads met in a bank. */
    double passes, fewest_passes;
    double looped_store_bytes; /* to shared memory, between a block's first barrier and its last */
    double sectors;            /* of 32 bytes, that the warps' accesses to global memory touch */
} ptx_counts;

/* Runs one block, and adds to `counts`. */
void ptx_run_block(const ptx_kernel *kernel, const ptx_launch *launch, uint32_t index,
                   ptx_counts *counts);

#endif
