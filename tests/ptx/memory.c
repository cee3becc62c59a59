/* Loads, stores and atomic operations, each checked before it is done. */
#include "tests/ptx/machine.h"

#include <string.h>

/* NULL unless all `size` bytes from `offset` on lie inside. */
static unsigned char *inside(ptx_bytes memory, uint64_t offset, size_t size) {
    if (offset > memory.size || size > memory.size - offset)
        return NULL;
    return (unsigned char *)memory.start + offset;
}

static unsigned char *locate(const ptx_block *block, ptx_space space, int thread, uint64_t address,
                             size_t size) {
    const ptx_launch *launch = block->launch;
    if (space == PTX_SHARED)
        return inside((ptx_bytes){block->shared, launch->shared_bytes}, address, size);
    if (space == PTX_LOCAL) {
        size_t each = block->kernel->local_bytes;
        return inside((ptx_bytes){block->local + (size_t)thread * each, each}, address, size);
    }
    if (space == PTX_PARAMETER) {
        uint64_t number = address / PTX_PARAMETER_STRIDE;
        if (number >= (uint64_t)launch->parameter_count)
            return NULL;
        return inside(launch->parameters[number], address % PTX_PARAMETER_STRIDE, size);
    }
    unsigned char *found = NULL;
    for (int i = 0; !found && i < launch->buffer_count; i++)
        found = inside(launch->buffers[i], address - (uintptr_t)launch->buffers[i].start, size);
    return found;
}

/* Two threads race if they touch one word with no barrier between, and either of them writes. */
static bool races(ptx_history *word, int phase, int thread, bool writes) {
    bool other_wrote = word->written_in == phase && word->writer != thread;
    bool other_read = word->read_in == phase && word->reader != thread;
    if (writes) {
        word->written_in = phase;
        word->writer = thread;
    } else {
        word->read_in = phase;
        word->reader = other_read ? -1 : thread;
    }
    return other_wrote || (writes && other_read);
}

static unsigned char *checked(ptx_block *block, const ptx_instruction *instruction, int thread,
                              uint64_t address, size_t size) {
    if (address & (size - 1))
        ptx_stop(block->kernel, "a misaligned access", instruction->text);
    unsigned char *bytes = locate(block, instruction->space, thread, address, size);
    if (!bytes)
        ptx_stop(block->kernel, "an access out of bounds", instruction->text);
    if (instruction->space != PTX_SHARED)
        return bytes;
    bool writes = instruction->operation != PTX_LOAD;
    for (uint64_t word = address / 4; 4 * word < address + size; word++)
        if (races(&block->histories[word], block->phase, thread, writes))
            ptx_stop(block->kernel, "a race in shared memory", instruction->text);
    if (writes)
        block->stored_bytes += (double)size;
    return bytes;
}

/* Moves one element between memory and the register that is operand `index`. */
static void move(const ptx_instruction *instruction, ptx_warp *warp, unsigned thread, int index,
                 unsigned char *bytes) {
    size_t size = (size_t)instruction->type.bits / 8;
    uint64_t *own = &warp->registers[instruction->operands[index]][thread], value = 0;
    if (instruction->operation == PTX_STORE) {
        memcpy(bytes, own, size);
        return;
    }
    memcpy(&value, bytes, size);
    if (instruction->operation != PTX_LOAD) {
        uint64_t term = warp->registers[instruction->operands[1]][thread];
        uint64_t result = instruction->operation == PTX_ATOMIC_ADD ? value + term : value | term;
        memcpy(bytes, &result, size);
    }
    *own = ptx_extend(value, instruction->type);
}

void ptx_access(ptx_block *block, const ptx_instruction *instruction, ptx_warp *warp,
                ptx_mask mask) {
    int element = instruction->type.bits / 8, size = element * instruction->vector;
    uint64_t addresses[PTX_WARP] = {0};
    PTX_FOR_EACH (mask) {
        uint64_t address = warp->registers[instruction->address][thread] + instruction->offset;
        addresses[thread] = instruction->space == PTX_SHARED ? (uint32_t)address : address;
        unsigned char *bytes = checked(block, instruction, warp->first_thread + (int)thread,
                                       addresses[thread], (size_t)size);
        for (int i = 0; i < instruction->vector; i++, bytes += element)
            move(instruction, warp, thread, i, bytes);
    }
    if (instruction->space == PTX_SHARED)
        ptx_count_passes(addresses, mask, size, block->counts);
    if (instruction->space == PTX_GLOBAL)
        ptx_count_sectors(addresses, mask, block->counts);
}
