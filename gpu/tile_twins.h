/* The image's diagonal cuts some tiles in two, and a fold that transposes leaves one half empty.
 * Here each place of that half becomes the twin of its mirror image: it holds the same orbit, with
 * the lanes in another order. A ray then crosses the diagonal within one row segment, and has all
 * of the tile's cells to add to. */
#ifndef SYSMAT_GPU_TILE_TWINS_H
#define SYSMAT_GPU_TILE_TWINS_H

#include "gpu/launch.h"
#include "sysmat/cpu/tiling.h"

/* Changes the `members` and `pixel_spots` of a plain tiling. */
void sm_add_twins(sm_tiling *tiling);

sm_pixel_home sm_home_of(const sm_tiling *tiling, int32_t pixel);

#endif
