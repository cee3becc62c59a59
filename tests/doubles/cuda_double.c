/* A strict stand-in for the CUDA runtime calls that the CUDA layer makes.
 *
 * Stream work waits until something synchronises with it, and then only what that wait demands is
 * run, so a missing event gives wrong numbers. New device memory holds NaN. Host pointers, copies
 * out of bounds and leaks end the process.
 *
 *   DOUBLE_FAIL_ALLOCATION=N  fails the Nth allocation
 *   DOUBLE_FAIL_LAUNCH=N      fails the Nth launch
 *   DOUBLE_ERROR=702          with that cudaError_t
 *   DOUBLE_MEMORY=BYTES       the device's size
 *   DOUBLE_TAKEN=BYTES        what others take of it once the size has been asked
 *   DOUBLE_NO_DRIVER          has no driver
 *   DOUBLE_EAGER_COPIES       runs uploads as early as their stream allows, and not as late
 *   DOUBLE_WRONG              spoils each download
 *   DOUBLE_INTEGRATED         shares the host's memory
 *   DOUBLE_ONLY_FIRST         makes those two hold of device 0 alone
 *   DOUBLE_WATCHDOG=KILOHERTZ has one, and so slow a clock
 *   DOUBLE_MULTIPROCESSORS=N  has so many, and not one
 *   DOUBLE_CAPABILITY=61      is of that generation, and has no code below 75
 *   DOUBLE_STATISTICS         prints the counts of calls at exit
 *
 * Kernels run as C, or as cuda_double_ptx.c says. */
#include "tests/doubles/cuda_double.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef struct work work;
struct work {
    work *next;
    void (*run)(void *bytes);
    max_align_t bytes[];
};

struct CUstream_st {
    work *first, *last;
    long queued, done;
};

struct CUevent_st {
    cudaStream_t stream;
    long position;
};

typedef struct region region;
struct region {
    region *next;
    char *start;
    size_t size;
    bool is_pinned;
};

static region *regions;
static long allocations, launches, live;
static size_t device_bytes;
static int current_device;

void double_require(bool holds, const char *rule) {
    if (holds)
        return;
    fprintf(stderr, "cuda double: %s\n", rule);
    abort();
}

long double_setting(const char *name, long otherwise) {
    const char *text = getenv(name);
    return text ? strtol(text, NULL, 10) : otherwise;
}

static bool has_trait(const char *name, int device) {
    return getenv(name) && (device == 0 || !getenv("DOUBLE_ONLY_FIRST"));
}

void *double_new(size_t size) {
    void *memory = NULL;
    if (++allocations == double_setting("DOUBLE_FAIL_ALLOCATION", 0))
        return NULL;
    double_require(posix_memalign(&memory, 256, size) == 0, "the host is out of memory");
    live++;
    return memset(memory, 0, size);
}

int double_delete(void *object) {
    double_require(object != NULL, "a null handle is destroyed");
    free(object);
    live--;
    return 0;
}

__attribute__((destructor)) static void check_at_exit(void) {
    if (getenv("DOUBLE_STATISTICS"))
        fprintf(stderr, "allocations %ld launches %ld\n", allocations, launches);
    double_require(live == 0, "something was never freed");
}

static const region *region_of(const void *pointer, size_t size) {
    for (const region *at = regions; at; at = at->next)
        if ((const char *)pointer >= at->start &&
            (const char *)pointer + size <= at->start + at->size)
            return at;
    return NULL;
}

void double_require_device(const void *pointer, size_t size, size_t alignment) {
    const region *found = region_of(pointer, size);
    double_require(found && !found->is_pinned,
                   "a pointer is not device memory, or runs past its end");
    double_require((uintptr_t)pointer % alignment == 0, "a device pointer is misaligned");
}

size_t double_bytes_from(const void *pointer) {
    const region *found = region_of(pointer, 1);
    return found ? (size_t)(found->start + found->size - (const char *)pointer) : 0;
}

void double_enqueue(cudaStream_t stream, void (*run)(void *), const void *bytes, size_t size) {
    work *item = calloc(1, sizeof(work) + size);
    double_require(stream && item, "work goes to the default stream");
    item->run = run;
    memcpy(item->bytes, bytes, size);
    *(stream->first ? &stream->last->next : &stream->first) = item;
    stream->last = item;
    stream->queued++;
}

