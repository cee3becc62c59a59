/* Row segments, and how they are put into gangs whose threads meet neither in a place nor, as far
 * as can be helped, in a bank. kernels_tiles.h explains the words. */
#ifndef SYSMAT_GPU_TILE_GANGS_H
#define SYSMAT_GPU_TILE_GANGS_H

#include "gpu/launch.h"
#include "sysmat/base/pool.h"

typedef struct {
    const int32_t *cells; /* [length] */
    const float *weights; /* [length] */
    uint32_t key;         /* tile * 8 + sector */
    int32_t row;          /* in the device batch */
    uint16_t length;
    uint16_t reach;      /* as in sm_device_row */
    uint16_t steps;      /* of the gang that it is the first of, or 0 */
    uint16_t most_steps; /* of a gang that it may join */
} sm_device_segment;

static inline int sm_quads_of(const sm_device_segment *segment) {
    return (segment->length + SM_QUAD - 1) / SM_QUAD;
}

/* The candidates are row segments of one tile, by falling quads and then reach; they are used up.
 * In `out`, each gang's stand together, and the first has its `steps`. */
void sm_choose_gangs(sm_context *context, sm_device_segment *candidates, int count,
                     sm_device_segment *out);

/* A quad as the host builds it. Padding has the weight 0. */
typedef struct {
    float weights[SM_QUAD];
    int16_t cells[SM_QUAD];
} sm_host_quad;

/* Deals a gang's weights out to its quads, which are [step][member] and lie in `room`. NULL after
 * an error. */
const sm_host_quad *sm_deal_quads(sm_context *context, const sm_device_segment *members, int count,
                                  sm_buffer *room);

#endif
