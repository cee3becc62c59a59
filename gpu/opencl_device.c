/* The device layer on OpenCL 1.2. */
#include "gpu/device.h"

#define CL_TARGET_OPENCL_VERSION 120
#ifdef __APPLE__
#include <OpenCL/opencl.h>
#else
#include <CL/cl.h>
#include <math.h>
#endif

/* kernels.h with its includes expanded, which the build embeds. */
extern const char sm_kernel_source[];

/* A buffer, which may be mapped; or an event's latest record. */
typedef struct held held;
struct held {
    held *older;
    cl_mem memory;
    void *mapped;
    cl_event event;
};

typedef struct {
    sm_device base;
    sm_pool pool;
    cl_context context;
    cl_command_queue queues[SM_QUEUES];
    cl_program program;
    cl_kernel kernels[SM_KERNEL_COUNT];
    size_t group_threads[SM_KERNEL_COUNT];
    held *newest;
    bool is_allocating;
} opencl;

#define DESCRIBE(name, buffers, has_gangs) {#name, buffers, has_gangs},
static const struct {
    const char *name;
    cl_uint buffers;
    bool has_gangs;
} kernel_table[] = {SM_KERNELS(DESCRIBE)};

static bool check(opencl *self, const char *call, cl_int error) {
    /* Drivers give this one error for a lack of memory, and for a kernel that they have ended. */
    if (error == CL_OUT_OF_RESOURCES && !self->is_allocating)
        return sm_fail(self->base.context, SYSMAT_ERROR_DEVICE,
                       "%s failed on %s with OpenCL error %d, though all its memory had been "
                       "granted; most likely a watchdog or a bad access ended a kernel",
                       call, self->base.facts.name, error);
    bool is_memory = error == CL_MEM_OBJECT_ALLOCATION_FAILURE || error == CL_INVALID_BUFFER_SIZE ||
                     error == CL_OUT_OF_RESOURCES;
    self->base.ran_out |= is_memory;
    return error == CL_SUCCESS || sm_fail(self->base.context, SYSMAT_ERROR_DEVICE,
                                          "%s%s failed on %s with OpenCL error %d",
                                          is_memory ? "too little device memory: " : "", call,
                                          self->base.facts.name, error);
}