static void run_until(void *mark) {
    const struct CUevent_st *event = mark;
    while (event->stream && event->stream->done < event->position) {
        work *item = event->stream->first;
        event->stream->first = item->next;
        item->run(item->bytes);
        event->stream->done++;
        free(item);
    }
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream) {
    run_until(&(struct CUevent_st){stream, stream->queued});
    return cudaSuccess;
}

cudaError_t cudaEventSynchronize(cudaEvent_t event) {
    run_until(event);
    return cudaSuccess;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream) {
    *event = (struct CUevent_st){stream, stream->queued};
    return cudaSuccess;
}

cudaError_t cudaStreamWaitEvent(cudaStream_t stream, cudaEvent_t event, unsigned flags) {
    double_require(flags == 0, "unknown flags");
    double_enqueue(stream, run_until, event, sizeof *event);
    return cudaSuccess;
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *stream, unsigned flags) {
    double_require(flags == cudaStreamNonBlocking, "a stream would wait for the default stream");
    return (*stream = double_new(sizeof **stream)) ? cudaSuccess : cudaErrorMemoryAllocation;
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags) {
    (void)flags;
    return (*event = double_new(sizeof **event)) ? cudaSuccess : cudaErrorMemoryAllocation;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream) {
    double_require(!stream->first, "a stream is destroyed with work in it");
    return (cudaError_t)double_delete(stream);
}

cudaError_t cudaEventDestroy(cudaEvent_t event) {
    return (cudaError_t)double_delete(event);
}

static cudaError_t allocate(void **pointer, size_t size, bool is_pinned) {
    if (!is_pinned && device_bytes + size > (size_t)(double_setting("DOUBLE_MEMORY", 1L << 32) -
                                                     double_setting("DOUBLE_TAKEN", 0)))
        return cudaErrorMemoryAllocation;
    if (!(*pointer = double_new(size)))
        return cudaErrorMemoryAllocation;
    region *added = malloc(sizeof *added);
    double_require(added != NULL, "the host is out of memory");
    /* What a sample of blocks leaves unwritten must read as a plain number, which is 0.747. */
    int filling = getenv("DOUBLE_SAMPLE") ? 0x3f : 0xff;
    *added = (region){regions, memset(*pointer, filling, size), size, is_pinned};
    regions = added;
    device_bytes += is_pinned ? 0 : size;
    return cudaSuccess;
}

static cudaError_t release(void *pointer, bool is_pinned) {
    region **link = &regions;
    while (*link && (*link)->start != pointer)
        link = &(*link)->next;
    region *found = *link;
    double_require(found && found->is_pinned == is_pinned, "memory is freed by the wrong call");
    *link = found->next;
    device_bytes -= is_pinned ? 0 : found->size;
    free(found);
    return (cudaError_t)double_delete(pointer);
}

cudaError_t cudaMalloc(void **pointer, size_t size) {
    return allocate(pointer, size, false);
}

cudaError_t cudaMallocHost(void **pointer, size_t size) {
    return allocate(pointer, size, true);
}

cudaError_t cudaFree(void *pointer) {
    return release(pointer, false);
}

cudaError_t cudaFreeHost(void *pointer) {
    return release(pointer, true);
}

typedef struct {
    void *to;
    const void *from;
    size_t size;
    bool is_spoiled;
} copy;

static void run_copy(void *bytes) {
    const copy *job = bytes;
    memcpy(job->to, job->from, job->size);
    for (size_t i = 0; job->is_spoiled && i < job->size / 4; i += 8)
        ((float *)job->to)[i] *= 1.1f;
}

