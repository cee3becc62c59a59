/* The real kernels, compiled as C in float and run one thread after another, last thread first. A
 * gang is a group of one thread, whose shared memory starts as NaN. */
#include "tests/doubles/cuda_double_launch.h"

#include <stdlib.h>
#include <string.h>
#include <tgmath.h> /* a device has float overloads */

typedef struct {
    float x, y, z, w;
} float4;

typedef struct {
    unsigned x, y;
} uint2;

static long thread;
static float4 *shared;

static unsigned add_word(unsigned *word, unsigned value) {
    *word += value;
    return *word - value;
}

#define SM_UNROLL(count)
#define SM_DEVICE
#define SM_KERNEL static void
#define SM_THREAD (args.first_thread + (sm_long)thread)
#define SM_GROUP ((int)thread)
#define SM_MEMBER 0
#define SM_GROUP_SIZE 1
#define SM_LOCAL
#define SM_SHARED_PARAMETER
#define sm_barrier() (void)0
#define sm_atomic_add add_word
#define sm_atomic_or(word, bits) (*(word) |= (bits))
#include "gpu/kernels.h"

#define B2(b) (b)[0], (b)[1]
#define B3(b) B2(b), (b)[2]
#define B4(b) B3(b), (b)[3]
#define B5(b) B4(b), (b)[4]
#define B6(b) B4(b), B2((b) + 4)
#define B7(b) B4(b), B3((b) + 4)
#define B8(b) B4(b), B4((b) + 4)
#define B9(b) B6(b), B3((b) + 6)
#define B10(b) B6(b), B4((b) + 6)
#define B11(b) B8(b), B3((b) + 8)
#define B13(b) B10(b), B3((b) + 10)
#define RUN(name, count, has_gangs)                                                                \
    static void run_##name(const double_launch *job) {                                             \
        for (thread = job->threads / ((has_gangs) ? SM_GANG : 1) - 1; thread >= 0; thread--) {     \
            if (has_gangs)                                                                         \
                memset(shared, 0xff, job->shared_bytes);                                           \
            name(job->arguments, B##count(job->buffers));                                          \
        }                                                                                          \
    }
SM_KERNELS(RUN)

typedef struct {
    void (*run)(const double_launch *job);
    int buffers;
} kernel;

#define DESCRIBE(name, count, has_gangs) {run_##name, count},
static const kernel kernels[] = {SM_KERNELS(DESCRIBE)};

int double_buffer_count(int number) {
    return kernels[number].buffers;
}

void double_run_kernel(void *launch) {
    const double_launch *job = launch;
    if (!(shared = malloc(job->shared_bytes + 1)))
        abort();
    kernels[job->kernel].run(job);
    free(shared);
}
