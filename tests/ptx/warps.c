/* Runs a block: each warp in turn up to the next barrier. */
#include "tests/ptx/machine.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

static ptx_mask guarded(const ptx_instruction *instruction, const ptx_warp *warp, ptx_mask mask) {
    if (instruction->guard < 0)
        return mask;
    ptx_mask holds = 0;
    PTX_FOR_EACH (mask)
        holds |= (ptx_mask)(warp->registers[instruction->guard][thread] & 1) << thread;
    return instruction->negates_guard ? mask & ~holds : holds;
}

static int earliest_instruction(const ptx_warp *warp, ptx_mask mask) {
    int earliest = INT_MAX;
    PTX_FOR_EACH (mask)
        if (warp->next[thread] < earliest)
            earliest = warp->next[thread];
    return earliest;
}

static void send(ptx_warp *warp, ptx_mask mask, int next) {
    PTX_FOR_EACH (mask)
        warp->next[thread] = next;
}

/* Runs the threads in `together` from instruction `at`, until they branch, wait or return, or come
 * to `end`. */
static void run_together(ptx_block *block, ptx_warp *warp, ptx_mask together, int at, int end) {
    for (; at < end; at++) {
        const ptx_instruction *instruction = &block->kernel->code[at];
        ptx_mask mask = guarded(instruction, warp, together);
        block->counts->instructions++;
        block->counts->thread_instructions += __builtin_popcount(together);
        if (instruction->operation < PTX_LOAD) {
            ptx_compute(instruction, warp, mask);
        } else if (instruction->operation < PTX_BRANCH) {
            ptx_access(block, instruction, warp, mask);
        } else if (mask) {
            send(warp, together, at + 1);
            if (instruction->operation == PTX_BRANCH)
                send(warp, mask, instruction->target);
            else
                warp->running &= ~mask;
            if (instruction->operation == PTX_BARRIER)
                warp->waiting |= mask;
            return;
        }
    }
    send(warp, together, end);
}

/* Where threads have parted, those that are furthest behind go first, so that all meet again. */
static void run_warp(ptx_block *block, ptx_warp *warp) {
    while (warp->running) {
        int at = earliest_instruction(warp, warp->running);
        ptx_mask together = 0;
        PTX_FOR_EACH (warp->running)
            together |= (ptx_mask)(warp->next[thread] == at) << thread;
        run_together(block, warp, together, at,
                     earliest_instruction(warp, warp->running & ~together));
    }
}

/* Lets the threads go on from the barrier that they wait at. False if all have returned. */
static bool pass_barrier(ptx_block *block, ptx_warp *warps, int count) {
    int next = INT_MAX;
    for (int i = 0; i < count && next == INT_MAX; i++)
        next = earliest_instruction(&warps[i], warps[i].waiting);
    if (next == INT_MAX)
        return false;
    for (ptx_warp *warp = warps; warp < warps + count; warp++) {
        for (int thread = 0; thread < PTX_WARP; thread++)
            if (!(warp->waiting >> thread & 1) || warp->next[thread] != next)
                ptx_stop(block->kernel, "a barrier that not all threads reach",
                         block->kernel->code[next - 1].text);
        warp->running = warp->waiting;
        warp->waiting = 0;
    }
    block->counts->barriers++;
    if (block->phase++ > 1)
        block->counts->looped_store_bytes += block->stored_bytes;
    block->stored_bytes = 0;
    return true;
}

static ptx_warp new_warp(const ptx_kernel *kernel, uint32_t block, int first_thread) {
    ptx_warp warp = {.first_thread = first_thread, .running = UINT32_MAX};
    warp.registers = ptx_allocate((size_t)kernel->registers, sizeof *warp.registers);
    for (int i = 0; i < kernel->registers; i++)
        for (int thread = 0; thread < PTX_WARP; thread++)
            warp.registers[i][thread] = kernel->first_values[i];
    for (int thread = 0; thread < PTX_WARP; thread++) {
        warp.registers[PTX_THREAD_INDEX][thread] = (uint64_t)first_thread + (uint64_t)thread;
        warp.registers[PTX_BLOCK_INDEX][thread] = block;
    }
    return warp;
}

static unsigned char *new_nans(size_t bytes) {
    return memset(ptx_allocate(bytes, 1), 0xff, bytes);
}

static void check_parameters(const ptx_kernel *kernel, const ptx_launch *launch) {
    bool agree = launch->parameter_count == kernel->parameter_count;
    for (int i = 0; agree && i < launch->parameter_count; i++)
        agree = launch->parameters[i].size == kernel->parameter_bytes[i];
    if (!agree)
        ptx_stop(kernel, "other parameters than the host passes", "its entry");
}

void ptx_run_block(const ptx_kernel *kernel, const ptx_launch *launch, uint32_t index,
                   ptx_counts *counts) {
    check_parameters(kernel, launch);
    ptx_block block = {.kernel = kernel,
                       .launch = launch,
                       .counts = counts,
                       .shared = new_nans(launch->shared_bytes),
                       .local = new_nans((size_t)launch->block_threads * kernel->local_bytes),
                       .histories = ptx_allocate(launch->shared_bytes / 4, sizeof(ptx_history)),
                       .phase = 1};
    ptx_warp warps[PTX_MOST_THREADS / PTX_WARP];
    int count = launch->block_threads / PTX_WARP;
    for (int i = 0; i < count; i++)
        warps[i] = new_warp(kernel, index, i * PTX_WARP);
    do {
        for (int i = 0; i < count; i++)
            run_warp(&block, &warps[i]);
    } while (pass_barrier(&block, warps, count));
    for (int i = 0; i < count; i++)
        free(warps[i].registers);
    free(block.shared);
    free(block.local);
    free(block.histories);
}
