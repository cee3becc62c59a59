/* The device layer on the CUDA runtime. */
#include "gpu/cuda_device.h"

#include <math.h>

enum { MEMORY, PINNED, EVENT };

struct sm_cuda_held {
    sm_cuda_held *older;
    int kind;
    void *memory;
    cudaEvent_t event;
};

static int attribute(int index, enum cudaDeviceAttr which, int otherwise) {
    int value = 0;
    return cudaDeviceGetAttribute(&value, which, index) == cudaSuccess ? value : otherwise;
}

static bool check(sm_cuda *self, const char *call, cudaError_t error) {
    sm_context *context = self->base.context;
    if (error == cudaSuccess)
        return true;
    (void)cudaGetLastError();
    self->base.ran_out = error == cudaErrorMemoryAllocation;
    int major = attribute(self->index, cudaDevAttrComputeCapabilityMajor, 0),
        minor = attribute(self->index, cudaDevAttrComputeCapabilityMinor, 0);
    if (error == cudaErrorNoKernelImageForDevice || error == cudaErrorInvalidDeviceFunction)
        return sm_fail(context, SYSMAT_ERROR_DEVICE,
                       "this build has no code for %s; build it with "
                       "-DCMAKE_CUDA_ARCHITECTURES=%d%d%s, or use --backend opencl",
                       self->base.facts.name, major, minor,
                       major * 10 + minor < 75 ? " and CUDA 12" : "");
    if (error == cudaErrorUnsupportedPtxVersion || error == cudaErrorJitCompilerNotFound)
        return sm_fail(
            context, SYSMAT_ERROR_DEVICE,
            "the driver cannot compile this build's code for %s; install one for CUDA %d.%d, "
            "build with -DCMAKE_CUDA_ARCHITECTURES=%d%d, or use --backend opencl",
            self->base.facts.name, CUDART_VERSION / 1000, CUDART_VERSION % 1000 / 10, major, minor);
    if (error == cudaErrorLaunchTimeout)
        return sm_fail(context, SYSMAT_ERROR_DEVICE,
                       "the display's watchdog ended a kernel on %s; use a card that drives no "
                       "display, or --backend cpu",
                       self->base.facts.name);
    if (error == cudaErrorIllegalAddress || error == cudaErrorMisalignedAddress ||
        error == cudaErrorInvalidAddressSpace)
        return sm_fail(context, SYSMAT_ERROR_DEVICE,
                       "a kernel made a bad access to memory on %s (%s), which is a fault of "
                       "sysmat or of the card; please send the report of `sysmat test-device`",
                       self->base.facts.name, cudaGetErrorString(error));
    return sm_fail(context, SYSMAT_ERROR_DEVICE, "%s%s failed on %s: %s",
                   self->base.ran_out ? "too little device memory: " : "", call,
                   self->base.facts.name, cudaGetErrorString(error));
}

