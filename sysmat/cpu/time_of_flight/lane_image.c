#include "sysmat/cpu/time_of_flight/lane_image.h"

#include "sysmat/base/array.h"
#include "sysmat/base/fours.h"
#include "sysmat/cpu/time_of_flight/segment.h"

#include <string.h>

/* Smaller tiles cut rows into shorter pieces, and larger ones leave threads idle. */
enum { TILES = 160, LEAST_EDGE = 4 };
enum { PIXELS_AT_ONCE = 32 };

/* Lists an orbit's pixels, each once. Returns how many, or 0 if `first` is not its first. */
static int list_orbit(const sm_matrix *matrix, int32_t first, int32_t *pixels) {
    int count = 0;
    for (int i = 0; i < matrix->fold.order; i++) {
        int32_t pixel = sm_move_pixel(&matrix->shape, matrix->fold.elements[i], first);
        if (pixel < first)
            return 0;
        bool is_new = true;
        for (int earlier = 0; earlier < count; earlier++)
            is_new &= pixels[earlier] != pixel;
        if (is_new)
            pixels[count++] = pixel;
    }
    return count;
}

bool sm_open_tof_image(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                       sm_tof_image *self) {
    const sm_shape *shape = &matrix->shape;
    const sm_fold *fold = &matrix->fold;
    const int64_t area = sm_plane(shape), planes = sm_fold_planes(fold, shape);
    const int64_t period = SM_MAX(fold->shift_planes, 1), each = sm_divide_up(planes, period);
    *self = (sm_tof_image){.matrix = matrix,
                           .pitch = (period * each - 1) * fold->lanes + SM_TOF_LANES,
                           .edge = SM_MAX((int)round(sqrt((double)area / TILES)), LEAST_EDGE)};
    self->across = (int)sm_divide_up(shape->image[0], self->edge);
    self->tiles = self->across * (int)sm_divide_up(shape->image[1], self->edge);
    sm_require_memory(context, 8.0 * (double)area * (double)self->pitch,
                      "a pair of images in lanes");
    self->plane_places = sm_new(context, pool, planes, int64_t);
    self->tile_of = sm_new(context, pool, area, int32_t);
    self->orbits = sm_new(context, pool, area, int32_t);
    self->image = sm_new(context, pool, area * self->pitch, float);
    self->back = sm_new(context, pool, area * self->pitch, float);
    self->columns = sm_new(context, pool, sm_columns(shape), float);
    if (!sm_ok(context))
        return false;
    for (int64_t plane = 0; plane < planes; plane++)
        self->plane_places[plane] = (plane % period * each + plane / period) * fold->lanes;
    for (int32_t pixel = 0; pixel < area; pixel++) {
        int32_t row = pixel / shape->image[0], column = pixel % shape->image[0];
        int32_t members[SM_SYMMETRIES];
        self->tile_of[pixel] = row / self->edge * self->across + column / self->edge;
        if (list_orbit(matrix, pixel, members) > 0)
            self->orbits[self->orbit_count++] = pixel;
    }
    return true;
}

void sm_clear_tof_tile(const sm_tof_image *self, int tile) {
    const int *size = self->matrix->shape.image;
    const int left = tile % self->across * self->edge, top = tile / self->across * self->edge;
    const size_t floats = (size_t)(SM_MIN(self->edge, size[0] - left) * self->pitch);
    for (int64_t row = top; row < SM_MIN(top + self->edge, size[1]); row++)
        memset(self->back + (row * size[0] + left) * self->pitch, 0, floats * sizeof(float));
}

/* Moves four columns, from plane z on, to or from four lanes of four planes. `places` and
 * `mirrored` say where those lanes are in each plane; the second may be NULL. */
SM_INLINE void move_four(bool is_back, float *const *columns, int z, const int64_t *places,
                         const int64_t *mirrored, float *lanes, float *mirror_lanes) {
    sm_four values[4];
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        values[i] = *(sm_four *)(is_back ? lanes + places[z + i] : columns[i] + z);
        if (is_back && mirrored)
            values[i] += *(sm_four *)(mirror_lanes + mirrored[-z - i]);
    }
    sm_transpose_fours(values);
