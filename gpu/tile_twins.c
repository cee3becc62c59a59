#include "gpu/tile_twins.h"

static int32_t *members_of(const sm_tiling *tiling, int plane_tile, int orbit) {
    return tiling->members +
           ((int64_t)plane_tile * tiling->area + orbit) * tiling->matrix->fold.order;
}

/* A bit for each lane of the place that holds the pixel. */
static unsigned lanes_with(const sm_tiling *tiling, int plane_tile, int orbit, int32_t pixel) {
    const int32_t *members = members_of(tiling, plane_tile, orbit);
    unsigned lanes = 0;
    for (int lane = 0; lane < tiling->matrix->fold.order; lane++)
        lanes |= (unsigned)(members[lane] == pixel) << lane;
    return lanes;
}

/* The mirror image of a place in the tile's own diagonal; -1 if the tile has no other such. */
static int mirror_image(const sm_tiling *tiling, int orbit) {
    int row = orbit / tiling->width, column = orbit % tiling->width;
    int other = column * tiling->width + row;
    return row != column && row < tiling->width && other < tiling->area ? other : -1;
}

/* Whether the place got a twin. */
static bool add_twin(sm_tiling *tiling, int plane_tile, int orbit) {
    const sm_matrix *matrix = tiling->matrix;
    int twin = mirror_image(tiling, orbit);
    int32_t first = members_of(tiling, plane_tile, orbit)[0];
    if (first < 0 || twin < 0 || members_of(tiling, plane_tile, twin)[0] >= 0)
        return false;
    int rows_down = twin / tiling->width - orbit / tiling->width;
    int32_t pixel = first + rows_down * (matrix->shape.image[0] - 1);
    if (!lanes_with(tiling, plane_tile, orbit, pixel))
        return false;
    for (int lane = 0; lane < matrix->fold.order; lane++)
        members_of(tiling, plane_tile, twin)[lane] =
            sm_move_pixel(&matrix->shape, matrix->fold.elements[lane], pixel);
    return true;
}

/* Each pixel takes the lowest sector that it can, so that both halves come to the same. */
static void choose_spots(sm_tiling *tiling, int plane_tile) {
    for (int sector = tiling->matrix->fold.order - 1; sector >= 0; sector--) {
        for (int orbit = 0; orbit < tiling->area; orbit++) {
            int32_t pixel = members_of(tiling, plane_tile, orbit)[sector];
            if (pixel >= 0)
                tiling->pixel_spots[pixel] = (sm_spot){.key = (uint32_t)(plane_tile * 8 + sector),
                                                       .place = (uint16_t)(orbit * tiling->depth)};
        }
    }
}

void sm_add_twins(sm_tiling *tiling) {
    for (int plane_tile = 0; plane_tile < tiling->plane_tiles; plane_tile++) {
        bool has_twins = false;
        for (int orbit = 0; orbit < tiling->area; orbit++)
            has_twins |= add_twin(tiling, plane_tile, orbit);
        if (has_twins)
            choose_spots(tiling, plane_tile);
    }
}

sm_pixel_home sm_home_of(const sm_tiling *tiling, int32_t pixel) {
    sm_spot spot = tiling->pixel_spots[pixel];
    int plane_tile = (int)(spot.key / 8), orbit = spot.place / tiling->depth,
        twin = mirror_image(tiling, orbit);
    unsigned lanes = lanes_with(tiling, plane_tile, orbit, pixel);
    if (twin >= 0)
        lanes |= lanes_with(tiling, plane_tile, twin, pixel) << SM_LANES;
    return (sm_pixel_home){plane_tile, (uint16_t)orbit, (uint16_t)lanes};
}