#define CALL(self, function, ...)                                                                  \
    (sm_cuda_enter(self) && check(self, #function, function(__VA_ARGS__)))

bool sm_cuda_enter(sm_cuda *self) {
    return sm_ok(self->base.context) && check(self, "cudaSetDevice", cudaSetDevice(self->index));
}

bool sm_cuda_is_sound(sm_cuda *self) {
    return !self->streams[SM_COMPUTE] ||
           check(self, "a kernel", cudaStreamSynchronize(self->streams[SM_COMPUTE]));
}

static sm_cuda_held *hold(sm_device *base, int kind, size_t bytes) {
    sm_cuda *self = (sm_cuda *)base;
    sm_cuda_held *held = sm_new(base->context, &self->pool, 1, sm_cuda_held);
    if (!held || !(kind == MEMORY   ? CALL(self, cudaMalloc, &held->memory, SM_MAX(bytes, 16))
                   : kind == PINNED ? CALL(self, cudaMallocHost, &held->memory, SM_MAX(bytes, 16))
                                    : CALL(self, cudaEventCreateWithFlags, &held->event,
                                           cudaEventDisableTiming)))
        return NULL;
    held->kind = kind;
    held->older = self->held;
    return self->held = held;
}

static void *allocate(sm_device *base, size_t bytes) {
    const sm_cuda_held *held = hold(base, MEMORY, bytes);
    return held ? held->memory : NULL;
}

static void release(sm_device *base, void *memory) {
    sm_cuda *self = (sm_cuda *)base;
    for (sm_cuda_held **link = &self->held; *link; link = &(*link)->older)
        if ((*link)->memory == memory && CALL(self, cudaFree, memory)) {
            *link = (*link)->older;
            return;
        }
}

static void *allocate_pinned(sm_device *base, size_t bytes) {
    const sm_cuda_held *held = hold(base, PINNED, bytes);
    return held ? held->memory : NULL;
}

static void *new_event(sm_device *base) {
    const sm_cuda_held *held = hold(base, EVENT, 0);
    return held ? held->event : NULL;
}

static void upload(sm_device *base, int queue, void *to, const void *from, size_t bytes) {
    sm_cuda *self = (sm_cuda *)base;
    if (bytes > 0)
        (void)CALL(self, cudaMemcpyAsync, to, from, bytes, cudaMemcpyHostToDevice,
                   self->streams[queue]);
}

static void download(sm_device *base, void *to, void *from, size_t bytes) {
    sm_cuda *self = (sm_cuda *)base;
    if (CALL(self, cudaMemcpyAsync, to, from, bytes, cudaMemcpyDeviceToHost,
             self->streams[SM_COMPUTE]))
        check(self, "cudaStreamSynchronize", cudaStreamSynchronize(self->streams[SM_COMPUTE]));
}

static void launch(sm_device *base, int kernel, const sm_arguments *arguments,
                   void *const *buffers) {
    sm_cuda *self = (sm_cuda *)base;
    void *parameters[1 + SM_MOST_BUFFERS] = {(void *)arguments};
    for (int i = 0; i < SM_MOST_BUFFERS; i++)
        parameters[1 + i] = (void *)&buffers[i];
    int64_t groups = sm_divide_up(arguments->threads - arguments->first_thread, SM_GANG);
    dim3 grid = {(unsigned)SM_MIN(groups, UINT32_MAX), 1, 1}, group = {SM_GANG, 1, 1};
    (void)CALL(self, cudaLaunchKernel, sm_cuda_kernel(kernel), grid, group, parameters,
               (size_t)arguments->shared_bytes, self->streams[SM_COMPUTE]);
}

static void record(sm_device *base, void *event, int queue) {
    sm_cuda *self = (sm_cuda *)base;
    (void)CALL(self, cudaEventRecord, event, self->streams[queue]);
}

static void queue_waits(sm_device *base, int queue, void *event) {
    sm_cuda *self = (sm_cuda *)base;
    (void)CALL(self, cudaStreamWaitEvent, self->streams[queue], event, 0);
}

static void host_waits(sm_device *base, void *event) {
    (void)CALL((sm_cuda *)base, cudaEventSynchronize, event);
}

static void clear(sm_device *base) {
    sm_cuda *self = (sm_cuda *)base;
    cudaSetDevice(self->index);
    for (int queue = 0; queue < SM_QUEUES; queue++)
        if (self->streams[queue])
            cudaStreamSynchronize(self->streams[queue]);
    sm_cuda_drop_plans(self);
    for (const sm_cuda_held *held = self->held; held; held = held->older)
        (void)(held->kind == MEMORY   ? cudaFree(held->memory)
               : held->kind == PINNED ? cudaFreeHost(held->memory)
                                      : cudaEventDestroy(held->event));
    self->held = NULL;
}

static void close_device(sm_device *base) {
    sm_cuda *self = (sm_cuda *)base;
    clear(base);
    sm_cuda_close_libraries(self);
    for (int queue = 0; queue < SM_QUEUES; queue++)
        if (self->streams[queue])
            cudaStreamDestroy(self->streams[queue]);
    sm_pool_free(&self->pool);
}

static sm_device_facts describe(int index) {
    struct cudaDeviceProp properties;
    sm_device_facts facts = {"a CUDA device",
                             true,
                             attribute(index, cudaDevAttrIntegrated, 0),
                             .largest_bytes = INFINITY,
                             .shared_bytes =
                                 attribute(index, cudaDevAttrMaxSharedMemoryPerBlock, 48 << 10),
                             .launch_work = INFINITY};
    int units = attribute(index, cudaDevAttrMultiProcessorCount, 2);
    facts.full_threads = (double)units * SM_UNIT_THREADS;
    if (attribute(index, cudaDevAttrKernelExecTimeout, 1))
        facts.launch_work =
            sm_watchdog_work(units, 1e3 * attribute(index, cudaDevAttrClockRate, 1000000));
    if (cudaGetDeviceProperties(&properties, index) == cudaSuccess) {
        sm_snprintf(facts.name, sizeof facts.name, "%s", properties.name);
        facts.total_bytes = (double)properties.totalGlobalMem;
    }
    return facts;
}

static int list_devices(sm_device_facts *facts, sm_label *why) {
    int count = 0, driver = 0;
    cudaError_t error = cudaGetDeviceCount(&count);
    count = error == cudaSuccess ? SM_MIN(count, SM_MOST_DEVICES) : 0;
    cudaDriverGetVersion(&driver);
    sm_snprintf(why->text, sizeof why->text, "%s",
                driver == 0 ? "no NVIDIA driver is installed"
                            : cudaGetErrorString(error ? error : cudaErrorNoDevice));
    if (driver > 0 && error == cudaErrorInsufficientDriver)
        sm_snprintf(why->text, sizeof why->text,
                    "the NVIDIA driver is for CUDA %d.%d, and this build needs one for CUDA %d",
                    driver / 1000, driver % 1000 / 10, CUDART_VERSION / 1000);
    for (int index = 0; index < count; index++)
        facts[index] = describe(index);
    return count;
}

static sm_device *open_device(sm_context *context, int index) {
    sm_cuda *self = sm_new_owner(context, sm_cuda);
    if (!self)
        return NULL;
    self->base = (sm_device){.context = context,
                             .facts = describe(index),
                             .allocate = allocate,
                             .release = release,
                             .allocate_pinned = allocate_pinned,
                             .upload = upload,
                             .download = download,
                             .launch = launch,
                             .new_event = new_event,
                             .record = record,
                             .queue_waits = queue_waits,
                             .host_waits = host_waits,
                             .clear = clear,
                             .close = close_device};
    self->index = index;
    for (int queue = 0; queue < SM_QUEUES; queue++)
        (void)CALL(self, cudaStreamCreateWithFlags, &self->streams[queue], cudaStreamNonBlocking);
    sm_cuda_open_libraries(self);
    size_t free_bytes = 0, total_bytes = 0;
    if (CALL(self, cudaMemGetInfo, &free_bytes, &total_bytes)) {
        self->base.free_bytes = (double)free_bytes;
        return &self->base;
    }
    close_device(&self->base);
    return NULL;
}

SYSMAT_API const sm_driver SYSMAT_MODULE_TABLE = {list_devices, open_device};
