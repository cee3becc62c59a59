#include "sysmat/cpu/scatter/coarse_volume.h"

#include <string.h>

/* No axis gets more voxels, however small the body is. */
enum { MOST_VOXELS = 160 };
/* Planes and rings are taken so many at a time, which every processor's vectors hold. */
enum { GROUP = 4 };
_Static_assert(SM_MOST_SCATTER_RINGS % GROUP == 0 && MOST_VOXELS % GROUP == 0, "whole groups");
typedef float group __attribute__((vector_size(GROUP * sizeof(float))));
typedef int index_group __attribute__((vector_size(GROUP * sizeof(int))));

/* The length that cell `index` of an axis shares with [low, high), and its middle. All in cells. */
static double overlap(int index, double low, double high, double *middle) {
    const double from = sm_most(index, low), to = sm_least(index + 1, high);
    *middle = (from + to) / 2;
    return sm_most(to - from, 0);
}

static void average_voxel(const sm_shape *shape, const float *image, double scale, const int *at,
                          sm_coarse_volume *self) {
    double low[3], high[3], volume = 1;
    int end[3];
    for (int axis = 0; axis < 3; axis++) {
        const double ratio = (double)shape->image[axis] / self->size[axis];
        low[axis] = at[axis] * ratio;
        high[axis] = low[axis] + ratio;
        end[axis] = SM_MIN((int)ceil(high[axis]), shape->image[axis]);
        volume *= ratio;
    }
    double mass = 0, moments[3] = {0}, middle[3];
    for (int z = (int)low[2]; z < end[2]; z++) {
        const double depth = overlap(z, low[2], high[2], &middle[2]);
        for (int y = (int)low[1]; y < end[1]; y++) {
            const double area = depth * overlap(y, low[1], high[1], &middle[1]);
            const float *row =
                image + z * sm_plane(shape) + (int64_t)(shape->image[1] - 1 - y) * shape->image[0];
            for (int x = (int)low[0]; x < end[0]; x++) {
                if (!(row[x] > 0))
                    continue;
                const double share = row[x] * area * overlap(x, low[0], high[0], &middle[0]);
                mass += share;
                for (int axis = 0; axis < 3; axis++)
                    moments[axis] += share * middle[axis];
            }
        }
    }
    const int64_t index = ((int64_t)at[1] * self->size[0] + at[0]) * self->size[2] + at[2];
    self->values[index] = (float)(scale * mass / volume);
    for (int axis = 0; mass > 0 && axis < 3; axis++)
        self->centroids[index][axis] =
            (float)(self->corner[axis] + moments[axis] / mass * shape->pixel[axis]);
}

/* Interpolation carries a voxel's value up to the centres of its neighbours. */
static void find_box(sm_coarse_volume *self) {
    int first[3] = {MOST_VOXELS, MOST_VOXELS, MOST_VOXELS}, last[3] = {-1, -1, -1};
    const float *value = self->values;
    int at[3];
    for (at[1] = 0; at[1] < self->size[1]; at[1]++) {
        for (at[0] = 0; at[0] < self->size[0]; at[0]++) {
            for (at[2] = 0; at[2] < self->size[2]; at[2]++) {
                if (*value++ == 0)
                    continue;
                for (int axis = 0; axis < 3; axis++) {
                    first[axis] = SM_MIN(first[axis], at[axis]);
                    last[axis] = SM_MAX(last[axis], at[axis]);
                }
            }
        }
    }
    for (int axis = 0; axis < 3; axis++) {
        const double from = fmax(first[axis] - 0.5, 0),
                     to = fmin(last[axis] + 1.5, self->size[axis]);
        self->low[axis] = self->corner[axis] + from * self->voxel[axis];
        self->high[axis] = self->corner[axis] + to * self->voxel[axis];
    }
}

bool sm_coarsen(sm_context *context, sm_pool *pool, const sm_shape *shape, const float *image,
                double scale, double side, sm_coarse_volume *out) {
    out->is_endless = false;
    for (int axis = 0; axis < 3; axis++) {
        const double length = shape->image[axis] * shape->pixel[axis];
        out->size[axis] =
            (int)sm_clamp(round(length / side), 1, SM_MIN(shape->image[axis], MOST_VOXELS));
        out->voxel[axis] = length / out->size[axis];
        out->corner[axis] = shape->offset[axis] - length / 2;
    }
    /* The last column is read in whole groups too. */
    out->values = sm_new(context, pool, sm_coarse_voxels(out) + GROUP, float);
    out->centroids = sm_allocate(context, pool, (size_t)sm_coarse_voxels(out), sizeof(float[3]));
    if (!out->values || !out->centroids)
        return false;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int column = 0; column < out->size[0] * out->size[1]; column++)
        for (int z = 0; z < out->size[2]; z++)
            average_voxel(shape, image, scale,
                          (int[]){column % out->size[0], column / out->size[0], z}, out);
    find_box(out);
    return true;
}

/* The two voxels around a place along one axis. The outermost ones hold up to the grid's face. */
typedef struct {
    int lower, upper;
    float fraction;
} neighbours;

