#include "gpu/tile_pack.h"

#include "gpu/tile_gangs.h"
#include "sysmat/base/random.h"

#include <float.h>
#include <string.h>

/* Gangs are chosen from among at most so many row segments, which is a thread's task. */
enum { MOST_CANDIDATES = 1 << 16 };
/* A shorter job would spend more on its tile than on its weights. */
enum { LEAST_JOB_STEPS = 32 };

typedef struct {
    sm_context *context;
    sm_pool pool;
    const sm_tile_packer *how;
    sm_device_batch *device_batch;
    sm_device_row *rows;
    sm_device_segment *segments;
    sm_device_gang *gangs;
    int32_t gang_count;
} packer;

/* A place's bank is x + w y + w^2 z, in the field of four elements. Four places in a line along an
 * axis or a diagonal so lie in four banks, and a ray has about as many weights in each. */
void sm_choose_cells(sm_tile_packer *self, int width) {
    static const int times_w[] = {0, 2, 3, 1};
    int depth = self->tiling.depth;
    for (int place = 0; place < SM_MOST_TILE_PLACES; place++) {
        int first = (place - place % SM_CELL_BANKS) / depth, x = first % width, y = first / width;
        self->cells[place] = place ^ times_w[x % 4] ^ times_w[times_w[y % 4]];
    }
}

/* What a row's weights are whole multiples of, if they are 16-bit. */
static float unit_of(const float *weights, int32_t length) {
    float largest = 0;
    for (int32_t i = 0; i < length; i++)
        largest = SM_MAX(largest, fabsf(weights[i]));
    return SM_MAX(largest / INT16_MAX, FLT_MIN);
}

static sm_device_row describe_row(const sm_fold *fold, int32_t stored) {
    sm_device_row row = {.stored = stored, .reach = 2 * sm_fold_shifts(fold, stored), .unit = 1};
    for (int lane = fold->order; lane < fold->lanes; lane++)
        row.reach |= sm_fold_target(fold, stored, lane, 0) >= 0;
    return row;
}

/* A block's rows by reach, in the low halves, so that neighbouring threads of the rule take part
 * in the same lane groups. NULL after an error. */
static const uint64_t *order_rows(const packer *self, int32_t first_stored, int32_t count,
                                  sm_buffer *room) {
    uint64_t *keys = sm_reserve(self->context, room, 2 * (int64_t)count, uint64_t);
    if (!keys)
        return NULL;
    for (int32_t row = 0; row < count; row++) {
        int reach = describe_row(&self->how->tiling.matrix->fold, first_stored + row).reach;
        keys[row] = (uint64_t)reach << 32 | (uint32_t)row;
    }
    return sm_sort_keys(keys, keys + count, count);
}

