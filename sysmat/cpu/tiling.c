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

/* An odd edge keeps a vertical ray's pixels out of one another's cache sets. Tiles that hold
 * every plane have no need of that. */
static int choose_edge(const sm_tiling *tiling) {
    const sm_matrix *matrix = tiling->matrix;
    int pitch = tiling->lanes.pitch;
    double bytes = tiling->depth > 1 ? SM_TILE_BYTES_VOLUME
                   : pitch > 8       ? SM_TILE_BYTES_WIDE
                                     : SM_TILE_BYTES_NARROW;
    bytes = fmin(bytes, 4.0 * tiling->lanes.unit * UINT16_MAX);
    double edge = sqrt(bytes / (4.0 * pitch * tiling->depth));
    double places = (double)sm_columns(&matrix->shape) / matrix->fold.order / tiling->depth;
    double least = tiling->lanes.has_shifts ? SM_TILE_LEAST_DEEP_EDGE : SM_TILE_LEAST_EDGE;
    edge = fmin(edge, fmax(round(sqrt(places / SM_TILE_LEAST_COUNT)), least));
    if (tiling->lanes.has_shifts)
        return SM_MAX((int)edge, 1);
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
    tiling->width = width;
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

static sm_tile_rectangle find_rectangle(const sm_tiling *tiling, int tile, int orbits) {
    const int32_t(*members)[SM_SYMMETRIES] = (const void *)tiling->members;
    if (tiling->matrix->fold.order != SM_SYMMETRIES)
        return (sm_tile_rectangle){0};
    members += (int64_t)tile * tiling->area;
    int columns = 0;
    while (columns < tiling->width && members[columns][0] >= 0)
        columns++;
    if (columns == 0 || orbits % columns != 0 || orbits / columns * tiling->width > tiling->area)
        return (sm_tile_rectangle){0};
    bool is_sound = true;
    for (int row = 0; row < orbits / columns; row++) {
        for (int column = 0; column < columns; column++) {
            const int32_t *orbit = members[row * tiling->width + column];
            for (int lane = 1; lane < SM_SYMMETRIES; lane++)
                is_sound &= orbit[lane] != orbit[0];
        }
    }
    return is_sound ? (sm_tile_rectangle){columns, orbits / columns} : (sm_tile_rectangle){0};
}

/* Of equal tiles, those that were met last come first: they are nearer the axis, and more rays
 * cross them. */
static void survey_tiles(sm_context *context, sm_pool *pool, sm_tiling *tiling) {
    sm_pool scratch = {0};
    int count = tiling->plane_tiles, order = tiling->matrix->fold.order;
    uint64_t *keys = sm_new(context, &scratch, 2 * (int64_t)count, uint64_t);
    tiling->fullest_first = sm_new(context, pool, count, int32_t);
    tiling->rectangles = sm_new(context, pool, count, sm_tile_rectangle);
    if (keys && tiling->fullest_first && tiling->rectangles) {
        for (int tile = 0; tile < count; tile++) {
            uint64_t orbits = 0;
            for (int64_t place = 0; place < tiling->area; place++)
                orbits += tiling->members[((int64_t)tile * tiling->area + place) * order] >= 0;
            keys[tile] = orbits << 32 | (uint32_t)tile;
            tiling->rectangles[tile] = find_rectangle(tiling, tile, (int)orbits);
        }
        const uint64_t *sorted = sm_sort_keys(keys, keys + count, count);
        for (int i = 0; i < count; i++)
            tiling->fullest_first[i] = (int32_t)(uint32_t)sorted[count - 1 - i];
    }
    sm_pool_free(&scratch);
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
    survey_tiles(context, pool, tiling);
    return sm_ok(context);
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