#define CALL(self, function, ...)                                                                  \
    (void)(sm_ok((self)->base.context) && check(self, #function, function(__VA_ARGS__)))

/* For the calls that return an object, and their error through a last argument. */
#define CREATE(self, result, function, ...)                                                        \
    do {                                                                                           \
        cl_int error = CL_SUCCESS;                                                                 \
        (result) = sm_ok((self)->base.context) ? function(__VA_ARGS__, &error) : NULL;             \
        check(self, #function, error);                                                             \
    } while (0)

static void *hold(sm_device *base) {
    opencl *self = (opencl *)base;
    held *item = sm_new(base->context, &self->pool, 1, held);
    if (item) {
        item->older = self->newest;
        self->newest = item;
    }
    return item;
}

static void *allocate(sm_device *base, size_t bytes) {
    opencl *self = (opencl *)base;
    held *item = hold(base);
    if (!item)
        return NULL;
    /* An earlier kernel's failure must not be taken for this call's. */
    CALL(self, clFinish, self->queues[SM_COMPUTE]);
    self->is_allocating = true;
    CREATE(self, item->memory, clCreateBuffer, self->context, CL_MEM_READ_WRITE, SM_MAX(bytes, 16),
           NULL);
    /* A driver finds the memory at its first use, and a lack of it should show now. */
    CALL(self, clEnqueueFillBuffer, self->queues[SM_COMPUTE], item->memory, &(cl_int){0},
         sizeof(cl_int), 0, 16, 0, NULL, NULL);
    CALL(self, clFinish, self->queues[SM_COMPUTE]);
    self->is_allocating = false;
    return item->memory;
}

static void release(sm_device *base, void *memory) {
    for (held *item = ((opencl *)base)->newest; memory && item; item = item->older)
        if (item->memory == memory) {
            clReleaseMemObject(item->memory);
            item->memory = NULL;
        }
}

static void *allocate_pinned(sm_device *base, size_t bytes) {
    opencl *self = (opencl *)base;
    held *item = hold(base);
    if (!item)
        return NULL;
    self->is_allocating = true;
    CREATE(self, item->memory, clCreateBuffer, self->context, CL_MEM_ALLOC_HOST_PTR,
           SM_MAX(bytes, 16), NULL);
    CREATE(self, item->mapped, clEnqueueMapBuffer, self->queues[SM_TRANSFER], item->memory, CL_TRUE,
           CL_MAP_READ | CL_MAP_WRITE, 0, SM_MAX(bytes, 16), 0, NULL, NULL);
    self->is_allocating = false;
    return item->mapped;
}

static void upload(sm_device *base, int queue, void *to, const void *from, size_t bytes) {
    opencl *self = (opencl *)base;
    if (bytes > 0)
        CALL(self, clEnqueueWriteBuffer, self->queues[queue], to, CL_FALSE, 0, bytes, from, 0, NULL,
             NULL);
}

static void download(sm_device *base, void *to, void *from, size_t bytes) {
    opencl *self = (opencl *)base;
    CALL(self, clEnqueueReadBuffer, self->queues[SM_COMPUTE], from, CL_TRUE, 0, bytes, to, 0, NULL,
         NULL);
}

static void launch(sm_device *base, int number, const sm_arguments *arguments,
                   void *const *buffers) {
    opencl *self = (opencl *)base;
    cl_kernel kernel = self->kernels[number];
    CALL(self, clSetKernelArg, kernel, 0, sizeof *arguments, arguments);
    for (cl_uint i = 0; i < kernel_table[number].buffers; i++)
        CALL(self, clSetKernelArg, kernel, 1 + i, sizeof(cl_mem), buffers[i] ? &buffers[i] : NULL);
    bool has_gangs = kernel_table[number].has_gangs;
    if (has_gangs)
        CALL(self, clSetKernelArg, kernel, 1 + kernel_table[number].buffers,
             (size_t)arguments->shared_bytes, NULL);
    size_t group = self->group_threads[number];
    size_t threads = group * (size_t)sm_divide_up(arguments->threads - arguments->first_thread,
                                                  has_gangs ? SM_GANG : (int64_t)group);
    CALL(self, clEnqueueNDRangeKernel, self->queues[SM_COMPUTE], kernel, 1, NULL, &threads, &group,
         0, NULL, NULL);
}

/* A queue must be flushed before another may wait for it. */
static void record(sm_device *base, void *event, int queue) {
    opencl *self = (opencl *)base;
    held *item = event;
    if (!sm_ok(base->context))
        return;
    if (item->event)
        clReleaseEvent(item->event);
    item->event = NULL;
    CALL(self, clEnqueueMarkerWithWaitList, self->queues[queue], 0, NULL, &item->event);
    CALL(self, clFlush, self->queues[queue]);
}

static void queue_waits(sm_device *base, int queue, void *event) {
    opencl *self = (opencl *)base;
    const held *item = event;
    if (item && item->event)
        CALL(self, clEnqueueBarrierWithWaitList, self->queues[queue], 1, &item->event, NULL);
}

static void host_waits(sm_device *base, void *event) {
    const held *item = event;
    if (item && item->event)
        CALL((opencl *)base, clWaitForEvents, 1, &item->event);
}

static void finish_queues(opencl *self) {
    for (int queue = 0; queue < SM_QUEUES; queue++)
        if (self->queues[queue])
            clFinish(self->queues[queue]);
}

static void clear(sm_device *base) {
    opencl *self = (opencl *)base;
    finish_queues(self);
    for (const held *item = self->newest; item; item = item->older)
        if (item->mapped)
            clEnqueueUnmapMemObject(self->queues[SM_TRANSFER], item->memory, item->mapped, 0, NULL,
                                    NULL);
    finish_queues(self);
    for (const held *item = self->newest; item; item = item->older) {
        if (item->memory)
            clReleaseMemObject(item->memory);
        if (item->event)
            clReleaseEvent(item->event);
    }
    self->newest = NULL;
}

static void close_device(sm_device *base) {
    opencl *self = (opencl *)base;
    clear(base);
    for (int kernel = 0; kernel < SM_KERNEL_COUNT && self->kernels[kernel]; kernel++)
        clReleaseKernel(self->kernels[kernel]);
    if (self->program)
        clReleaseProgram(self->program);
    for (int queue = 0; queue < SM_QUEUES && self->queues[queue]; queue++)
        clReleaseCommandQueue(self->queues[queue]);
    if (self->context)
        clReleaseContext(self->context);
    sm_pool_free(&self->pool);
}

static int find_devices(cl_device_id *devices) {
    enum { MOST_PLATFORMS = 16 };
    cl_platform_id platforms[MOST_PLATFORMS];
    cl_uint platform_count = 0, count = 0;
    if (clGetPlatformIDs(MOST_PLATFORMS, platforms, &platform_count) != CL_SUCCESS)
        return 0;
    for (cl_uint i = 0; i < SM_MIN(platform_count, MOST_PLATFORMS) && count < SM_MOST_DEVICES;
         i++) {
        cl_uint found = 0;
        if (clGetDeviceIDs(platforms[i], CL_DEVICE_TYPE_ALL, SM_MOST_DEVICES - count,
                           devices + count, &found) == CL_SUCCESS)
            count = SM_MIN(count + found, SM_MOST_DEVICES);
    }
    return (int)count;
}

static sm_device_facts describe(cl_device_id device) {
    char name[1024] = "an OpenCL device";
    cl_device_type type = 0;
    cl_ulong bytes = 0, largest = 0, shared = 0;
    cl_uint units = 1, megahertz = 0;
    cl_bool is_integrated = 0;
#define ASK(what, value) clGetDeviceInfo(device, CL_DEVICE_##what, sizeof(value), &(value), NULL)
    ASK(NAME, name);
    ASK(TYPE, type);
    ASK(GLOBAL_MEM_SIZE, bytes);
    ASK(MAX_MEM_ALLOC_SIZE, largest);
    ASK(LOCAL_MEM_SIZE, shared);
    ASK(MAX_COMPUTE_UNITS, units);
    ASK(MAX_CLOCK_FREQUENCY, megahertz);
    ASK(HOST_UNIFIED_MEMORY, is_integrated);
    sm_device_facts facts = {"",
                             type & CL_DEVICE_TYPE_GPU && !(type & CL_DEVICE_TYPE_CPU),
                             is_integrated,
                             (double)bytes,
                             (double)largest,
                             (double)shared,
                             INFINITY};
    /* The units of an integrated GPU may be far smaller. */
    facts.full_threads = (double)SM_MAX(units, 1) * (is_integrated ? SM_GANG : SM_UNIT_THREADS);
    /* OpenCL does not say whether a card drives a display. */
    if (facts.is_gpu)
        facts.launch_work = sm_watchdog_work(units, 1e6 * SM_MAX(megahertz, 300));
    sm_snprintf(facts.name, sizeof facts.name, "%s", name);
    return facts;
}

static int list_devices(sm_device_facts *facts, sm_label *why) {
    cl_device_id devices[SM_MOST_DEVICES];
    int count = find_devices(devices);
    *why = (sm_label){"no OpenCL driver with a device is installed"};
    for (int index = 0; index < count; index++)
        facts[index] = describe(devices[index]);
    return count;
}

static void build_kernels(opencl *self, cl_device_id device) {
    const char *source = sm_kernel_source;
    CREATE(self, self->program, clCreateProgramWithSource, self->context, 1, &source, NULL);
    if (self->program &&
        clBuildProgram(self->program, 1, &device, "-cl-std=CL1.2 -w", NULL, NULL) != CL_SUCCESS) {
        size_t size = 0;
        clGetProgramBuildInfo(self->program, device, CL_PROGRAM_BUILD_LOG, 0, NULL, &size);
        char *log = sm_new(self->base.context, &self->pool, size + 1, char);
        if (log)
            clGetProgramBuildInfo(self->program, device, CL_PROGRAM_BUILD_LOG, size, log, NULL);
        sm_set_error(self->base.context, SYSMAT_ERROR_DEVICE,
                     "the kernels do not compile for %s: %s", self->base.facts.name,
                     log ? log : "");
    }
    size_t sizes[16] = {SM_GANG};
    clGetDeviceInfo(device, CL_DEVICE_MAX_WORK_ITEM_SIZES, sizeof sizes, sizes, NULL);
    for (int i = 0; i < SM_KERNEL_COUNT; i++) {
        size_t most = SM_GANG;
        CREATE(self, self->kernels[i], clCreateKernel, self->program, kernel_table[i].name);
        CALL(self, clGetKernelWorkGroupInfo, self->kernels[i], device, CL_KERNEL_WORK_GROUP_SIZE,
             sizeof most, &most, NULL);
        for (self->group_threads[i] = SM_GANG;
             self->group_threads[i] > SM_MAX(SM_MIN(most, sizes[0]), 1);)
            self->group_threads[i] /= 2;
    }
}

static sm_device *open_device(sm_context *context, int index) {
    cl_device_id devices[SM_MOST_DEVICES];
    if (index >= find_devices(devices))
        sm_set_error(context, SYSMAT_ERROR_DEVICE, "OpenCL device %d has gone", index);
    opencl *self = sm_new_owner(context, opencl);
    if (!self)
        return NULL;
    self->base = (sm_device){.context = context,
                             .facts = describe(devices[index]),
                             .allocate = allocate,
                             .release = release,
                             .allocate_pinned = allocate_pinned,
                             .upload = upload,
                             .download = download,
                             .launch = launch,
                             .new_event = hold,
                             .record = record,
                             .queue_waits = queue_waits,
                             .host_waits = host_waits,
                             .clear = clear,
                             .close = close_device};
    /* OpenCL does not say how much is free. */
    self->base.free_bytes = self->base.facts.total_bytes;
    CREATE(self, self->context, clCreateContext, NULL, 1, &devices[index], NULL, NULL);
    for (int queue = 0; queue < SM_QUEUES; queue++)
        CREATE(self, self->queues[queue], clCreateCommandQueue, self->context, devices[index], 0);
    build_kernels(self, devices[index]);
    if (sm_ok(context))
        return &self->base;
    close_device(&self->base);
    return NULL;
}

SYSMAT_API const sm_driver SYSMAT_MODULE_TABLE = {list_devices, open_device};
