/* Moves images to and from the lane order of tiling.h. */
#include "sysmat/base/fours.h"
#include "sysmat/cpu/tiling.h"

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

/* Moves four lanes of `count` places that are `step` floats apart. Each lane follows a row of the
 * image from the pixel in `members`: to the left if it has a bit in `leftwards`, else to the right.
 */
SM_INLINE void move_line(movement how, int leftwards, const int32_t *members, int count,
                         ptrdiff_t step, float *plane, float *lanes) {
    float *starts[4];
    for (int lane = 0; lane < 4; lane++)
        starts[lane] = plane + members[lane];
    int done = 0;
    for (; done + 4 <= count; done += 4) {
        sm_four values[4];
#pragma GCC unroll 4
        for (int i = 0; i < 4; i++) {
            if (how != PACK) {
                values[i] = *(sm_four *)(lanes + (done + i) * step);
                *(sm_four *)(lanes + (done + i) * step) = (sm_four){0};
            }
        }
        if (how != PACK)
            sm_transpose_fours(values);
#pragma GCC unroll 4
        for (int lane = 0; lane < 4; lane++) {
            bool is_leftwards = leftwards >> lane & 1;
            sm_four *pixels = (sm_four *)(starts[lane] + (is_leftwards ? -done - 3 : done));
            if (how == PACK)
                values[lane] = *pixels;
            if (is_leftwards)
                values[lane] = SM_SHUFFLE(values[lane], values[lane], 3, 2, 1, 0);
            if (how != PACK)
                *pixels = how == UNPACK ? values[lane] : *pixels + values[lane];
        }
        if (how == PACK) {
            sm_transpose_fours(values);
#pragma GCC unroll 4
            for (int i = 0; i < 4; i++)
                *(sm_four *)(lanes + (done + i) * step) = values[i];
        }
    }
    for (; done < count; done++) {
#pragma GCC unroll 4
        for (int lane = 0; lane < 4; lane++) {
            float *pixel = starts[lane] + (leftwards >> lane & 1 ? -done : done);
            float *own = lanes + done * step + lane;
            if (how == PACK) {
                *own = *pixel;
            } else {
                *pixel = how == UNPACK ? *own : *pixel + *own;
                *own = 0;
            }
        }
    }
}

/* The same as move_tile, along the image's rows. Those are the tile's rows in the first four lanes,
 * and its columns in the four that swap the axes. */
SM_INLINE void move_rectangle(movement how, const sm_tiling *tiling, int tile, float *plane,
                              float *lanes) {
    int leftwards = 0;
    for (int lane = 0; lane < SM_SWAP; lane++)
        leftwards |= (lane & SM_FLIP_COLUMN ? 1 : 0) << lane;
    sm_tile_rectangle filled = tiling->rectangles[tile];
    const int32_t *members = tiling->members + (int64_t)tile * tiling->area * SM_SYMMETRIES;
    ptrdiff_t stride = (ptrdiff_t)tiling->depth * tiling->lanes.pitch, width = tiling->width;
    for (ptrdiff_t row = 0; row < filled.rows; row++)
        move_line(how, leftwards, members + row * width * SM_SYMMETRIES, filled.columns, stride,
                  plane, lanes + row * width * stride);
    for (ptrdiff_t column = 0; column < filled.columns; column++)
        move_line(how, leftwards, members + column * SM_SYMMETRIES + SM_SWAP, filled.rows,
                  width * stride, plane, lanes + column * stride + SM_SWAP);
}

/* Moves one plane tile of the plane `index` of the stack. The slices count fastest, as those of one
 * height share their cache lines in lane order. */
SM_INLINE void move_plane_tile(bool packs, const sm_tiling *tiling, int tile, int64_t index,
                               float *image, float *lane_image) {
    const sm_shape *shape = &tiling->matrix->shape;
    const sm_fold *fold = &tiling->matrix->fold;
    int nz = shape->image[2], order = fold->order;
    int slices = tiling->layers / fold->mirrors;
    int slice = (int)(index % slices), z = (int)(index / slices);
    for (int mirror = 0; mirror < fold->mirrors; mirror++) {
        int layer = slice * fold->mirrors + mirror;
        sm_spot spot = tiling->plane_spots[(mirror ? nz - 1 - z : z) + fold->padding];
        float *lanes = sm_tile(tiling, lane_image, layer / tiling->lane_group_layers,
                               (int)(spot.key / 8) + tile) +
                       (size_t)spot.place * (size_t)tiling->lanes.unit +
                       (size_t)(layer % tiling->lane_group_layers) * (size_t)order;
        float *plane = image + ((int64_t)slice * nz + z) * sm_plane(shape);
        movement how = packs ? PACK : mirror ? UNPACK_ADDING : UNPACK;
        if (tiling->rectangles[tile].rows > 0 && how == UNPACK_ADDING)
            move_rectangle(UNPACK_ADDING, tiling, tile, plane, lanes);
        else if (tiling->rectangles[tile].rows > 0)
            move_rectangle(packs ? PACK : UNPACK, tiling, tile, plane, lanes);
        else if (order == SM_SYMMETRIES && how != UNPACK_ADDING)
            move_tile(packs ? PACK : UNPACK, SM_SYMMETRIES, tiling, tile, plane, lanes);
        else
            move_tile(how, order, tiling, tile, plane, lanes);
    }
}

