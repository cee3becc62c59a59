/* The vector is a small block of samples. It falls on a few neighbouring bins, so a permutation of
 * one load does the work of a gather, and the same one serves every slice or detector row.
 * Permuting 8 floats is slow, so but for AVX-512 the slices of a stack are the vector. */
#ifndef __AVX512F__
#define SM_PACK 8 /* the bins that a block may fall on */
#endif
#define SM_SINGLE

#include "sysmat/cpu/vector.h"
#include "sysmat/cpu/voxel_driven/backprojection.h"

#include <string.h>
#include <tgmath.h>

enum {
    WIDE = 4,
    HIGH = SM_WIDTH / WIDE,
    MOST_BLOCKS = SM_VOXEL_DRIVEN_EDGE * SM_VOXEL_DRIVEN_EDGE / SM_WIDTH
};
enum { STACK_VIEWS = 16, VOLUME_VIEWS = 4, STARTS_APART = MOST_BLOCKS + 16 };
enum { MOST_SUMS = SM_REGISTERS / 2 };

enum { PARALLEL, FLAT, CURVED };

/* Of a tile's blocks, from the image's centre. */
typedef struct {
    int count, across;
    float x[MOST_BLOCKS], y[MOST_BLOCKS], z;
} blocks;

/* How a block reads a line. */
typedef struct {
    index_vector cells;
    vector near, far, row;
} reading;

SM_INLINE void find_starts(int kind, const sm_voxel_driven_job *job,
                           const sm_projection_matrix *projection, const blocks *all, int *starts) {
    const sm_projection_matrix own = *projection;
    const int bins = job->bins, count = all->count;
    SM_INDEPENDENT
    for (int i = 0; i < count; i++)
        starts[i] =
            (int)(sm_landing_of(&own, kind, kind == CURVED, bins, all->x[i], all->y[i], all->z)
                      .bin +
                  (0.5f * SM_PACK + 1 + own.tail)) -
            SM_PACK;
}

SM_INLINE reading reading_of(int kind, const sm_projection_matrix *projection, int bins,
                             const vector *x, const vector *y, float z, int start) {
    float places[SM_WIDTH], weights[SM_WIDTH], rows[SM_WIDTH];
    SM_INDEPENDENT
    SM_UNROLL(1)
    for (int lane = 0; lane < SM_WIDTH; lane++) {
        sm_landing spot = sm_landing_of(projection, kind, kind == CURVED, bins,
                                        ((const float *)x)[lane], ((const float *)y)[lane], z);
        places[lane] = spot.bin - ((float)start - projection->tail);
        weights[lane] = spot.weight;
        rows[lane] = spot.row;
    }
    vector place = *(vector *)places, weight = kind ? *(vector *)weights : 1 - (vector){0};
    reading out = {__builtin_convertvector(place, index_vector), .row = *(vector *)rows};
    out.far = weight * (place - __builtin_convertvector(out.cells, vector));
    out.near = weight - out.far;
    return out;
}

/* A block `is_wide` if it may span more bins than a pack has. */
SM_INLINE vector add_line(bool is_wide, vector sum, const reading *how, const float *line) {
    if (!is_wide) {
        sm_pack window = sm_load_pack(line, 0);
        SM_KEEP_IN_REGISTER(window.parts[0]);
        return sum + how->near * sm_permute_pack(window, how->cells) +
               how->far * sm_permute_pack(window, how->cells + 1);
    }
    for (int lane = 0; lane < SM_WIDTH; lane++)
        sum[lane] +=
            how->near[lane] * line[how->cells[lane]] + how->far[lane] * line[how->cells[lane] + 1];
    return sum;
}

/* One block, and a batch of views. */
typedef struct {
    const sm_voxel_tile *tile;
    vector x, y;
    float z;
    int first_view, views;
    const int *starts; /* STARTS_APART apart, which puts them in different cache sets */
    vector *sums;      /* [layer] */
} visit;

SM_INLINE const float *line_of(const sm_voxel_driven_job *job, int view, int line) {
    return job->filtered + ((int64_t)view * job->lines + line) * job->pitch +
           SM_VOXEL_DRIVEN_MARGIN;
}