/* Orders each row's weights by tile and sector, and appends its row segments to `list`. */
static int64_t cut_block(const packer *self, const sm_sparse *rows, int32_t first_stored,
                         int32_t first_row, sm_buffer *list) {
    const sm_tiling *tiling = &self->how->tiling;
    int32_t area = (int32_t)sm_plane(&tiling->matrix->shape);
    sm_buffer room = {0}, order_room = {0};
    const uint64_t *order = order_rows(self, first_stored, rows->lists, &order_room);
    int64_t count = 0;
    for (int32_t turn = 0; order && turn < rows->lists; turn++) {
        int32_t row = (int32_t)(uint32_t)order[turn];
        int32_t length = rows->starts[row + 1] - rows->starts[row],
                *cells = rows->indices + rows->starts[row];
        float *weights = rows->weights + rows->starts[row];
        sm_device_row *own = &self->rows[first_row + turn];
        *own = describe_row(&tiling->matrix->fold, first_stored + row);
        if (self->how->is_narrow)
            own->unit = unit_of(weights, length);
        uint64_t *keys = sm_reserve(self->context, &room, 3 * (int64_t)length, uint64_t);
        sm_device_segment *out = sm_reserve(self->context, list, count + length, sm_device_segment);
        if (!out)
            break;
        int32_t *old_cells = (int32_t *)(keys + 2 * (int64_t)length);
        float *old_weights = memcpy(old_cells + length, weights, (size_t)length * sizeof(float));
        for (int32_t i = 0; i < length; i++) {
            sm_spot plane = tiling->plane_spots[cells[i] / area],
                    pixel = tiling->pixel_spots[cells[i] % area];
            keys[i] = (uint64_t)(plane.key + pixel.key) << 32 | (uint32_t)i;
            old_cells[i] = self->how->cells[plane.place + pixel.place];
        }
        const uint64_t *sorted = sm_sort_keys(keys, keys + length, length);
        for (int32_t i = 0; i < length; i++) {
            cells[i] = old_cells[(uint32_t)sorted[i]];
            weights[i] = old_weights[(uint32_t)sorted[i]] / own->unit;
            if (i == 0 || sorted[i] >> 32 != sorted[i - 1] >> 32) {
                out[count++] = (sm_device_segment){.cells = cells + i,
                                                   .weights = weights + i,
                                                   .key = (uint32_t)(sorted[i] >> 32),
                                                   .row = first_row + turn,
                                                   .reach = (uint16_t)own->reach};
                own->first_part++; /* a count, until list_parts */
            }
            out[count - 1].length++;
        }
    }
    sm_buffer_free(&room);
    sm_buffer_free(&order_room);
    return count;
}

/* A tile's row segments go by falling quads, and then by falling reach. Equal ones are shuffled, as
 * neighbouring rays have many places in common. */
static uint32_t rank_in_tile(const sm_device_segment *segment, int64_t index) {
    enum { QUAD_BITS = 9, REACH_BITS = 12, SHUFFLE_BITS = 11 };
    uint32_t quads = (uint32_t)SM_MIN(sm_quads_of(segment), (1 << QUAD_BITS) - 1);
    uint32_t reach = (1U << REACH_BITS) - 1 - segment->reach;
    return (~quads << REACH_BITS | reach) << SHUFFLE_BITS |
           (uint32_t)(sm_scramble((uint64_t)index) % (1 << SHUFFLE_BITS));
}

static void list_segments(packer *self, sm_reader *readers) {
    const sm_block *stored = self->how->tiling.matrix->blocks;
    sm_device_batch *device_batch = self->device_batch;
    sm_pool scratch = {0};
    int32_t *first_rows = sm_new(self->context, &scratch, device_batch->block_count + 1, int32_t);
    int64_t *counts = sm_new(self->context, &scratch, device_batch->block_count, int64_t), all = 0;
    self->rows = sm_new(self->context, &self->pool, device_batch->rows + 1, sm_device_row);
    int32_t blocks = self->rows ? device_batch->block_count : 0;
    for (int32_t i = 0; i < blocks; i++)
        first_rows[i + 1] = first_rows[i] + stored[device_batch->blocks[i]].rows;
#pragma omp parallel for schedule(dynamic) reduction(+ : all) num_threads(sm_threads(self->context))
    for (int32_t i = 0; i < blocks; i++)
        all += counts[i] =
            cut_block(self, &readers[i].rows, stored[device_batch->blocks[i]].first_row,
                      first_rows[i], readers[i].scratch);
    sm_device_segment *plain = sm_new(self->context, &scratch, all, sm_device_segment),
                      *next = plain;
    uint64_t *keys = sm_new(self->context, &scratch, 2 * all, uint64_t);
    self->segments = sm_new(self->context, &self->pool, all, sm_device_segment);
    device_batch->row_segments = all = self->segments ? all : 0;
    for (int32_t i = 0; all && i < blocks; next += counts[i++])
        if (counts[i])
            memcpy(next, readers[i].scratch->bytes, (size_t)counts[i] * sizeof *next);
    for (int64_t i = 0; i < all; i++)
        keys[i] = (uint64_t)rank_in_tile(&plain[i], i) << 32 | (uint64_t)i;
    uint64_t *order = all ? sm_sort_keys(keys, keys + all, all) : NULL;
    for (int64_t i = 0; i < all; i++)
        order[i] = (uint64_t)(plain[(uint32_t)order[i]].key / 8) << 32 | (uint32_t)order[i];
    order = all ? sm_sort_keys(order, order == keys ? keys + all : keys, all) : NULL;
    for (int64_t i = 0; i < all; i++)
        self->segments[i] = plain[(uint32_t)order[i]];
    sm_pool_free(&scratch);
}

