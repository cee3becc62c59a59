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
    tiling->lanes.widening = 1;
    tiling->lanes.place_floats = tiling->lanes.unit;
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

/* The image's plane, cut into squares or strips. Those that hold an orbit's first pixel are tiles.
 */
typedef struct {
    int width, height, across;
} grid;

static bool is_first_of_orbit(const sm_matrix *matrix, int32_t pixel) {
    for (int sector = 1; sector < matrix->fold.order; sector++)
        if (sm_move_pixel(&matrix->shape, matrix->fold.elements[sector], pixel) < pixel)
            return false;
    return true;
}

/* The pixel at a place of a cell, or -1 if it is outside the image or not the first of its orbit.
 */
static inline int32_t orbit_at(const sm_matrix *matrix, grid cells, int cell, int row, int column) {
    const int *size = matrix->shape.image;
    row += cell / cells.across * cells.height;
    column += cell % cells.across * cells.width;
    if (row >= size[1] || column >= size[0] || !is_first_of_orbit(matrix, row * size[0] + column))
        return -1;
    return row * size[0] + column;
}

/* -1 if the cell has none. */
static int32_t first_orbit_in(const sm_matrix *matrix, grid cells, int cell) {
    for (int row = 0; row < cells.height; row++) {
        for (int column = 0; column < cells.width; column++) {
            int32_t pixel = orbit_at(matrix, cells, cell, row, column);
            if (pixel >= 0)
                return pixel;
        }
    }
    return -1;
}

