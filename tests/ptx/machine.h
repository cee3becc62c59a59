/* The state of a block of threads as it runs. */
#ifndef SYSMAT_TESTS_PTX_MACHINE_H
#define SYSMAT_TESTS_PTX_MACHINE_H

#include "tests/ptx/program.h"

enum { PTX_WARP = 32 };

/* A bit for each thread of a warp. */
typedef uint32_t ptx_mask;

/* Runs a statement with `thread` as each one that is in the mask. */
#define PTX_FOR_EACH(mask)                                                                         \
    for (ptx_mask rest = (mask), thread = 0; rest && (thread = __builtin_ctz(rest), true);         \
         rest &= rest - 1)

typedef struct {
    /* [register][thread]. Bits beyond the type of the instruction that reads one are ignored. */
    uint64_t (*registers)[PTX_WARP];
    int next[PTX_WARP]; /* each thread's instruction */
    int first_thread;
    ptx_mask running, waiting; /* those that wait at a barrier are not running */
} ptx_warp;

/* The last accesses to four bytes of shared memory. A phase lasts from one barrier to the next. */
typedef struct {
    int written_in, read_in; /* phases */
    int writer, reader;      /* the reader is -1 if there were several */
} ptx_history;

typedef struct {
    const ptx_kernel *kernel;
    const ptx_launch *launch;
    ptx_counts *counts;
    unsigned char *shared, *local;
    ptx_history *histories;
    double stored_bytes; /* to shared memory, in this phase */
    int phase;           /* from 1 */
} ptx_block;

/* A register's value as an integer of that type, extended to 64 bits. */
static inline uint64_t ptx_extend(uint64_t value, ptx_type type) {
    int spare = 64 - type.bits;
    if (type.kind == PTX_SIGNED)
        return (uint64_t)((int64_t)(value << spare) >> spare);
    return value << spare >> spare;
}

/* Each does one instruction for the threads in `mask`. */
void ptx_compute(const ptx_instruction *instruction, ptx_warp *warp, ptx_mask mask);
void ptx_access(ptx_block *block, const ptx_instruction *instruction, ptx_warp *warp,
                ptx_mask mask);

/* Adds a warp's access of `size` bytes at each of `addresses` to the counts. */
void ptx_count_passes(const uint64_t *addresses, ptx_mask mask, int size, ptx_counts *counts);
void ptx_count_sectors(const uint64_t *addresses, ptx_mask mask, ptx_counts *counts);

#endif
