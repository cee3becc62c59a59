/* The vector is a run of samples along z. They share a bin, and fall on neighbouring rows, so a
 * permutation of two loads does the work of a gather. Where a run lands is found for a small block
 * of columns at once, with the columns as the vector. */
#define SM_SINGLE

#include "sysmat/cpu/helix/helix_job.h"
#include "sysmat/cpu/vector.h"
#include "sysmat/cpu/voxel_driven/backprojection.h"

#include <string.h>

enum { WIDE = 4, HIGH = SM_WIDTH / WIDE, RUNS = SM_VOXEL_DRIVEN_LAYERS / SM_WIDTH };
/* So many directions are applied to one block before the next, which finds their views in cache. */
enum { DIRECTIONS = 8 };

/* A row's weight falls to 0 over this share of the way from the detector's middle to its edge. */
#define TAPER 0.4f
/* Below this total weight, a direction fades out. */
#define LEAST_WEIGHT 1e-4f
/* No sample is taken to be nearer to the source's circle than this share of its radius. */
#define NEAREST 0.02f

/* How a block's columns stand to the views that look along one direction, from one side. */
typedef struct {
    index_vector bin_start; /* in floats, of the bin before each */
    vector past_bin;        /* the share of the next bin */
    vector source_lift;     /* the source's height over that of the central ray's */
    vector rows_per_height, rows_per_sample;
    vector taper_per_height, taper_per_sample; /* a taper is as long as the weight takes to fall */
} bearing;

/* One direction's sums, over the views that share it. */
typedef struct {
    vector values[RUNS][SM_WIDTH], weights[RUNS][SM_WIDTH];
} direction_sums;

SM_INLINE vector all_of(float value) {
    return value - (vector){0};
}

SM_INLINE vector lane_numbers(void) {
    vector lanes = {0};
    for (int lane = 0; lane < SM_WIDTH; lane++)
        lanes[lane] = (float)lane;
    return lanes;
}

SM_INLINE vector clamped(vector values, float low, float high) {
    return sm_lesser(sm_greater(values, all_of(low)), all_of(high));
}

/* `sine` is that of the fan angle, and `beyond` how far past the axis the columns lie. */
SM_INLINE bearing bearing_of(const sm_helix_job *job, vector sine, vector beyond) {
    vector bin = clamped(sine * (float)job->bins_per_radius + (float)job->axis_bin, 0,
                         (float)(job->voxels.bins - 2));
    index_vector cell = __builtin_convertvector(bin, index_vector);
    vector square = sm_lesser(sine * sine, all_of(1 - NEAREST)), cosine = square;
    for (int lane = 0; lane < SM_WIDTH; lane++)
        cosine[lane] = __builtin_sqrtf(1 - square[lane]);
    /* The arcsine's series. */
    vector series = 15.0f / 336 + square * (105.0f / 3456 + square * (945.0f / 42240));
    vector angle = sine * (1 + square * (1.0f / 6 + square * (3.0f / 40 + square * series)));
    bearing out = {.bin_start = cell * (int)job->voxels.pitch,
                   .past_bin = bin - __builtin_convertvector(cell, vector),
                   .source_lift = angle * (float)job->lean,
                   .rows_per_height = 1 / sm_greater(cosine + beyond, all_of(NEAREST))};
    out.taper_per_height = out.rows_per_height * (float)(2 / (TAPER * (job->top - job->bottom)));
    if (job->is_flat)
        out.taper_per_height /= cosine;
    out.rows_per_sample = out.rows_per_height * (float)job->step[2];
    out.taper_per_sample = out.taper_per_height * (float)job->step[2];
    return out;
}

/* Where the lowest sample of each column's run lands. */
typedef struct {
    index_vector start; /* in floats, of the first row that is loaded */
    vector row;         /* from that one */
    vector last_row;    /* likewise */
    vector taper;       /* from the detector's middle */
} landing;