static void place_orbit(sm_tiling *tiling, grid cells, int tile, int row, int column,
                        int32_t pixel) {
    const sm_fold *fold = &tiling->matrix->fold;
    const int place = row * cells.width + column;
    int32_t *members = tiling->members + (int64_t)tile * tiling->area * fold->order;
    for (int sector = fold->order - 1; sector >= 0; sector--) {
        int32_t member = sm_move_pixel(&tiling->matrix->shape, fold->elements[sector], pixel);
        members[place * fold->order + sector] = member;
        tiling->pixel_spots[member] =
            (sm_spot){(uint32_t)(tile * 8 + sector),
                      (uint16_t)(place * tiling->depth * tiling->lanes.pitch / tiling->lanes.unit),
                      (uint16_t)row};
    }
    if (tiling->has_runs) {
        int turned = tiling->area / 2 + column * cells.height + row;
        members[turned] = pixel;
        tiling->turned_spots[pixel] =
            (sm_spot){tiling->pixel_spots[pixel].key, (uint16_t)turned, (uint16_t)column};
    }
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

/* Returns how many orbits the tile has. */
static int fill_tile(sm_tiling *tiling, grid cells, int cell, int tile) {
    const size_t members = (size_t)tiling->area * (size_t)tiling->matrix->fold.order;
    memset(tiling->members + (size_t)tile * members, -1, members * sizeof(int32_t));
    int orbits = 0;
    for (int row = 0; row < cells.height; row++) {
        for (int column = 0; column < cells.width; column++) {
            int32_t pixel = orbit_at(tiling->matrix, cells, cell, row, column);
            if (pixel < 0)
                continue;
            place_orbit(tiling, cells, tile, row, column, pixel);
            orbits++;
        }
    }
    tiling->rectangles[tile] = find_rectangle(tiling, tile, orbits);
    return orbits;
}

/* Counts the tiles, and returns their cells in the low halves, in the order of their first pixels.
 * `keys` has room for twice the cells. */
static const uint64_t *find_tiles(const sm_context *context, sm_tiling *tiling, grid cells,
                                  int count, uint64_t *keys) {
#pragma omp parallel for schedule(static, 1) num_threads(sm_threads(context))
    for (int cell = 0; cell < count; cell++)
        keys[cell] =
            (uint64_t)(uint32_t)first_orbit_in(tiling->matrix, cells, cell) << 32 | (uint32_t)cell;
    for (int cell = 0; cell < count; cell++)
        tiling->plane_tiles += keys[cell] >> 32 != UINT32_MAX;
    return sm_sort_keys(keys, keys + count, count);
}

/* An orbit's place is that of its first pixel. Of equally full tiles, those that are met last come
 * first: they are nearer the axis, and more rays cross them. */
static bool place_pixels(sm_context *context, sm_pool *pool, sm_tiling *tiling, int edge) {
    const sm_shape *shape = &tiling->matrix->shape;
    grid cells = {.height = SM_MIN(edge, shape->image[1])};
    cells.width = SM_MIN(tiling->has_runs ? edge : edge * edge / cells.height, shape->image[0]);
    cells.across = (int)sm_divide_up(shape->image[0], cells.width);
    const int cell_count = cells.across * (int)sm_divide_up(shape->image[1], cells.height);
    tiling->width = cells.width;
    tiling->area = cells.width * cells.height;
    /* The last run of a tile reaches past its end. */
    if (tiling->has_runs)
        tiling->area = 2 * (tiling->area + SM_RUN);
    sm_pool scratch = {0};
    uint64_t *keys = sm_new(context, &scratch, 2 * (int64_t)cell_count, uint64_t);
    const uint64_t *cell_of = keys ? find_tiles(context, tiling, cells, cell_count, keys) : NULL;
    const int64_t count = tiling->plane_tiles;
    uint64_t *sizes = sm_new(context, &scratch, 2 * count, uint64_t);
    tiling->members =
        sm_new(context, pool, count * tiling->area * tiling->matrix->fold.order, int32_t);
    tiling->turned_spots = sm_new(context, pool, tiling->has_runs ? sm_plane(shape) : 0, sm_spot);
    tiling->pixel_spots = sm_new(context, pool, sm_plane(shape), sm_spot);
    tiling->rectangles = sm_new(context, pool, count, sm_tile_rectangle);
    tiling->fullest_first = sm_new(context, pool, count, int32_t);
    if (cell_of && sm_ok(context)) {
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
        for (int tile = 0; tile < count; tile++)
            sizes[tile] = (uint64_t)fill_tile(tiling, cells, (int)(uint32_t)cell_of[tile], tile)
                              << 32 |
                          (uint32_t)tile;
        const uint64_t *sorted = sm_sort_keys(sizes, sizes + count, count);
        for (int i = 0; i < count; i++)
            tiling->fullest_first[i] = (int32_t)(uint32_t)sorted[count - 1 - i];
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
    tiling->edge = edge;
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

int sm_tiling_pitch(const sm_matrix *matrix, int slices) {
    sm_tiling tiling = {.matrix = matrix};
    choose_lane_groups(&tiling, slices);
    return tiling.lanes.pitch;
}

/* The multiple of the loaded pitch that is nearest to `wanted`, and not too wide. */
static int shared_pitch(const sm_tiling *loaded, int wanted) {
    enum { MOST_OVERSIZE = 8 };
    const int own = loaded->lanes.pitch;
    if (loaded->has_runs || loaded->lanes.has_shifts)
        return own;
    size_t fitting =
        (size_t)MOST_OVERSIZE * SM_TILE_BYTES_WIDE / (loaded->tile_floats * sizeof(float));
    int widening = (int)SM_MIN((size_t)sm_divide_up(wanted, own), fitting);
    for (; widening > 1; widening--)
        if (own * widening <= SM_MOST_LANES && own * widening == sm_pitch_for(own * widening))
            return own * widening;
    return own;
}

bool sm_tiling_share(sm_context *context, sm_pool *pool, sm_tiling *tiling, const sm_matrix *matrix,
                     int slices, const sm_tiling *loaded) {
    *tiling = (sm_tiling){.matrix = matrix, .depth = loaded->depth, .has_runs = loaded->has_runs};
    choose_lane_groups(tiling, slices);
    sm_lanes *lanes = &tiling->lanes;
    const int pitch = shared_pitch(loaded, lanes->pitch);
    if (pitch < lanes->pitch) {
        tiling->lane_group_layers = pitch / matrix->fold.order;
        tiling->lane_groups = (int)sm_divide_up(tiling->layers, tiling->lane_group_layers);
    }
    lanes->pitch = pitch;
    lanes->unit = pitch == 1 ? 1 : 2;
    lanes->widening = pitch / loaded->lanes.pitch;
    lanes->place_floats = loaded->lanes.unit * lanes->widening;
    return place_all(context, pool, tiling, loaded->edge);
}

bool sm_tiling_init_plain(sm_context *context, sm_pool *pool, sm_tiling *tiling,
                          const sm_matrix *matrix, int edge, int depth) {
    *tiling = (sm_tiling){matrix, {.pitch = 1, .unit = 1}, .depth = depth};
    order_lanes(&matrix->fold, &tiling->lanes);
    return place_all(context, pool, tiling, edge);
}