static int32_t tile_of(const packer *self, int32_t segment) {
    return (int32_t)(self->segments[segment].key / 8);
}

/* Some of a tile's row segments: every `stride`th from `first` on, so that all lengths are there.
 */
typedef struct {
    int32_t first, stride, count;
    int32_t start; /* of their gangs */
} candidate_list;

static int32_t list_candidates(const packer *self, candidate_list *lists) {
    int32_t all = (int32_t)self->device_batch->row_segments, count = 0;
    for (int32_t first = 0, end = 0; first < all; first = end) {
        while (end < all && tile_of(self, end) == tile_of(self, first))
            end++;
        int32_t stride = (int32_t)sm_divide_up(end - first, MOST_CANDIDATES), start = first;
        for (int32_t own = first; own < first + stride; own++) {
            lists[count] =
                (candidate_list){own, stride, (int32_t)sm_divide_up(end - own, stride), start};
            start += lists[count++].count;
        }
    }
    return count;
}

static void choose_gangs(packer *self) {
    int64_t all = self->device_batch->row_segments;
    sm_pool scratch = {0};
    candidate_list *lists = sm_new(self->context, &scratch,
                                   all / MOST_CANDIDATES + self->how->tiling.tiles, candidate_list);
    sm_device_segment *candidates = sm_new(self->context, &scratch, all, sm_device_segment);
    int32_t count = lists && candidates ? list_candidates(self, lists) : 0;
#pragma omp parallel num_threads(sm_threads(self->context))
    {
#pragma omp for schedule(dynamic)
        for (int32_t i = 0; i < count; i++)
            for (int32_t k = 0; k < lists[i].count; k++)
                candidates[lists[i].start + k] =
                    self->segments[lists[i].first + k * lists[i].stride];
#pragma omp for schedule(dynamic)
        for (int32_t i = 0; i < count; i++)
            sm_choose_gangs(self->context, candidates + lists[i].start, lists[i].count,
                            self->segments + lists[i].start);
    }
    sm_pool_free(&scratch);
}

/* Lists the gangs by tile, and then by falling shifts. */
static void list_gangs(packer *self) {
    const sm_device_segment *segments = self->segments;
    int32_t all = (int32_t)self->device_batch->row_segments, count = 0;
    for (int32_t i = 0; i < all; i++)
        count += segments[i].steps > 0;
    sm_device_gang *plain = sm_new(self->context, &self->pool, count, sm_device_gang);
    uint64_t *keys = sm_new(self->context, &self->pool, 2 * (int64_t)count, uint64_t);
    self->gangs = sm_new(self->context, &self->pool, count, sm_device_gang);
    if (!self->gangs || count == 0)
        return;
    for (int32_t index = 0, i = 0; index < count; index++) {
        sm_device_gang gang = {.first_segment = i, .steps = segments[i].steps};
        do {
            int reach = segments[i++].reach;
            gang.reach = SM_MAX(gang.reach, reach) | ((gang.reach | reach) & 1);
            gang.members++;
        } while (i < all && segments[i].steps == 0);
        plain[index] = gang;
        keys[index] = (uint64_t)(SM_MOST_SHIFTS - gang.reach / 2) << 32 | (uint32_t)index;
    }
    uint64_t *order = sm_sort_keys(keys, keys + count, count);
    for (int32_t i = 0; i < count; i++)
        order[i] = (uint64_t)tile_of(self, plain[(uint32_t)order[i]].first_segment) << 32 |
                   (uint32_t)order[i];
    order = sm_sort_keys(order, order == keys ? keys + count : keys, count);
    for (int32_t i = 0; i < count; i++)
        self->gangs[i] = plain[(uint32_t)order[i]];
    self->gang_count = count;
}