SM_INLINE int start_of(bool is_wide, const visit *at, ptrdiff_t view) {
    return is_wide ? -1 : at->starts[view * STARTS_APART];
}

SM_INLINE void add_slices(int kind, bool is_wide, int count, const visit *at, int first) {
    const sm_voxel_driven_job *job = at->tile->job;
    vector sums[8];
    for (int i = 0; i < count; i++)
        sums[i] = at->sums[first + i];
    const float *lines = line_of(job, at->first_view, at->tile->corner[2] + first);
    for (ptrdiff_t view = 0; view < at->views; view++, lines += job->lines * job->pitch) {
        int start = start_of(is_wide, at, view);
        reading how = reading_of(kind, job->projections + at->first_view + view, job->bins, &at->x,
                                 &at->y, 0, start);
        SM_UNROLL(8)
        for (int i = 0; i < count; i++)
            sums[i] = add_line(is_wide, sums[i], &how, lines + start + i * job->pitch);
    }
    for (int i = 0; i < count; i++)
        at->sums[first + i] = sums[i];
}

SM_INLINE void add_stack(int kind, bool is_wide, const visit *at) {
    int count = at->tile->size[2], done = 0;
    for (; !is_wide && count - done >= 8; done += 8)
        add_slices(kind, false, 8, at, done);
    for (; !is_wide && count - done >= 3; done += 3)
        add_slices(kind, false, 3, at, done);
    for (; done < count; done++)
        add_slices(kind, is_wide, 1, at, done);
}

/* So many of a block's samples, from `first` on, with `n` vectors each. */
SM_INLINE void add_samples(int samples, int n, const visit *at, const reading *readings,
                           int first) {
    const int64_t pitch = at->tile->job->pitch;
    vector sums[MOST_SUMS], *kept = at->sums + (ptrdiff_t)first * n;
    SM_UNROLL(16)
    for (int i = 0; i < samples * n; i++)
        sums[i] = kept[i];
    const float *line =
        at->tile->turned + (at->first_view * pitch + SM_VOXEL_DRIVEN_MARGIN) * n * SM_WIDTH;
    for (const reading *how = readings; how < readings + at->views;
         how++, line += pitch * n * SM_WIDTH) {
        SM_UNROLL(16)
        for (int i = 0; i < samples * n; i++) {
            int lane = first + i / n;
            const float *slices = line + how->cells[lane];
            SM_KEEP_ADDRESS(slices);
            const vector *bin = (const vector *)slices + i % n;
            sums[i] = sums[i] + how->near[lane] * bin[0] + how->far[lane] * bin[n];
        }
    }
    SM_UNROLL(16)
    for (int i = 0; i < samples * n; i++)
        kept[i] = sums[i];
}

/* As many samples at a time as have their sums in registers. */
SM_INLINE void add_block(int n, const visit *at, const reading *readings) {
    const int samples = SM_MIN(MOST_SUMS / n, SM_WIDTH);
    for (int first = 0; first < SM_WIDTH; first += samples)
        add_samples(samples, n, at, readings, first);
}

/* The readings are long chains of steps. All come first, so that the sums do not wait for them. */
SM_INLINE void add_turned(int kind, bool is_wide, const visit *at) {
    const sm_voxel_driven_job *job = at->tile->job;
    reading readings[STACK_VIEWS];
    for (int view = 0; view < at->views; view++) {
        int start = start_of(is_wide, at, view);
        reading how = reading_of(kind, job->projections + at->first_view + view, job->bins, &at->x,
                                 &at->y, 0, start);
        readings[view].cells = (how.cells + start) * at->tile->turned_slices;
        readings[view].near = how.near;
        readings[view].far = how.far;
    }
    const int slices = at->tile->turned_slices;
    if (slices == SM_WIDTH)
        add_block(1, at, readings);
    else if (SM_WIDTH > 4 || slices == 2 * SM_WIDTH)
        add_block(2, at, readings);
    else if (slices == 3 * SM_WIDTH)
        add_block(3, at, readings);
    else
        add_block(4, at, readings);
}

SM_INLINE float least_lane(vector values) {
    index_vector lanes;
    for (int lane = 0; lane < SM_WIDTH; lane++)
        lanes[lane] = lane;
    SM_UNROLL(4)
    for (int half = SM_WIDTH / 2; half > 0; half /= 2)
        values = sm_lesser(values, sm_permute(values, lanes ^ half));
    return values[0];
}

