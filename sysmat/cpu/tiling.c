#include "sysmat/cpu/tiling.h"

#include "sysmat/tuning.h"

#include <string.h>

static void order_lanes(const sm_fold *fold, sm_lanes *lanes) {
    int position[SM_SYMMETRIES] = {0}, order = fold->order;
    for (int i = 0; i < order; i++)
        position[fold->elements[i]] = i;
    for (int sector = 0; sector < order; sector++) {
        for (int lane = 0; lane < SM_COUNT(lanes->to_row[0]); lane++) {
            int both = sm_compose(fold->elements[lane % order], fold->elements[sector]);
            int met = lane - lane % order + position[both];
            lanes->to_row[sector][lane] = met;
            lanes->to_tile[sector][met] = lane;
        }
    }
}

static void choose_sheets(sm_tiling *tiling, int slices) {
    const sm_fold *fold = &tiling->matrix->fold;
    /* Shifts make a row wide enough by themselves. */
    int most = fold->shift_planes ? SM_MOST_FOLD_LANES : SM_MOST_LANES;
    tiling->layers = slices * fold->mirrors;
    tiling->sheets = (int)sm_divide_up(tiling->layers, most / fold->order);
    tiling->sheet_layers = (int)sm_divide_up(tiling->layers, tiling->sheets);
    int floats = tiling->sheet_layers * fold->order;
    tiling->lanes.pitch = floats == 1 ? 1 : floats <= 4 ? 4 : 8 * (int)sm_divide_up(floats, 8);
    tiling->lanes.unit = floats == 1 ? 1 : 2;
    tiling->lanes.has_shifts = fold->shift_planes > 0;
    order_lanes(fold, &tiling->lanes);
}

/* An odd edge keeps a vertical ray's pixels out of one another's cache sets. */
static int choose_edge(const sm_tiling *tiling) {
    const sm_matrix *matrix = tiling->matrix;
    int pitch = tiling->lanes.pitch;
    double bytes = tiling->depth > 1 ? SM_TILE_BYTES_VOLUME
                   : pitch > 8       ? SM_TILE_BYTES_WIDE
                                     : SM_TILE_BYTES_NARROW;
    bytes = fmin(bytes, 4.0 * tiling->lanes.unit * UINT16_MAX);
    double edge = sqrt(bytes / (4.0 * pitch * tiling->depth));
    double places = (double)sm_columns(&matrix->shape) / matrix->fold.order / tiling->depth;
    edge = fmin(edge, fmax(sqrt(places / SM_TILE_LEAST_COUNT), SM_TILE_LEAST_EDGE));
    return (SM_MAX((int)edge, 1) - 1) | 1;
}

static void place_planes(sm_tiling *tiling) {
    const sm_fold *fold = &tiling->matrix->fold;
    int stride = SM_MAX(fold->shift_planes, 1), per_class = tiling->depth / stride;
    for (int plane = 0; plane < sm_fold_planes(fold, &tiling->matrix->shape); plane++) {
        int layer = plane / tiling->depth, within = plane % tiling->depth;
        int place = within % stride * per_class + within / stride;
        tiling->plane_spots[plane] =
            (sm_spot){(uint32_t)(layer * tiling->plane_tiles * 8),
                      (uint32_t)(place * tiling->lanes.pitch / tiling->lanes.unit)};
    }
}