/* The exchanges of sm_to_row_order, for lane l of the row to get lane `from[l]` of the tile. */
static unsigned exchanges_for(const int32_t *from, int first_half) {
    unsigned exchanges = (unsigned)(from[0] / 4 ^ first_half) * SM_EXCHANGE_HALVES;
    for (int half = 0; half < 2; half++)
        exchanges |= (unsigned)(from[4 * (size_t)half] / 2 % 2) * SM_EXCHANGE_PAIRS << half;
    for (int pair = 0; pair < 4; pair++)
        exchanges |= (unsigned)(from[2 * (size_t)pair] % 2) * SM_EXCHANGE_LANES << pair;
    return exchanges;
}

static void store_quad(const packer *self, const sm_host_quad *quad, int64_t index,
                       int32_t *const *arrays) {
    _Static_assert(SM_MOST_TILE_PLACES <= 1 << SM_TILE_CELL_BITS, "a cell's number must fit");
    uint64_t cells = 0;
    for (int slot = 0; slot < SM_QUAD; slot++)
        cells |= (uint64_t)quad->cells[slot] << SM_TILE_CELL_BITS * slot;
    ((uint32_t *)arrays[SM_LOW_CELL_BITS])[index] = (uint32_t)cells;
    ((uint8_t *)arrays[SM_HIGH_CELL_BITS])[index] = (uint8_t)(cells >> 32);
    if (!self->how->is_narrow) {
        memcpy(arrays[SM_WEIGHTS] + 4 * index, quad->weights, sizeof quad->weights);
        return;
    }
    int16_t narrow[SM_QUAD];
    for (int slot = 0; slot < SM_QUAD; slot++)
        narrow[slot] = (int16_t)sm_clamp(rintf(quad->weights[slot]), -INT16_MAX, INT16_MAX);
    memcpy(arrays[SM_WEIGHTS] + 2 * index, narrow, sizeof narrow);
}

static void fill_gang(const packer *self, const sm_device_gang *gang, sm_buffer *room,
                      int32_t *const *arrays) {
    const sm_device_segment *members = self->segments + gang->first_segment;
    const sm_host_quad *quads = sm_deal_quads(self->context, members, gang->members, room);
    for (int i = 0; quads && i < gang->steps * gang->members; i++)
        store_quad(self, &quads[i], (int64_t)gang->first_quad + i, arrays);
    sm_segment_head *heads = (sm_segment_head *)arrays[SM_ROW_SEGMENTS] + gang->first_segment;
    for (int member = 0; member < gang->members; member++)
        heads[member].row_and_exchanges =
            (unsigned)members[member].row << SM_EXCHANGE_BITS |
            exchanges_for(self->how->tiling.lanes.to_row[members[member].key % 8],
                          SM_FIRST_HALF(member));
}

/* Gives each row segment its place among its row's parts. */
static void list_parts(const packer *self, int32_t *const *arrays) {
    sm_device_row *rows = self->rows;
    sm_segment_head *heads = (sm_segment_head *)arrays[SM_ROW_SEGMENTS];
    for (int64_t row = 0; row < self->device_batch->rows; row++)
        rows[row + 1].first_part += rows[row].first_part;
    for (int64_t i = self->device_batch->row_segments - 1; i >= 0; i--)
        heads[i].part = --rows[self->segments[i].row].first_part;
    memcpy(arrays[SM_ROWS], rows, (size_t)(self->device_batch->rows + 1) * sizeof *rows);
}

static double count_multiply_adds(const packer *self) {
    bool has_mirror_groups = self->how->tiling.matrix->fold.lanes > SM_LANES;
    double quads = 0;
    for (const sm_device_gang *gang = self->gangs; gang < self->gangs + self->gang_count; gang++) {
        for (int member = 0; member < gang->members; member++) {
            int reach = self->segments[gang->first_segment + member].reach, shifts = reach / 2;
            quads += (has_mirror_groups && reach % 2 == 0 ? 0.5 : 1) * shifts * gang->steps;
        }
    }
    return quads * SM_QUAD * SM_LANES * self->how->shift_lane_groups;
}