/* Moves four slices of four neighbouring pixels, whose places are `step` floats apart. */
SM_INLINE void move_four_by_four(bool packs, float *pixels, ptrdiff_t slice_length, float *lanes,
                                 ptrdiff_t step) {
    sm_four values[4];
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++)
        values[i] = *(sm_four *)(packs ? pixels + i * slice_length : lanes + i * step);
    sm_transpose_fours(values);
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        *(sm_four *)(packs ? lanes + i * step : pixels + i * slice_length) = values[i];
        if (!packs)
            *(sm_four *)(lanes + i * step) = (sm_four){0};
    }
}

/* The same as move_plane_tile for four slices from `slice` on, which are one lane each. */
SM_INLINE void move_four_slices(bool packs, const sm_tiling *tiling, int tile, int slice, int z,
                                float *image, float *lane_image) {
    const sm_shape *shape = &tiling->matrix->shape;
    const sm_spot spot = tiling->plane_spots[z + tiling->matrix->fold.padding];
    float *first_lanes =
        sm_tile(tiling, lane_image, slice / tiling->lane_group_layers, (int)(spot.key / 8) + tile) +
        (size_t)spot.place * (size_t)tiling->lanes.unit + slice % tiling->lane_group_layers;
    const ptrdiff_t length = sm_columns(shape),
                    step = (ptrdiff_t)tiling->depth * tiling->lanes.pitch;
    float *plane = image + slice * length + z * sm_plane(shape);
    const int32_t *members = tiling->members + (int64_t)tile * tiling->area;
    for (int place = 0; place < tiling->area; place++) {
        if (members[place] < 0)
            continue;
        float *pixels = plane + members[place], *lanes = first_lanes + place * step;
        if (place + 3 < tiling->area && members[place + 3] == members[place] + 3 &&
            members[place + 1] == members[place] + 1 && members[place + 2] == members[place] + 2) {
            move_four_by_four(packs, pixels, length, lanes, step);
            place += 3;
            continue;
        }
        for (ptrdiff_t i = 0; i < 4; i++) {
            if (packs) {
                lanes[i] = pixels[i * length];
            } else {
                pixels[i * length] = lanes[i];
                lanes[i] = 0;
            }
        }
    }
}

/* Moves one plane tile of the stack's planes from `first` up to `end`. */
SM_INLINE void move_planes(bool packs, const sm_tiling *tiling, int tile, int64_t first,
                           int64_t end, float *image, float *lane_image) {
    const bool is_unfolded = tiling->matrix->fold.lanes == 1;
    const int slices = tiling->layers, together = tiling->lane_group_layers;
    for (int64_t index = first; index < end; index++) {
        const int slice = (int)(index % slices);
        if (is_unfolded && index + 4 <= end && slice + 4 <= slices &&
            slice % together + 4 <= together) {
            move_four_slices(packs, tiling, tile, slice, (int)(index / slices), image, lane_image);
            index += 3;
        } else {
            move_plane_tile(packs, tiling, tile, index, image, lane_image);
        }
    }
}

static int64_t planes_of_stack(const sm_tiling *tiling) {
    return (int64_t)tiling->layers / tiling->matrix->fold.mirrors * tiling->matrix->shape.image[2];
}

/* Threads own the orbits of a plane tile in one image plane, so unpacking needs no atomics. The
 * tiles are dealt out in turn, fullest first, which gives each thread about the same. */
SM_INLINE void move_image(bool packs, const sm_tiling *tiling, float *image, float *lane_image) {
    enum { MOST_PLANES_AT_ONCE = 16 };
    int64_t planes = planes_of_stack(tiling), shares = sm_divide_up(planes, MOST_PLANES_AT_ONCE);
#pragma omp for schedule(static, 1) nowait
    for (int64_t item = 0; item < shares * tiling->plane_tiles; item++) {
        int64_t share = item % shares;
        move_planes(packs, tiling, tiling->fullest_first[item / shares], planes * share / shares,
                    planes * (share + 1) / shares, image, lane_image);
    }
}

void sm_pack(const sm_tiling *tiling, const float *image, float *lane_image) {
    move_image(true, tiling, (float *)image, lane_image);
}

void sm_unpack(const sm_tiling *tiling, float *lane_image, float *image) {
    move_image(false, tiling, image, lane_image);
}

void sm_unpack_tile(const sm_tiling *tiling, int plane_tile, float *lane_image, float *image) {
    move_planes(false, tiling, plane_tile, 0, planes_of_stack(tiling), image, lane_image);
}