/* Each lane lies among the `spans` + 1 rows from its layer's lowest. */
SM_INLINE void add_layers(int spans, int count, const vector *rows, const int *lowest,
                          const float *floors, vector row, vector rise, vector *sums) {
    const vector zero = {0}, one = 1 - zero;
    for (int z = 0; z < count; z++, row += rise) {
        const vector *from = rows + lowest[z];
        vector above = row - floors[z], sum = sums[z] + from[0];
        for (int k = 0; k < spans; k++, above -= 1)
            sum += sm_lesser(sm_greater(above, zero), one) * (from[k + 1] - from[k]);
        sums[z] = sum;
    }
}

/* First each detector row is read at the block's bins, and then each layer reads among those. */
SM_INLINE void add_volume(int kind, bool is_wide, const visit *at, int view) {
    const sm_voxel_driven_job *job = at->tile->job;
    const sm_projection_matrix *projection = job->projections + at->first_view + view;
    int count = at->tile->size[2], start = start_of(is_wide, at, view);
    float steps = (float)SM_MAX(count - 1, 1), all = (float)job->lines;
    reading how = reading_of(kind, projection, job->bins, &at->x, &at->y, at->z, start);
    vector top =
        reading_of(kind, projection, job->bins, &at->x, &at->y, at->z + (float)(count - 1), start)
            .row;
    float low = least_lane(how.row), top_low = least_lane(top), high = -least_lane(-how.row),
          top_high = -least_lane(-top), slope = (top_low - low) / steps;
    if (!(sm_most(high, top_high) > -1 && sm_least(low, top_low) < all))
        return;
    int spans = (int)sm_least(sm_most(high - low, top_high - top_low), all - 1) + 2,
        lowest[SM_VOXEL_DRIVEN_LAYERS];
    float floors[SM_VOXEL_DRIVEN_LAYERS];
    SM_UNROLL(1)
    for (int z = 0; z < SM_VOXEL_DRIVEN_LAYERS; z++) {
        lowest[z] = (int)(sm_clamp(low + (float)z * slope, -1, all) + 1) - 1;
        floors[z] = (float)lowest[z];
    }
    vector *rows = (vector *)at->tile->rows + 1, rise = (top - how.row) * (1 / steps);
    int row = SM_MIN(lowest[0], lowest[count - 1]),
        end = SM_MAX(lowest[0], lowest[count - 1]) + spans + 1;
    rows[-1] = (vector){0};
    row = SM_MAX(row, 0);
    const float *line = line_of(job, at->first_view + view, row) + start;
    const int64_t pitch = job->pitch;
    for (int filled = SM_MIN(end, job->lines); row < filled; row++, line += pitch)
        rows[row] = add_line(is_wide, (vector){0}, &how, line);
    for (; row < end; row++)
        rows[row] = (vector){0};
    if (spans == 2)
        add_layers(2, count, rows, lowest, floors, how.row, rise, at->sums);
    else
        add_layers(spans, count, rows, lowest, floors, how.row, rise, at->sums);
}

static ptrdiff_t block_vectors(const sm_voxel_tile *tile) {
    return tile->turned ? tile->turned_slices : tile->size[2];
}

SM_INLINE void add_batch(int kind, bool is_wide, const blocks *all, visit at) {
    const sm_voxel_tile *tile = at.tile;
    const sm_voxel_driven_job *job = tile->job;
    int starts[STACK_VIEWS][STARTS_APART];
    vector across, down;
    for (int lane = 0; lane < SM_WIDTH; lane++) {
        across[lane] = sm_cell_centre(lane % WIDE, WIDE);
        down[lane] = sm_cell_centre(lane / WIDE, HIGH);
    }
    for (int view = 0; !is_wide && view < at.views; view++)
        find_starts(kind, job, job->projections + at.first_view + view, all, starts[view]);
    for (int block = 0; block < all->count; block++) {
        at.x = all->x[block] + across;
        at.y = all->y[block] + down;
        at.starts = &starts[0][0] + block;
        at.sums = (vector *)tile->sums + block * block_vectors(tile);
        if (SM_PACK == 8 && tile->turned)
            add_turned(kind, is_wide, &at);
        else if (!job->is_volume)
            add_stack(kind, is_wide, &at);
        for (int view = 0; job->is_volume && view < at.views; view++)
            add_volume(kind, is_wide, &at, view);
    }
}

