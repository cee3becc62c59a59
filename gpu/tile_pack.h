/* Turns a device batch's rows into the jobs, gangs and quads of kernels_tiles.h. */
#ifndef SYSMAT_GPU_TILE_PACK_H
#define SYSMAT_GPU_TILE_PACK_H

#include "gpu/device_batch.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/tiling.h"

typedef struct {
    sm_tiling tiling;
    int32_t cells[SM_MOST_TILE_PLACES]; /* as SM_CELLS */
    int shift_lane_groups;              /* as in sm_arguments */
    bool is_narrow;                     /* the same */
} sm_tile_packer;

/* Fills in `cells`, for tiles that are `width` places wide. */
void sm_choose_cells(sm_tile_packer *packer, int width);

/* The `pack` of an sm_packing, whose user is an sm_tile_packer. */
void sm_pack_tiles(sm_context *context, void *user, sm_device_batch *device_batch,
                   sm_reader *readers, sm_buffer *out);

#endif
