/* A ray's weights on the host. */
#ifndef SYSMAT_GEOMETRY_RAYS_H
#define SYSMAT_GEOMETRY_RAYS_H

#include "sysmat/geometry/scan.h"

typedef struct {
    sm_bin bin;
    const float *event; /* if not NULL, in place of the bin */
} sm_ray;

/* In no set order, and a column may repeat. */
typedef struct {
    int32_t *columns;
    float *values;
    int64_t count, capacity; /* count goes on past the capacity, but nothing is written there */
} sm_weights;

/* The loop over a model, which the CPU back end provides for each instruction set. */
typedef void sm_tracer(const sm_scan *scan, const sm_setup *setup, int model, const sm_ray *ray,
                       sm_weights *out);

/* A ray's weights, in `storage`. `setup` is the scan's, or a changed copy. None after an error. */
sm_weights sm_trace(sm_context *context, sm_tracer *tracer, const sm_scan *scan,
                    const sm_setup *setup, int model, const sm_ray *ray, sm_buffer *storage);

#endif
