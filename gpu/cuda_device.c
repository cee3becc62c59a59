/* The device layer on the CUDA runtime. */
#include "gpu/cuda_device.h"

enum { MEMORY, PINNED, EVENT };

struct sm_cuda_held {
    sm_cuda_held *older;
    int kind;
    void *memory;
    cudaEvent_t event;
};

static bool check(sm_cuda *self, const char *call, cudaError_t error) {
    if (error == cudaSuccess)
        return true;
    return sm_fail(self->base.context, SYSMAT_ERROR_DEVICE, "%s%s failed on %s: %s",
                   error == cudaErrorMemoryAllocation ? "too little device memory: " : "", call,
                   self->base.facts.name, cudaGetErrorString(error));
}

#define CALL(self, function, ...)                                                                  \
    (sm_cuda_enter(self) && check(self, #function, function(__VA_ARGS__)))

bool sm_cuda_enter(sm_cuda *self) {
    return sm_ok(self->base.context) && check(self, "cudaSetDevice", cudaSetDevice(self->index));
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
    int64_t groups = sm_divide_up(arguments->threads, SM_GROUP_THREADS);
    dim3 grid = {(unsigned)SM_MIN(groups, UINT32_MAX), 1, 1}, group = {SM_GROUP_THREADS, 1, 1};
    (void)CALL(self, cudaLaunchKernel, sm_cuda_kernel(kernel), grid, group, parameters, 0,
               self->streams[SM_COMPUTE]);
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

static void close_device(sm_device *base) {
    sm_cuda *self = (sm_cuda *)base;
    cudaSetDevice(self->index);
    for (int queue = 0; queue < SM_QUEUES; queue++)
        if (self->streams[queue])
            cudaStreamSynchronize(self->streams[queue]);
    sm_cuda_close_libraries(self);
    for (const sm_cuda_held *held = self->held; held; held = held->older)
        (void)(held->kind == MEMORY   ? cudaFree(held->memory)
               : held->kind == PINNED ? cudaFreeHost(held->memory)
                                      : cudaEventDestroy(held->event));
    for (int queue = 0; queue < SM_QUEUES; queue++)
        if (self->streams[queue])
            cudaStreamDestroy(self->streams[queue]);
    sm_pool_free(&self->pool);
}

static sm_device_facts describe(int index) {
    struct cudaDeviceProp properties;
    sm_device_facts facts = {"a CUDA device", true, 0};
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
                             .allocate_pinned = allocate_pinned,
                             .upload = upload,
                             .download = download,
                             .launch = launch,
                             .new_event = new_event,
                             .record = record,
                             .queue_waits = queue_waits,
                             .host_waits = host_waits,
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
