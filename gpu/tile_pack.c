#include "gpu/tile_pack.h"

#include "sysmat/base/tuning.h"

#include <string.h>

typedef struct {
    int32_t *places; /* each a place in the tile, and in its upper half the turn that it gets */
    const float *weights;
    uint32_t key; /* tile * 8 + sector */
    int32_t row;  /* in the device batch */
    uint16_t length, quads, shifts;
} row_segment;

typedef struct {
    int32_t first, count; /* row segments */
    int32_t quads, steps, shifts;
} gang;

typedef struct {
    sm_context *context;
    sm_pool pool;
    const sm_tiling *tiling;
    sm_device_batch *device_batch;
    int32_t *rows; /* as SM_ROWS */
    row_segment *row_segments;
    gang *gangs;
    int32_t gang_count;
} packer;

/* Orders each row's weights by tile and sector, and appends its row segments to `list`. */
static int64_t cut_block(const packer *self, const sm_sparse *rows, int32_t first_row,
                         sm_buffer *list) {
    const sm_tiling *tiling = self->tiling;
    int32_t area = (int32_t)sm_plane(&tiling->matrix->shape);
    sm_buffer room = {0};
    int64_t count = 0;
    for (int32_t row = 0; row < rows->lists; row++) {
        int32_t length = rows->starts[row + 1] - rows->starts[row],
                *places = rows->indices + rows->starts[row];
        float *weights = rows->weights + rows->starts[row];
        uint64_t *keys = sm_reserve(self->context, &room, 3 * (int64_t)length, uint64_t);
        row_segment *out = sm_reserve(self->context, list, count + length, row_segment);
        if (!out)
            break;
        int32_t *old_places = (int32_t *)(keys + 2 * (int64_t)length);
        float *old_weights = memcpy(old_places + length, weights, (size_t)length * sizeof(float));
        for (int32_t i = 0; i < length; i++) {
            sm_spot plane = tiling->plane_spots[places[i] / area],
                    pixel = tiling->pixel_spots[places[i] % area];
            keys[i] = (uint64_t)(plane.key + pixel.key) << 32 | (uint32_t)i;
            old_places[i] = plane.place + pixel.place;
        }
        const uint64_t *sorted = sm_sort_keys(keys, keys + length, length);
        for (int32_t i = 0; i < length; i++) {
            places[i] = old_places[(uint32_t)sorted[i]];
            weights[i] = old_weights[(uint32_t)sorted[i]];
            if (i == 0 || sorted[i] >> 32 != sorted[i - 1] >> 32)
                out[count++] = (row_segment){
                    places + i, weights + i, (uint32_t)(sorted[i] >> 32), first_row + row,
                    .shifts = (uint16_t)(self->rows[2 * (int64_t)(first_row + row) + 1] / 2)};
            out[count - 1].length++;
        }
    }
    sm_buffer_free(&room);
    return count;
}

/* Lists the row segments by tile, then by falling shifts, and then as their rows come: neighbouring
 * rays seldom meet in a place. */
static void list_row_segments(packer *self, sm_reader *readers) {
    const sm_matrix *matrix = self->tiling->matrix;
    const sm_fold *fold = &matrix->fold;
    sm_device_batch *device_batch = self->device_batch;
    sm_pool scratch = {0};
    int32_t *first_rows = sm_new(self->context, &scratch, device_batch->block_count + 1, int32_t);
    int64_t *counts = sm_new(self->context, &scratch, device_batch->block_count, int64_t), all = 0;
    self->rows = sm_new(self->context, &self->pool, 2 * device_batch->rows, int32_t);
    int32_t blocks = self->rows ? device_batch->block_count : 0, *entry = self->rows;
    for (int32_t i = 0; i < blocks; i++) {
        const sm_block *block = &matrix->blocks[device_batch->blocks[i]];
        first_rows[i + 1] = first_rows[i] + block->rows;
        for (int32_t row = block->first_row; row < block->first_row + block->rows;
             row++, entry += 2) {
            entry[0] = row;
            entry[1] = 2 * sm_fold_shifts(fold, row);
            for (int lane = fold->order; lane < fold->lanes; lane++)
                entry[1] |= sm_fold_target(fold, row, lane, 0) >= 0;
        }
    }
#pragma omp parallel for schedule(dynamic) reduction(+ : all) num_threads(sm_threads(self->context))
    for (int32_t i = 0; i < blocks; i++)
        all += counts[i] = cut_block(self, &readers[i].rows, first_rows[i], readers[i].scratch);
    row_segment *plain = sm_new(self->context, &scratch, all, row_segment), *next = plain;
    uint64_t *keys = sm_new(self->context, &scratch, 2 * all, uint64_t);
    self->row_segments = sm_new(self->context, &self->pool, all, row_segment);
    device_batch->row_segments = all = self->row_segments ? all : 0;
    for (int32_t i = 0; all && i < blocks; next += counts[i++])
        if (counts[i])
            memcpy(next, readers[i].scratch->bytes, (size_t)counts[i] * sizeof(row_segment));
    for (int64_t i = 0; i < all; i++)
        keys[i] = (uint64_t)(SM_MOST_SHIFTS - plain[i].shifts) << 32 | (uint64_t)i;
    uint64_t *order = all ? sm_sort_keys(keys, keys + all, all) : NULL;
    for (int64_t i = 0; i < all; i++)
        order[i] = (uint64_t)(plain[(uint32_t)order[i]].key / 8) << 32 | (uint32_t)order[i];
    order = all ? sm_sort_keys(order, order == keys ? keys + all : keys, all) : NULL;
    for (int64_t i = 0; i < all; i++)
        self->row_segments[i] = plain[(uint32_t)order[i]];
    sm_pool_free(&scratch);
}