/* Samples part the most where they are nearest to the source. */
static bool may_be_wide(const sm_projection_matrix *projection, const blocks *all) {
    const float *x = all->x, *y = all->y, *depth = projection->depth;
    int last = all->count - 1;
    float nearest =
        sm_affine_at(depth, (x[0] + x[last]) / 2, (y[0] + y[last]) / 2, all->z) -
        (fabs(depth[0]) * (x[last] - x[0] + WIDE) + fabs(depth[1]) * (y[last] - y[0] + HIGH)) / 2;
    return !(projection->spread * hypot(WIDE - 1.0f, HIGH - 1.0f) < (SM_PACK - 2.1f) * nearest);
}

static void add_views(const sm_voxel_tile *tile, const blocks *all) {
    const sm_voxel_driven_job *job = tile->job;
    const int batch = job->is_volume ? VOLUME_VIEWS : STACK_VIEWS;
    for (visit at = {tile, .z = all->z}; at.first_view < job->views; at.first_view += batch) {
        at.views = SM_MIN(batch, job->views - at.first_view);
        bool is_wide = false, is_curved = job->projections->pitch > 0;
        for (int view = 0; view < at.views; view++)
            is_wide |= may_be_wide(job->projections + at.first_view + view, all);
        if (is_wide)
            is_curved ? add_batch(CURVED, true, all, at) : add_batch(FLAT, true, all, at);
        else if (job->diverges)
            is_curved ? add_batch(CURVED, false, all, at) : add_batch(FLAT, false, all, at);
        else
            add_batch(PARALLEL, false, all, at);
    }
}

static void hand_over(const sm_voxel_tile *tile, int across) {
    const sm_voxel_driven_job *job = tile->job;
    const int *size = tile->size, *samples = job->samples;
    float share = 1 / ((float)samples[0] * (float)samples[1] * (float)samples[2]);
    const ptrdiff_t block = block_vectors(tile) * SM_WIDTH, z_step = tile->turned ? 1 : SM_WIDTH,
                    lane_step = tile->turned ? tile->turned_slices : 1;
    int columns[SM_VOXEL_DRIVEN_EDGE];
    for (int x = 0; x < size[0]; x++)
        columns[x] = (tile->corner[0] + x) / samples[0];
    for (int z = 0; z < size[2]; z++) {
        for (int y = 0; y < size[1]; y++) {
            float *out =
                job->image + ((int64_t)((tile->corner[2] + z) / samples[2]) * job->size[1] +
                              (tile->corner[1] + y) / samples[1]) *
                                 job->size[0];
            const float *in =
                tile->sums + y / HIGH * block * across + z * z_step + y % HIGH * lane_step * WIDE;
            for (int x = 0; x < size[0]; x++)
                out[columns[x]] += share * in[x / WIDE * block + x % WIDE * lane_step];
        }
    }
}

void SM_VARIANT_OF(sm_backproject_tile)(const sm_voxel_tile *tile) {
    const sm_voxel_driven_job *job = tile->job;
    float corner[3];
    for (int axis = 0; axis < 3; axis++)
        corner[axis] = sm_cell_centre(tile->corner[axis], job->size[axis] * job->samples[axis]);
    blocks all = {.across = (int)sm_divide_up(tile->size[0], WIDE),
                  .z = job->is_volume ? corner[2] : 0};
    for (int y = 0; y < tile->size[1]; y += HIGH) {
        for (int x = 0; x < tile->size[0]; x += WIDE, all.count++) {
            all.x[all.count] = corner[0] + (float)x + 0.5f * (WIDE - 1);
            all.y[all.count] = corner[1] + (float)y + 0.5f * (HIGH - 1);
        }
    }
    memset(tile->sums, 0, (size_t)(all.count * block_vectors(tile)) * sizeof(vector));
    add_views(tile, &all);
    hand_over(tile, all.across);
}
