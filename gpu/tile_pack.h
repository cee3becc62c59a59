/* Turns a device batch's rows into the jobs, gangs and quads of kernels_tiles.h. */
#ifndef SYSMAT_GPU_TILE_PACK_H
#define SYSMAT_GPU_TILE_PACK_H

#include "gpu/device_batch.h"
#include "sysmat/cpu/tiling.h"

typedef struct {
    sm_tiling tiling;
    int shift_lane_groups; /* as in sm_arguments */
} sm_tile_packer;

/* The `pack` of an sm_packing, whose user is an sm_tile_packer. */
void sm_pack_tiles(sm_context *context, void *user, sm_device_batch *device_batch,
                   sm_reader *readers, sm_buffer *out);

#endif
