/* The image in lane order.
 *
 * Only one pixel of each orbit has a place, and its floats are the values at all of the orbit's
 * members, for each layer: a slice of a stack, or the z mirror of one. So the lane image is no
 * larger than the image. A stored weight at another member of the orbit uses the same place with
 * the lanes permuted; which permutation is that pixel's sector. Places are grouped in tiles that
 * fit in cache, and layers in lane groups of at most SM_MOST_LANES floats a place. */
#ifndef SYSMAT_CPU_TILING_H
#define SYSMAT_CPU_TILING_H

#include "sysmat/cpu/kernels.h"
#include "sysmat/matrix/matrix.h"

/* Where a pixel of the plane, or a stored plane, lies. A stored column's is the sum of the two. */
typedef struct {
    uint32_t key;   /* tile * 8 + sector */
    uint16_t place; /* in units of sm_lanes.unit floats */
    uint16_t line;  /* of the tile, that runs follow */
} sm_spot;

/* The places that a tile fills, if they are a rectangle from its first place on, and each holds
 * eight different pixels. Otherwise {0}. */
typedef struct {
    int columns, rows;
} sm_tile_rectangle;

typedef struct {
    const sm_matrix *matrix;
    sm_lanes lanes;
    int layers, lane_group_layers, lane_groups;
    int area, depth;        /* a tile's places in the plane, and along z */
    int plane_tiles, tiles; /* in one layer of tiles, and in all */
    size_t tile_floats;
    sm_spot *pixel_spots, *plane_spots;
    /* For runs.c, each tile is followed by its transpose, in which steep rays find their runs. */
    bool has_runs;
    int edge;  /* that the tiles were cut by */
    int width; /* the places in a tile's row */
    sm_spot *turned_spots;
    int32_t *members;       /* [plane tile][place][element]: the pixel; -1 for an empty place */
    int32_t *fullest_first; /* the plane tiles, by falling count of orbits */
    sm_tile_rectangle *rectangles; /* [plane tile] */
} sm_tiling;

/* With runs, a tile's edge is at most this. */
enum { SM_RUN_LINES = 128 };

/* Whether the line between two pixels crosses more rows than columns. */
static inline bool sm_is_steep(const sm_shape *shape, int32_t first, int32_t last) {
    int across = last % shape->image[0] - first % shape->image[0];
    return last / shape->image[0] - first / shape->image[0] > SM_MAX(across, -across);
}

bool sm_tiling_init(sm_context *context, sm_pool *pool, sm_tiling *tiling, const sm_matrix *matrix,
                    int slices);

/* The pitch that that gives. Weights depend on the slices only through it. */
int sm_tiling_pitch(const sm_matrix *matrix, int slices);

/* The tiles of `loaded`, for any count of slices, so that weights which were built for that serve
 * this too. The pitch is a multiple of theirs, as far as the tiles stay in cache. */
bool sm_tiling_share(sm_context *context, sm_pool *pool, sm_tiling *tiling, const sm_matrix *matrix,
                     int slices, const sm_tiling *loaded);

/* The places alone, counted one by one, for a device that lays out its own lanes. */
bool sm_tiling_init_plain(sm_context *context, sm_pool *pool, sm_tiling *tiling,
                          const sm_matrix *matrix, int edge, int depth);

/* Floats in a lane image, which is [lane_group][tile][place in the plane][place along z][pitch]. */
static inline size_t sm_tiling_floats(const sm_tiling *tiling) {
    return (size_t)tiling->lane_groups * (size_t)tiling->tiles * tiling->tile_floats;
}

static inline float *sm_tile(const sm_tiling *tiling, float *lane_image, int lane_group, int tile) {
    return lane_image +
           ((size_t)lane_group * (size_t)tiling->tiles + (size_t)tile) * tiling->tile_floats;
}

/* The tile to take up in a turn, so that threads end on the least of them. */
static inline int sm_tile_in_turn(const sm_tiling *tiling, int turn) {
    int layers = tiling->tiles / tiling->plane_tiles;
    return turn % layers * tiling->plane_tiles + tiling->fullest_first[turn / layers];
}

/* All threads of a parallel region call these together, and none waits at the end. Each overwrites
 * its output. Unpacking adds up a pixel's lanes, and leaves the lane image zero for the next
 * backprojection. */
void sm_pack(const sm_tiling *tiling, const float *image, float *lane_image);
void sm_unpack(const sm_tiling *tiling, float *lane_image, float *image);
/* Unpacks one plane tile of every plane, on the calling thread. */
void sm_unpack_tile(const sm_tiling *tiling, int plane_tile, float *lane_image, float *image);

#endif