/* `place` counts voxels from the first one's centre. */
static inline neighbours neighbours_of(float place, int size) {
    place = place > 0 ? place : 0;
    const int lower = SM_MIN((int)place, size - 1);
    return (neighbours){
        .lower = lower, .upper = SM_MIN(lower + 1, size - 1), .fraction = place - (float)lower};
}

/* Cuts the part of the legs that lies over the box into steps of about a voxel. */
static void lay_steps(const sm_coarse_volume *self, const float *point, const double *span,
                      sm_leg_samples *out) {
    double enter = 0, leave = 1, voxels = 0;
    for (int axis = 0; axis < 2; axis++) {
        /* A leg along one axis is either within the other's bounds throughout, or never. */
        const double run = span[axis] == 0 ? 1e-30 : span[axis];
        const double to_low = (self->low[axis] - point[axis]) / run;
        const double to_high = (self->high[axis] - point[axis]) / run;
        enter = sm_most(enter, run > 0 ? to_low : to_high);
        leave = sm_least(leave, run > 0 ? to_high : to_low);
        voxels = sm_most(voxels, fabs(run) / self->voxel[axis]);
    }
    out->start = enter;
    out->step = 0;
    out->steps = 0;
    if (leave <= enter)
        return;
    out->steps = (int)sm_least((leave - enter) * voxels + 1, SM_MOST_LEG_STEPS);
    out->step = (leave - enter) / out->steps;
}

static inline group load_group(const float *values) {
    group loaded;
    memcpy(&loaded, values, sizeof loaded);
    return loaded;
}

/* The values where a comparison holds, and 0 elsewhere. */
static inline group where(index_group holds, group values) {
    return (group)(holds & (index_group)values);
}

/* All planes' values at a place across the axis. Whatever follows the last plane is finite. */
static inline void interpolate_column(const sm_coarse_volume *self, float at_x, float at_y,
                                      float *column) {
    const int planes = self->size[2];
    const int64_t row = (int64_t)self->size[0] * planes;
    const neighbours x = neighbours_of(at_x, self->size[0]), y = neighbours_of(at_y, self->size[1]);
    const float *near = self->values + y.lower * row, *far = self->values + y.upper * row;
    const int left = x.lower * planes, right = x.upper * planes;
    for (int z = 0; z < planes; z += GROUP) {
        group front = load_group(near + left + z), back = load_group(far + left + z);
        front += x.fraction * (load_group(near + right + z) - front);
        back += x.fraction * (load_group(far + right + z) - back);
        front += y.fraction * (back - front);
        memcpy(column + z, &front, sizeof front);
    }
    column[planes] = 0;
}

/* `heights` count planes from the first one's centre, up to `last`. */
static inline group interpolate_heights(const float *column, group heights, float last) {
    group place = where(heights > 0, heights);
    place = where(place < last, place) + where(place >= last, (group){last, last, last, last});
    const index_group at = __builtin_convertvector(place, index_group);
    const group lower = {column[at[0]], column[at[1]], column[at[2]], column[at[3]]};
    const float *next = column + 1;
    const group upper = {next[at[0]], next[at[1]], next[at[2]], next[at[3]]};
    return lower + (place - __builtin_convertvector(at, group)) * (upper - lower);
}

void sm_sample_legs(const sm_coarse_volume *self, const float *point, const double *detector,
                    const float *heights, int rings, sm_leg_samples *out) {
    const double span[] = {detector[0] - point[0], detector[1] - point[1]};
    lay_steps(self, point, span, out);

    /* From here on, lengths are in voxels. */
    float from[3], across[2];
    for (int axis = 0; axis < 3; axis++)
        from[axis] = (float)((point[axis] - self->corner[axis]) / self->voxel[axis] - 0.5);
    for (int axis = 0; axis < 2; axis++)
        across[axis] = (float)(span[axis] / self->voxel[axis]);

    const int steps = out->steps;
    float shares[SM_MOST_LEG_STEPS], columns[SM_MOST_LEG_STEPS * (MOST_VOXELS + GROUP)];
    const int64_t stride = self->size[2] + GROUP;
    for (int step = 0; step < steps; step++) {
        const float share = shares[step] = (float)(out->start + (step + 0.5) * out->step);
        interpolate_column(self, from[0] + share * across[0], from[1] + share * across[1],
                           columns + step * stride);
    }

    const float last = (float)(self->size[2] - 1), margin = self->is_endless ? INFINITY : 0.5f;
    for (int ring = 0; ring < rings; ring += GROUP) {
        const group rises = (load_group(heights + ring) - point[2]) / (float)self->voxel[2];
        group sums = {0};
        for (int step = 0; step < steps; step++) {
            const group z = from[2] + shares[step] * rises;
            const group means = where((z >= -margin) & (z <= last + margin),
                                      interpolate_heights(columns + step * stride, z, last));
            memcpy(&out->means[step][ring], &means, sizeof means);
            sums += means;
        }
        memcpy(&out->sums[ring], &sums, sizeof sums);
    }
}