#pragma GCC unroll 4
    for (int i = 0; i < 4; i++) {
        if (is_back) {
            *(sm_four *)(columns[i] + z) += values[i];
            continue;
        }
        *(sm_four *)(lanes + places[z + i]) = values[i];
        if (mirrored)
            *(sm_four *)(mirror_lanes + mirrored[-z - i]) = values[i];
    }
}

/* Fills a pixel's lanes from the columns of its orbit, or adds them to those columns. */
SM_INLINE void move_pixel(const sm_tof_image *self, bool is_back, int32_t pixel) {
    const sm_shape *shape = &self->matrix->shape;
    const sm_fold *fold = &self->matrix->fold;
    const int depth = shape->image[2], order = fold->order;
    const int64_t *places = self->plane_places + fold->padding;
    const int64_t *mirrored = fold->mirrors > 1 ? places + depth - 1 : NULL;
    float *lanes = (is_back ? self->back : self->image) + pixel * self->pitch;
    float *columns[SM_SYMMETRIES] = {0};
    for (int i = 0; i < order; i++)
        columns[i] =
            self->columns + (int64_t)sm_move_pixel(shape, fold->elements[i], pixel) * depth;
    int z = 0;
    for (; order % 4 == 0 && z + 4 <= depth; z += 4)
        for (int i = 0; i < order; i += 4)
            move_four(is_back, columns + i, z, places, mirrored, lanes + i, lanes + order + i);
    for (; z < depth; z++) {
        for (int i = 0; i < order; i++) {
            if (is_back) {
                columns[i][z] += lanes[places[z] + i];
                if (mirrored)
                    columns[i][z] += lanes[mirrored[-z] + order + i];
                continue;
            }
            lanes[places[z] + i] = columns[i][z];
            if (mirrored)
                lanes[mirrored[-z] + order + i] = columns[i][z];
        }
    }
}

void sm_spread_tof_image(const sm_tof_image *self, const bool *is_met, const float *from) {
    const int64_t area = sm_plane(&self->matrix->shape), depth = self->matrix->shape.image[2];
#pragma omp for schedule(static)
    for (int64_t first = 0; first < area; first += PIXELS_AT_ONCE)
        sm_transpose(depth, SM_MIN(PIXELS_AT_ONCE, area - first), from + first, area,
                     self->columns + first * depth, depth);
#pragma omp for schedule(dynamic, PIXELS_AT_ONCE)
    for (int32_t pixel = 0; pixel < area; pixel++)
        if (is_met[self->tile_of[pixel]])
            move_pixel(self, false, pixel);
}

void sm_gather_tof_image(const sm_tof_image *self, const bool *is_met, float *to) {
    const int64_t area = sm_plane(&self->matrix->shape), depth = self->matrix->shape.image[2];
    /* An orbit's pixels share their columns, so one thread takes them all. */
#pragma omp for schedule(dynamic, PIXELS_AT_ONCE / 4)
    for (int orbit = 0; orbit < self->orbit_count; orbit++) {
        int32_t pixels[SM_SYMMETRIES];
        int count = list_orbit(self->matrix, self->orbits[orbit], pixels);
        for (int i = 0; i < count; i++)
            memset(self->columns + pixels[i] * depth, 0, (size_t)depth * sizeof(float));
        for (int i = 0; i < count; i++)
            if (is_met[self->tile_of[pixels[i]]])
                move_pixel(self, true, pixels[i]);
    }
#pragma omp for schedule(static) nowait
    for (int64_t first = 0; first < area; first += PIXELS_AT_ONCE)
        sm_transpose(SM_MIN(PIXELS_AT_ONCE, area - first), depth, self->columns + first * depth,
                     depth, to + first, area);
}