static void cut_gangs(packer *self) {
    const row_segment *all = self->row_segments;
    self->gangs = sm_new(self->context, &self->pool,
                         self->device_batch->row_segments / SM_GANG + self->tiling->tiles, gang);
    gang *last = NULL;
    for (int32_t i = 0; self->gangs && i < self->device_batch->row_segments; i++) {
        if (!last || last->count == SM_GANG || all[i].key / 8 != all[i - 1].key / 8)
            *(last = &self->gangs[self->gang_count++]) = (gang){i, .shifts = all[i].shifts};
        last->count++;
    }
}

/* Puts the row segments with the most quads first. */
static void sort_gang(row_segment *members, int count) {
    uint64_t keys[2 * SM_GANG];
    row_segment before[SM_GANG];
    for (int i = 0; i < count; i++) {
        before[i] = members[i];
        keys[i] = (uint64_t)(UINT16_MAX - members[i].quads) << 32 | (uint32_t)i;
    }
    const uint64_t *sorted = sm_sort_keys(keys, keys + count, count);
    for (int i = 0; i < count; i++)
        members[i] = before[(uint32_t)sorted[i]];
}

/* Gives each weight the first turn at which both its thread and its place are free. Short row
 * segments choose first, as they have the fewest turns to choose from. */
static void take_turns(const packer *self, gang *own, sm_buffer *room) {
    row_segment *members = self->row_segments + own->first;
    for (int i = 0; i < own->count; i++)
        members[i].quads = members[i].length;
    sort_gang(members, own->count);
    size_t words = (size_t)(members->length + SM_GANG) / 64 + 1,
           places = (size_t)self->tiling->area * (size_t)self->tiling->depth;
    uint64_t *taken = sm_reserve(self->context, room, (places + 1) * words, uint64_t);
    if (!taken)
        return;
    memset(taken, 0, places * words * sizeof *taken);
    for (int member = own->count - 1; member >= 0; member--) {
        row_segment *at = &members[member];
        uint64_t *busy = memset(taken + places * words, 0, words * sizeof *taken);
        at->quads = 0;
        for (int i = 0; i < at->length; i++) {
            uint64_t *place = taken + (size_t)at->places[i] * words;
            int word = 0;
            while (!~(busy[word] | place[word]))
                word++;
            int turn = __builtin_ctzll(~(busy[word] | place[word]));
            busy[word] |= (uint64_t)1 << turn;
            place[word] |= (uint64_t)1 << turn;
            turn += 64 * word;
            at->places[i] |= turn << 16;
            at->quads = (uint16_t)SM_MAX(at->quads, turn / 4 + 1);
        }
        own->quads += at->quads;
    }
    sort_gang(members, own->count);
    own->steps = members->quads + 1;
}

static void fill_gang(const packer *self, int32_t index, int32_t *const *arrays) {
    const gang *own = &self->gangs[index];
    const row_segment *members = self->row_segments + own->first;
    const int32_t *head = arrays[SM_GANGS] + 3 * (int64_t)index;
    int32_t *steps = arrays[SM_STEPS] + head[2],
            firsts[(SM_MOST_TILE_PLACES + SM_GANG) / 4 + 2] = {head[1]};
    for (int i = 0; i < own->count; i++)
        for (int step = 0; step < members[i].quads; step++)
            steps[step]++;
    for (int step = 1; step < own->steps; step++)
        firsts[step] = firsts[step - 1] + steps[step - 1];
    for (int member = 0; member < own->count; member++) {
        const row_segment *at = &members[member];
        arrays[SM_ROW_SEGMENTS][own->first + member] = at->row * 8 + (int32_t)(at->key % 8);
        for (int i = 0; i < at->length; i++) {
            int turn = at->places[i] >> 16, place = at->places[i] & 0xffff;
            int64_t to = 4 * (int64_t)(firsts[turn / 4] + member) + turn % 4;
            arrays[SM_PLACES][to / 2] |= 16 * SM_FOUR_OF(place) << 16 * (to % 2);
            memcpy(arrays[SM_WEIGHTS] + to, at->weights + i, sizeof(float));
        }
    }
}

