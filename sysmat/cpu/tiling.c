#include "sysmat/cpu/tiling.h"

#include "sysmat/base/tuning.h"

#include <stdlib.h>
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

static void choose_lane_groups(sm_tiling *tiling, int slices) {
    const sm_fold *fold = &tiling->matrix->fold;
    /* Shifts make a row wide enough by themselves. */
    int most = fold->shift_planes ? SM_MOST_FOLD_LANES : SM_MOST_LANES;
    tiling->layers = slices * fold->mirrors;
    tiling->lane_groups = (int)sm_divide_up(tiling->layers, most / fold->order);
    tiling->lane_group_layers = (int)sm_divide_up(tiling->layers, tiling->lane_groups);
    int floats = tiling->lane_group_layers * fold->order;
    tiling->lanes.pitch = sm_pitch_for(floats);
    tiling->lanes.unit = floats == 1 ? 1 : 2;
    tiling->lanes.has_shifts = fold->shift_planes > 0;

    tiling->lanes.is_narrow = tiling->matrix->precision == 16;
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
    edge = tiling->has_runs ? fmin(edge, SM_RUN_LINES) : edge;
    return (SM_MAX((int)edge, 1) - 1) | 1;
}

static void place_planes(sm_tiling *tiling) {
    const sm_fold *fold = &tiling->matrix->fold;
    int stride = tiling->lanes.has_shifts ? fold->shift_planes : 1,
        per_class = tiling->depth / stride;
    for (int plane = 0; plane < sm_fold_planes(fold, &tiling->matrix->shape); plane++) {
        int layer = plane / tiling->depth, within = plane % tiling->depth;
        int place = within % stride * per_class + within / stride;
        tiling->plane_spots[plane] =
            (sm_spot){(uint32_t)(layer * tiling->plane_tiles * 8),
                      (uint16_t)(place * tiling->lanes.pitch / tiling->lanes.unit)};
    }
}