/* An orbit's place is that of its first pixel. Tiles are numbered as they are first met. */
static bool place_pixels(sm_context *context, sm_pool *pool, sm_tiling *tiling, int edge) {
    const sm_shape *shape = &tiling->matrix->shape;
    const sm_fold *fold = &tiling->matrix->fold;
    int nx = shape->image[0], ny = shape->image[1], area = nx * ny, order = fold->order;
    int height = SM_MIN(edge, ny), width = SM_MIN(edge * edge / height, nx);
    int across = (int)sm_divide_up(nx, width);
    tiling->area = width * height;
    int64_t most_tiles = across * sm_divide_up(ny, height);
    sm_pool scratch = {0};
    int32_t *number = sm_new(context, &scratch, most_tiles, int32_t);
    bool *is_placed = sm_new(context, &scratch, area, bool);
    tiling->members = sm_new(context, pool, most_tiles * tiling->area * order, int32_t);
    tiling->pixel_spots = sm_new(context, pool, area, sm_spot);
    size_t tile_members = (size_t)tiling->area * (size_t)order;
    for (int32_t pixel = 0; tiling->pixel_spots && pixel < area; pixel++) {
        if (is_placed[pixel])
            continue;
        int col = pixel % nx, row = pixel / nx, place = row % height * width + col % width;
        int32_t *tile = &number[row / height * across + col / width];
        if (*tile == 0) {
            memset(tiling->members + (size_t)tiling->plane_tiles * tile_members, -1,
                   4 * tile_members);
            *tile = ++tiling->plane_tiles;
        }
        int32_t *members =
            tiling->members + (size_t)(*tile - 1) * tile_members + (size_t)place * (size_t)order;
        for (int sector = order - 1; sector >= 0; sector--) {
            int32_t member = members[sector] = sm_move_pixel(shape, fold->elements[sector], pixel);
            is_placed[member] = true;
            tiling->pixel_spots[member] = (sm_spot){
                (uint32_t)((*tile - 1) * 8 + sector),
                (uint32_t)(place * tiling->depth * tiling->lanes.pitch / tiling->lanes.unit)};
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

bool sm_tiling_init(sm_context *context, sm_pool *pool, sm_tiling *tiling, const sm_matrix *matrix,
                    int slices) {
    const sm_fold *fold = &matrix->fold;
    int planes = sm_fold_planes(fold, &matrix->shape);
    *tiling = (sm_tiling){.matrix = matrix};
    choose_sheets(tiling, slices);
    tiling->depth = fold->shift_planes
                        ? (int)sm_divide_up(planes, fold->shift_planes) * fold->shift_planes
                        : SM_MIN(planes, SM_TILE_DEPTH);
    double lane_bytes = 4.0 * (double)sm_plane(&matrix->shape) * planes / fold->order *
                        tiling->lanes.pitch * tiling->sheets;
    sm_require_memory(context, 13.0 * (double)sm_plane(&matrix->shape) + 2 * lane_bytes,
                      "the image");
    tiling->plane_spots = sm_new(context, pool, planes, sm_spot);
    if (!place_pixels(context, pool, tiling, choose_edge(tiling)))
        return false;
    place_planes(tiling);
    tiling->tiles = tiling->plane_tiles * (int)sm_divide_up(planes, tiling->depth);
    tiling->tile_floats =
        (size_t)tiling->area * (size_t)tiling->depth * (size_t)tiling->lanes.pitch;
    return true;
}

/* Copies one plane tile of one layer's plane to its lanes, or adds it back from them. */
SM_INLINE void move_tile(bool packs, int order, const sm_tiling *tiling, int tile, float *plane,
                         float *lanes) {
    const int32_t *members = tiling->members + (size_t)tile * (size_t)tiling->area * (size_t)order;
    size_t stride = (size_t)tiling->depth * (size_t)tiling->lanes.pitch;
    for (int place = 0; place < tiling->area; place++, members += order, lanes += stride) {
        if (members[0] < 0)
            continue;
#pragma GCC unroll 8
        for (int lane = 0; lane < order; lane++) {
            if (packs) {
                lanes[lane] = plane[members[lane]];
            } else {
                plane[members[lane]] += lanes[lane];
                lanes[lane] = 0;
            }
        }
    }
}

/* Threads own the orbits of a plane tile in one image plane, so unpacking needs no atomics. */
SM_INLINE void move_image(bool packs, const sm_tiling *tiling, float *image, float *lane_image) {
    const sm_shape *shape = &tiling->matrix->shape;
    const sm_fold *fold = &tiling->matrix->fold;
    int nz = shape->image[2], order = fold->order;
    int64_t planes = (int64_t)tiling->layers / fold->mirrors * nz;
#pragma omp for schedule(static)
    for (int64_t item = 0; item < planes * tiling->plane_tiles; item++) {
        int64_t index = item % planes;
        int tile = (int)(item / planes), slice = (int)(index / nz), z = (int)(index % nz);
        for (int mirror = 0; mirror < fold->mirrors; mirror++) {
            int layer = slice * fold->mirrors + mirror;
            sm_spot spot = tiling->plane_spots[(mirror ? nz - 1 - z : z) + fold->padding];
            float *lanes = sm_tile(tiling, lane_image, layer / tiling->sheet_layers,
                                   (int)(spot.key / 8) + tile) +
                           (size_t)spot.place * (size_t)tiling->lanes.unit +
                           (size_t)(layer % tiling->sheet_layers) * (size_t)order;
            float *plane = image + index * sm_plane(shape);
            if (order == SM_SYMMETRIES)
                move_tile(packs, SM_SYMMETRIES, tiling, tile, plane, lanes);
            else
                move_tile(packs, order, tiling, tile, plane, lanes);
        }
    }
}

void sm_pack(const sm_tiling *tiling, const float *image, float *lane_image) {
    move_image(true, tiling, (float *)image, lane_image);
}

void sm_unpack(const sm_tiling *tiling, float *lane_image, float *image) {
    enum { PIECE = 1 << 14 };
    const sm_matrix *matrix = tiling->matrix;
    int64_t length = sm_columns(&matrix->shape) * (tiling->layers / matrix->fold.mirrors);
#pragma omp for schedule(static)
    for (int64_t at = 0; at < length; at += PIECE)
        memset(image + at, 0, (size_t)SM_MIN(PIECE, length - at) * sizeof(float));
    move_image(false, tiling, image, lane_image);
}