/* A run `is_wide` if it may span more rows than two vectors have. */
SM_INLINE void add_runs(bool is_wide, const float *view, ptrdiff_t pitch, const bearing *columns,
                        const landing *at, vector *values, vector *weights) {
    const vector lanes = lane_numbers(), zero = {0};
    SM_UNROLL(1)
    for (int column = 0; column < SM_WIDTH; column++) {
        const float *near = view + at->start[column], *far = near + pitch;
        const float past_bin = columns->past_bin[column];
        vector row = at->row[column] + lanes * columns->rows_per_sample[column];
        row = sm_lesser(sm_greater(row, zero), all_of(at->last_row[column]));
        index_vector cells = __builtin_convertvector(row, index_vector);
        vector below = zero, above = zero;
        if (is_wide) {
            for (int lane = 0; lane < SM_WIDTH; lane++) {
                int cell = cells[lane];
                below[lane] = near[cell] + past_bin * (far[cell] - near[cell]);
                above[lane] = near[cell + 1] + past_bin * (far[cell + 1] - near[cell + 1]);
            }
        } else {
            const vector *a = (const vector *)near, *b = (const vector *)far;
            vector low = a[0] + past_bin * (b[0] - a[0]), high = a[1] + past_bin * (b[1] - a[1]);
            below = sm_permute_pair(low, high, cells);
            above = sm_permute_pair(low, high, cells + 1);
        }
        vector value = below + (row - __builtin_convertvector(cells, vector)) * (above - below);
        vector taper = at->taper[column] + lanes * columns->taper_per_sample[column];
        vector inside = clamped(1 / TAPER - (vector)((index_vector)taper & INT32_MAX), 0, 1);
        vector weight = inside * inside * (3 - 2 * inside);
        values[column] += weight * value;
        weights[column] += weight;
    }
}

/* The tile's lowest sample is `height` above the source of the view's central ray. */
SM_INLINE void add_view(const sm_helix_job *job, int view, const bearing *columns, float height,
                        int runs, direction_sums *sums) {
    const sm_voxel_driven_job *voxels = &job->voxels;
    const float *filtered =
        voxels->filtered + (int64_t)(view - job->first_view) * voxels->bins * voxels->pitch;
    const float middle = (float)((job->top + job->bottom) / (TAPER * (job->top - job->bottom)));
    const float last_row = (float)(voxels->lines - 1);
    const bool is_wide = sm_is_any(columns->rows_per_sample > 1.99f);
    for (int run = 0; run < runs; run++) {
        vector up = height + (float)(run * SM_WIDTH) * (float)job->step[2] - columns->source_lift;
        landing at = {.taper = up * columns->taper_per_height - middle};
        vector top = at.taper + (SM_WIDTH - 1) * columns->taper_per_sample;
        if (!sm_is_any((at.taper < 1 / TAPER) & (top > -1 / TAPER)))
            continue;
        vector row = up * columns->rows_per_height + (float)job->level_row;
        index_vector first = __builtin_convertvector(clamped(row, 0, last_row), index_vector);
        at.start = columns->bin_start + first;
        at.row = row - __builtin_convertvector(first, vector);
        at.last_row = last_row - __builtin_convertvector(first, vector);
        if (is_wide)
            add_runs(true, filtered, voxels->pitch, columns, &at, sums->values[run],
                     sums->weights[run]);
        else
            add_runs(false, filtered, voxels->pitch, columns, &at, sums->values[run],
                     sums->weights[run]);
    }
}

/* What all blocks of a tile share. */
typedef struct {
    const sm_helix_job *job;
    double height;            /* of the lowest sample, above view 0's source */
    int first_view, end_view; /* that may see it */
    int runs;
} tile_span;

/* `sums` are zeros before and after. `totals` are [run][column]. */
SM_INLINE void add_direction(const tile_span *span, int direction, vector x, vector y,
                             direction_sums *sums, vector *totals) {
    const sm_helix_job *job = span->job;
    const float *normal = job->normals[direction];
    vector sine = x * normal[0] + y * normal[1], beyond = y * normal[0] - x * normal[1];
    const bearing sides[] = {bearing_of(job, sine, beyond), bearing_of(job, -sine, -beyond)};
    int half_turns = (span->first_view - direction + job->half_turn - 1) / job->half_turn;
    for (int view = direction + half_turns * job->half_turn; view < span->end_view;
         view += job->half_turn, half_turns++)
        add_view(job, view, &sides[half_turns % 2], (float)(span->height - view * job->climb),
                 span->runs, sums);
    for (int run = 0; run < span->runs; run++) {
        for (int column = 0; column < SM_WIDTH; column++) {
            vector *value = &sums->values[run][column], *weight = &sums->weights[run][column];
            totals[run * SM_WIDTH + column] += *value / sm_greater(*weight, all_of(LEAST_WEIGHT));
            *value = *weight = (vector){0};
        }
    }
}