/* Shares each tile's gangs among jobs of about `each`. Only counts them if `arrays` is NULL. */
static int32_t cut_jobs(const packer *self, double each, int32_t *const *arrays) {
    int32_t jobs = 0, first = 0;
    for (int32_t tile = 0; tile < self->tiling->tiles; tile++) {
        int32_t count = 0;
        while (first + count < self->gang_count &&
               self->row_segments[self->gangs[first + count].first].key / 8 == (uint32_t)tile)
            count++;
        int64_t own = SM_MIN((int64_t)ceil(count / each), count);
        for (int64_t i = 0; arrays && i < own; i++) {
            int32_t from = first + (int32_t)(count * i / own);
            int32_t job[] = {tile, from, first + (int32_t)(count * (i + 1) / own),
                             self->gangs[from].shifts};
            memcpy(arrays[SM_JOBS] + 4 * (jobs + i), job, sizeof job);
        }
        jobs += (int32_t)own;
        first += count;
        if (arrays)
            arrays[SM_TILE_JOBS][tile + 1] = jobs;
    }
    return jobs;
}

static void list_by_row(const packer *self, int shift_lane_groups, int32_t *const *arrays) {
    sm_device_batch *device_batch = self->device_batch;
    const sm_fold *fold = &self->tiling->matrix->fold;
    int32_t *starts = arrays[SM_ROW_LISTS];
    memcpy(arrays[SM_ROWS], self->rows, 8 * (size_t)device_batch->rows);
    device_batch->multiply_adds = 0;
    for (const row_segment *at = self->row_segments;
         at < self->row_segments + device_batch->row_segments; at++) {
        bool skips_mirrors = fold->lanes > SM_LANES && !(self->rows[2 * (int64_t)at->row + 1] & 1);
        device_batch->multiply_adds +=
            (skips_mirrors ? 2.0 : 4.0) * SM_LANES * at->quads * at->shifts * shift_lane_groups;
        starts[at->row]++;
    }
    for (int64_t row = 0; row < device_batch->rows; row++)
        starts[row + 1] += starts[row];
    for (int32_t i = (int32_t)device_batch->row_segments - 1; i >= 0; i--)
        arrays[SM_SEGMENTS_OF_ROWS][--starts[self->row_segments[i].row]] =
            i * 8 + (int32_t)(self->row_segments[i].key % 8);
}

void sm_pack_tiles(sm_context *context, void *user, sm_device_batch *device_batch,
                   sm_reader *readers, sm_buffer *out) {
    const sm_tile_packer *how = user;
    packer self = {context, .tiling = &how->tiling, .device_batch = device_batch};
    list_row_segments(&self, readers);
    cut_gangs(&self);
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_buffer room = {0};
#pragma omp for schedule(dynamic, 16)
        for (int32_t i = 0; i < self.gang_count; i++)
            take_turns(&self, &self.gangs[i], &room);
        sm_buffer_free(&room);
    }
    int64_t quads = 0, steps = 0;
    for (int32_t i = 0; i < self.gang_count; i++) {
        quads += self.gangs[i].quads;
        steps += self.gangs[i].steps;
    }
    double each =
        fmax((double)self.gang_count * SM_MIN(how->shift_lane_groups * device_batch->shifts, 4) /
                 SM_DEVICE_JOBS,
             1);
    device_batch->jobs = cut_jobs(&self, each, NULL);
    const int64_t lengths[] = {4 * device_batch->jobs,
                               how->tiling.tiles + 1,
                               3 * (int64_t)self.gang_count,
                               steps,
                               device_batch->row_segments,
                               2 * device_batch->rows,
                               device_batch->rows + 1,
                               device_batch->row_segments,
                               2 * quads,
                               4 * quads};
    int32_t *arrays[SM_DEVICE_BATCH_ARRAYS];
    device_batch->bytes = sm_lay_out_arrays(context, SM_DEVICE_BATCH_ARRAYS, lengths,
                                            device_batch->starts, out, arrays);
    if (device_batch->bytes && self.rows) {
        cut_jobs(&self, each, arrays);
        for (int32_t i = 1, *head = arrays[SM_GANGS]; i < self.gang_count; i++, head += 3)
            memcpy(head + 3,
                   (int32_t[]){self.gangs[i].first, head[1] + self.gangs[i - 1].quads,
                               head[2] + self.gangs[i - 1].steps},
                   12);
#pragma omp parallel for schedule(dynamic, 16) num_threads(sm_threads(context))
        for (int32_t i = 0; i < self.gang_count; i++)
            fill_gang(&self, i, arrays);
        list_by_row(&self, how->shift_lane_groups, arrays);
    }
    sm_pool_free(&self.pool);
}