cudaError_t cudaMemcpyAsync(void *to, const void *from, size_t size, enum cudaMemcpyKind kind,
                            cudaStream_t stream) {
    bool goes_up = kind == cudaMemcpyHostToDevice;
    const region *host = region_of(goes_up ? from : to, 1);
    double_require_device(goes_up ? to : from, size, 4);
    double_require(!host || (host->is_pinned && region_of(goes_up ? from : to, size)),
                   "the host side of a copy is wrong");
    double_enqueue(stream, run_copy,
                   &(copy){to, from, size, !goes_up && has_trait("DOUBLE_WRONG", current_device)},
                   sizeof(copy));
    /* Pageable memory is staged before the call returns. */
    if (goes_up && (!host || getenv("DOUBLE_EAGER_COPIES")))
        cudaStreamSynchronize(stream);
    return cudaSuccess;
}

/* A kernel's number is the place of its handle. */
static const char handles[SM_KERNEL_COUNT];

const void *sm_cuda_kernel(int kernel) {
    return &handles[kernel];
}

cudaError_t cudaLaunchKernel(const void *function, dim3 grid, dim3 group, void **parameters,
                             size_t shared, cudaStream_t stream) {
    double_launch job = {.kernel = (int)((const char *)function - handles),
                         .threads = (long)grid.x * group.x,
                         .shared_bytes = shared,
                         .arguments = *(const sm_arguments *)parameters[0]};
    double_require(job.threads > 0 && group.x <= 1024 && shared <= 48 << 10,
                   "a launch has an impossible shape");
    for (int i = 0; i < double_buffer_count(job.kernel); i++)
        if ((job.buffers[i] = *(void **)parameters[1 + i]))
            double_require_device(job.buffers[i], 1, 16);
    if (double_setting("DOUBLE_CAPABILITY", 80) < 75)
        return cudaErrorNoKernelImageForDevice;
    if (++launches == double_setting("DOUBLE_FAIL_LAUNCH", 0))
        return (cudaError_t)double_setting("DOUBLE_ERROR", cudaErrorLaunchFailure);
    double_enqueue(stream,
                   double_interprets(job.kernel) ? double_interpret_kernel : double_run_kernel,
                   &job, sizeof job);
    return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int *count) {
    if (getenv("DOUBLE_NO_DRIVER"))
        return cudaErrorInsufficientDriver;
    *count = 2;
    return cudaSuccess;
}

cudaError_t cudaDriverGetVersion(int *version) {
    *version = getenv("DOUBLE_NO_DRIVER") ? 0 : CUDART_VERSION;
    return cudaSuccess;
}

cudaError_t cudaSetDevice(int index) {
    current_device = index;
    return index >= 0 && index < 2 ? cudaSuccess : cudaErrorInvalidDevice;
}

cudaError_t cudaMemGetInfo(size_t *free_bytes, size_t *total_bytes) {
    *total_bytes = (size_t)double_setting("DOUBLE_MEMORY", 1L << 32);
    *free_bytes = *total_bytes - device_bytes;
    return cudaSuccess;
}

cudaError_t cudaGetDeviceProperties(struct cudaDeviceProp *properties, int index) {
    *properties = (struct cudaDeviceProp){.totalGlobalMem =
                                              (size_t)double_setting("DOUBLE_MEMORY", 1L << 32)};
    snprintf(properties->name, sizeof properties->name, "test double %d", index);
    return cudaSuccess;
}

cudaError_t cudaDeviceGetAttribute(int *value, enum cudaDeviceAttr which, int index) {
    long capability = double_setting("DOUBLE_CAPABILITY", 80),
         clock = double_setting("DOUBLE_WATCHDOG", 0);
    *value = (int)(which == cudaDevAttrComputeCapabilityMajor   ? capability / 10
                   : which == cudaDevAttrComputeCapabilityMinor ? capability % 10
                   : which == cudaDevAttrIntegrated ? has_trait("DOUBLE_INTEGRATED", index)
                   : which == cudaDevAttrMaxSharedMemoryPerBlock ? 48 << 10
                   : which == cudaDevAttrMultiProcessorCount
                       ? double_setting("DOUBLE_MULTIPROCESSORS", 1)
                       : clock);
    return cudaSuccess;
}

cudaError_t cudaGetLastError(void) {
    return cudaSuccess;
}

const char *cudaGetErrorString(cudaError_t error) {
    return error == cudaErrorMemoryAllocation ? "out of memory"
                                              : "a failure that the test asked for";
}