static tile_span span_of(const sm_voxel_tile *tile) {
    const sm_helix_job *job = (const sm_helix_job *)tile->job;
    double height = job->first_sample[2] + tile->corner[2] * job->step[2] - job->source_height;
    double one = (height - job->highest) / job->climb;
    double other = (height + tile->size[2] * job->step[2] - job->lowest) / job->climb;
    double first = job->first_view, end = first + job->voxels.views;
    return (tile_span){.job = job,
                       .height = height,
                       .first_view = (int)fmin(fmax(fmin(one, other), first), end),
                       .end_view = (int)fmin(fmax(fmax(one, other) + 1, first), end),
                       .runs = (int)sm_divide_up(tile->size[2], SM_WIDTH)};
}

/* `totals` are those of the block at (x, y) in the tile. */
static void hand_over(const sm_voxel_tile *tile, int x, int y, const vector *totals) {
    const sm_voxel_driven_job *job = tile->job;
    const int *samples = job->samples;
    const float share = 1 / ((float)samples[0] * (float)samples[1] * (float)samples[2]);
    const int64_t plane = (int64_t)job->size[0] * job->size[1];
    int64_t places[SM_WIDTH];
    for (int column = 0; column < SM_WIDTH; column++) {
        int across = x + column % WIDE, down = y + column / WIDE;
        places[column] = (int64_t)((tile->corner[1] + down) / samples[1]) * job->size[0] +
                         (tile->corner[0] + across) / samples[0];
        if (across >= tile->size[0] || down >= tile->size[1])
            places[column] = -1;
    }
    for (int z = 0; z < tile->size[2]; z++) {
        float *out = job->image + (tile->corner[2] + z) / samples[2] * plane;
        for (int column = 0; column < SM_WIDTH; column++)
            if (places[column] >= 0)
                out[places[column]] += share * totals[z - z % SM_WIDTH + column][z % SM_WIDTH];
    }
}

void SM_VARIANT_OF(sm_backproject_helix_tile)(const sm_voxel_tile *tile) {
    const tile_span span = span_of(tile);
    const sm_helix_job *job = span.job;
    const int across = (int)sm_divide_up(tile->size[0], WIDE);
    const int blocks = across * (int)sm_divide_up(tile->size[1], HIGH);
    const ptrdiff_t block_vectors = (ptrdiff_t)span.runs * SM_WIDTH;
    vector *totals = (vector *)tile->sums, right = {0}, down = {0};
    memset(totals, 0, (size_t)(blocks * block_vectors) * sizeof(vector));
    for (int lane = 0; lane < SM_WIDTH; lane++) {
        int line = lane / WIDE;
        right[lane] = (float)(lane % WIDE * job->step[0]);
        down[lane] = (float)(line * job->step[1]);
    }
    _Alignas(64) direction_sums sums = {0};
    for (int first = 0; first < job->half_turn; first += DIRECTIONS) {
        const int end = SM_MIN(first + DIRECTIONS, job->half_turn);
        for (int block = 0; block < blocks; block++) {
            int column = tile->corner[0] + block % across * WIDE;
            int line = tile->corner[1] + block / across * HIGH;
            vector x = right + (float)(job->first_sample[0] + column * job->step[0]);
            vector y = down + (float)(job->first_sample[1] + line * job->step[1]);
            for (int direction = first; direction < end; direction++)
                add_direction(&span, direction, x, y, &sums, totals + block * block_vectors);
        }
    }
    for (int block = 0; block < blocks; block++)
        hand_over(tile, block % across * WIDE, block / across * HIGH,
                  totals + block * block_vectors);
}