/* An orbit's place is that of its first pixel. Tiles are numbered as they are first met. */
static bool place_pixels(sm_context *context, sm_pool *pool, sm_tiling *tiling, int edge) {
    const sm_shape *shape = &tiling->matrix->shape;
    const sm_fold *fold = &tiling->matrix->fold;
    int nx = shape->image[0], ny = shape->image[1], area = nx * ny, order = fold->order;
    int height = SM_MIN(edge, ny),
        width = SM_MIN(tiling->has_runs ? edge : edge * edge / height, nx);
    int across = (int)sm_divide_up(nx, width);
    /* The last run of a tile reaches past its end. */
    tiling->area = tiling->has_runs ? 2 * (width * height + SM_RUN) : width * height;
    int64_t most_tiles = across * sm_divide_up(ny, height);
    sm_pool scratch = {0};
    int32_t *number = sm_new(context, &scratch, most_tiles, int32_t);
    bool *is_placed = sm_new(context, &scratch, area, bool);
    tiling->members = sm_new(context, pool, most_tiles * tiling->area * order, int32_t);
    tiling->turned_spots = sm_new(context, pool, tiling->has_runs ? area : 0, sm_spot);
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
                (uint16_t)(place * tiling->depth * tiling->lanes.pitch / tiling->lanes.unit),
                (uint16_t)(row % height)};
        }
        if (tiling->has_runs) {
            int turned = tiling->area / 2 + col % width * height + row % height;
            members[turned - place] = pixel;
            tiling->turned_spots[pixel] = (sm_spot){tiling->pixel_spots[pixel].key,
                                                    (uint16_t)turned, (uint16_t)(col % width)};
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

/* Whether rows are chains of neighbouring pixels, as rays are, so that runs would be well filled.
 */
static bool follows_lines(sm_context *context, const sm_matrix *matrix) {
    sm_reader reader = {0};
    int64_t neighbours = 0, nx = matrix->shape.image[0];
    const sm_sparse *rows = &reader.rows;
    if (!matrix->scan && sm_read_rows(context, matrix, sm_near_blocks(matrix) / 2, &reader))
        for (int32_t i = 1; i < rows->entries; i++) {
            int64_t step = rows->indices[i] - rows->indices[i - 1];
            neighbours += step == 1 || (step > 0 && llabs(step - nx) <= SM_RUN);
        }
    bool follows = matrix->scan || 5 * neighbours > 4 * (int64_t)rows->entries;
    sm_reader_free(&reader);
    return follows;
}

static bool place_all(sm_context *context, sm_pool *pool, sm_tiling *tiling, int edge) {
    int planes = sm_fold_planes(&tiling->matrix->fold, &tiling->matrix->shape);
    tiling->plane_spots = sm_new(context, pool, planes, sm_spot);
    if (!place_pixels(context, pool, tiling, edge))
        return false;
    place_planes(tiling);
    tiling->tiles = tiling->plane_tiles * (int)sm_divide_up(planes, tiling->depth);
    tiling->tile_floats =
        (size_t)tiling->area * (size_t)tiling->depth * (size_t)tiling->lanes.pitch;
    return true;
}

bool sm_tiling_init(sm_context *context, sm_pool *pool, sm_tiling *tiling, const sm_matrix *matrix,
                    int slices) {
    const sm_fold *fold = &matrix->fold;
    int planes = sm_fold_planes(fold, &matrix->shape);
    *tiling = (sm_tiling){.matrix = matrix};
    choose_lane_groups(tiling, slices);
    tiling->has_runs = tiling->lanes.pitch == 1 && planes == 1 && matrix->shape.image[1] > 1 &&
                       follows_lines(context, matrix);
    tiling->depth = fold->shift_planes
                        ? (int)sm_divide_up(planes, fold->shift_planes) * fold->shift_planes
                        : SM_MIN(planes, SM_TILE_DEPTH);
    double lane_bytes = 4.0 * (double)sm_plane(&matrix->shape) * planes / fold->order *
                        tiling->lanes.pitch * tiling->lane_groups;
    sm_require_memory(context, 13.0 * (double)sm_plane(&matrix->shape) + 2 * lane_bytes,
                      "the image");
    return place_all(context, pool, tiling, choose_edge(tiling));
}

bool sm_tiling_init_plain(sm_context *context, sm_pool *pool, sm_tiling *tiling,
                          const sm_matrix *matrix, int edge, int depth) {
    *tiling = (sm_tiling){matrix, {.pitch = 1, .unit = 1}, .depth = depth};
    order_lanes(&matrix->fold, &tiling->lanes);
    return place_all(context, pool, tiling, edge);
}

typedef enum { PACK, UNPACK, UNPACK_ADDING } movement;

/* A pixel on a mirror line is its own orbit's member more than once, and gets all of those lanes.
 */
SM_INLINE void move_orbit(movement how, int order, const int32_t *members, float *plane,
                          float *lanes) {
    bool repeats = false;
    for (int lane = 1; how == UNPACK && lane < order; lane++)
        repeats |= members[lane] == members[0];
    for (int lane = 0; repeats && lane < order; lane++)
        plane[members[lane]] = 0;
#pragma GCC unroll 8
    for (int lane = 0; lane < order; lane++) {
        if (how == PACK)
            lanes[lane] = plane[members[lane]];
        else if (how == UNPACK && !repeats)
            plane[members[lane]] = lanes[lane];
        else
            plane[members[lane]] += lanes[lane];
    }
    for (int lane = 0; how != PACK && lane < order; lane++)
        lanes[lane] = 0;
}

/* Moves one plane tile of one layer's plane. With runs, the second half is the tile's transpose. */
SM_INLINE void move_tile(movement how, int order, const sm_tiling *tiling, int tile, float *plane,
                         float *lanes) {
    const int32_t *members = tiling->members + (size_t)tile * (size_t)tiling->area * (size_t)order;
    size_t stride = (size_t)tiling->depth * (size_t)tiling->lanes.pitch;
    int area = tiling->has_runs ? tiling->area / 2 : tiling->area;
    for (int place = 0; place < area; place++, members += order, lanes += stride)
        if (members[0] >= 0)
            move_orbit(how, order, members, plane, lanes);
    for (int place = area; place < tiling->area; place++, members++, lanes++)
        if (members[0] >= 0)
            move_orbit(how == PACK ? PACK : UNPACK_ADDING, 1, members, plane, lanes);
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
            float *lanes = sm_tile(tiling, lane_image, layer / tiling->lane_group_layers,
                                   (int)(spot.key / 8) + tile) +
                           (size_t)spot.place * (size_t)tiling->lanes.unit +
                           (size_t)(layer % tiling->lane_group_layers) * (size_t)order;
            float *plane = image + index * sm_plane(shape);
            movement how = packs ? PACK : mirror ? UNPACK_ADDING : UNPACK;
            if (order == SM_SYMMETRIES && how != UNPACK_ADDING)
                move_tile(packs ? PACK : UNPACK, SM_SYMMETRIES, tiling, tile, plane, lanes);
            else
                move_tile(how, order, tiling, tile, plane, lanes);
        }
    }
}

void sm_pack(const sm_tiling *tiling, const float *image, float *lane_image) {
    move_image(true, tiling, (float *)image, lane_image);
}

void sm_unpack(const sm_tiling *tiling, float *lane_image, float *image) {
    move_image(false, tiling, image, lane_image);
}
