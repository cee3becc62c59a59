#include "sysmat/geometry/rays.h"

sm_weights sm_trace(sm_context *context, sm_tracer *tracer, const sm_scan *scan,
                    const sm_setup *setup, int model, const sm_ray *ray, sm_buffer *storage) {
    if (sm_columns(&scan->shape) > INT32_MAX)
        sm_bad_usage(context, "single rays, as --check traces them, take at most 2^31 - 1 voxels");
    size_t wanted = 4096;
    while (sm_reserve(context, storage, wanted, int64_t)) {
        int64_t capacity = (int64_t)(storage->capacity / 8);
        sm_weights found = {storage->bytes, (float *)storage->bytes + capacity, 0, capacity};
        tracer(scan, setup, model, ray, &found);
        if (found.count <= capacity)
            return found;
        wanted = 2 * (size_t)found.count;
    }
    return (sm_weights){0};
}