/* Shares each tile's gangs among jobs of about `each` steps. Only counts them if `arrays` is NULL.
 */
static int32_t cut_jobs(const packer *self, double each, int32_t *const *arrays) {
    const sm_device_gang *gangs = self->gangs;
    int32_t jobs = 0, next = 0;
    for (int32_t tile = 0; tile < self->how->tiling.tiles; tile++) {
        int32_t end = next;
        double steps = 0;
        for (; end < self->gang_count && tile_of(self, gangs[end].first_segment) == tile; end++)
            steps += gangs[end].steps;
        double share = steps / fmax(ceil(steps / each), 1), owed = 0;
        for (; next < end; jobs++) {
            sm_device_job job = {tile, next, .shifts = gangs[next].reach / 2};
            owed += share;
            do
                owed -= gangs[next++].steps;
            while (next < end && owed > 0.5);
            job.end_gang = next;
            if (arrays)
                ((sm_device_job *)arrays[SM_JOBS])[jobs] = job;
        }
        if (arrays)
            arrays[SM_TILE_JOBS][tile + 1] = jobs;
    }
    return jobs;
}

#define WORDS(count, type) ((int64_t)(count) * (int64_t)(sizeof(type) / 4))

void sm_pack_tiles(sm_context *context, void *user, sm_device_batch *device_batch,
                   sm_reader *readers, sm_buffer *out) {
    const sm_tile_packer *how = user;
    packer self = {context, .how = how, .device_batch = device_batch};
    list_segments(&self, readers);
    choose_gangs(&self);
    list_gangs(&self);
    int64_t quads = 0, steps = 0;
    for (int32_t i = 0; i < self.gang_count; i++) {
        self.gangs[i].first_quad = (int)quads;
        quads += (int64_t)self.gangs[i].steps * self.gangs[i].members;
        steps += self.gangs[i].steps;
    }
    double each = fmax((double)steps * SM_MIN(how->shift_lane_groups * device_batch->shifts, 4) /
                           SM_DEVICE_JOBS,
                       LEAST_JOB_STEPS);
    device_batch->jobs = cut_jobs(&self, each, NULL);
    const int64_t lengths[SM_DEVICE_BATCH_ARRAYS] = {
        [SM_JOBS] = WORDS(device_batch->jobs, sm_device_job),
        [SM_TILE_JOBS] = how->tiling.tiles + 1,
        [SM_GANGS] = WORDS(self.gang_count, sm_device_gang),
        [SM_ROW_SEGMENTS] = WORDS(device_batch->row_segments, sm_segment_head),
        [SM_ROWS] = WORDS(device_batch->rows + 1, sm_device_row),
        [SM_LOW_CELL_BITS] = quads,
        [SM_HIGH_CELL_BITS] = sm_divide_up(quads, 4),
        [SM_WEIGHTS] = (how->is_narrow ? 2 : 4) * quads};
    int32_t *arrays[SM_DEVICE_BATCH_ARRAYS];
    device_batch->bytes = sm_lay_out_arrays(context, SM_DEVICE_BATCH_ARRAYS, lengths,
                                            device_batch->starts, out, arrays);
    if (device_batch->bytes && self.rows && self.gangs) {
        cut_jobs(&self, each, arrays);
        memcpy(arrays[SM_GANGS], self.gangs, (size_t)self.gang_count * sizeof *self.gangs);
#pragma omp parallel num_threads(sm_threads(context))
        {
            sm_buffer room = {0};
#pragma omp for schedule(dynamic, 16)
            for (int32_t i = 0; i < self.gang_count; i++)
                fill_gang(&self, &self.gangs[i], &room, arrays);
            sm_buffer_free(&room);
        }
        list_parts(&self, arrays);
        device_batch->multiply_adds = count_multiply_adds(&self);
    }
    sm_pool_free(&self.pool);
}
