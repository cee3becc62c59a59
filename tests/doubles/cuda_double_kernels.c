/* The real kernels, compiled as C in float and run one thread after another, last thread first. */
#include "tests/doubles/cuda_double_launch.h"

#include <tgmath.h> /* a device has float overloads */

static long thread;

static unsigned add_word(unsigned *word, unsigned value) {
    *word += value;
    return *word - value;
}

#define SM_DEVICE
#define SM_KERNEL static void
#define SM_THREAD ((sm_long)thread)
#define sm_atomic_add add_word
#define sm_atomic_or(word, bits) (*(word) |= (bits))
#include "gpu/kernels.h"

#define B2(b) (b)[0], (b)[1]
#define B3(b) B2(b), (b)[2]
#define B4(b) B3(b), (b)[3]
#define B5(b) B4(b), (b)[4]
#define B6(b) B5(b), (b)[5]
#define B9(b) B6(b), B3((b) + 6)
#define B12(b) B6(b), B6((b) + 6)
#define RUN(name, count)                                                                           \
    static void run_##name(const double_launch *job) {                                             \
        for (thread = job->threads - 1; thread >= 0; thread--)                                     \
            name(job->arguments, B##count(job->buffers));                                          \
    }
SM_KERNELS(RUN)

typedef struct {
    void (*run)(const double_launch *job);
    int buffers;
} kernel;

#define DESCRIBE(name, count) {run_##name, count},
static const kernel kernels[] = {SM_KERNELS(DESCRIBE)};

const void *sm_cuda_kernel(int number) {
    return &kernels[number];
}

int double_buffer_count(const void *which) {
    return ((const kernel *)which)->buffers;
}

void double_run_kernel(void *launch) {
    const double_launch *job = launch;
    ((const kernel *)job->kernel)->run(job);
}
