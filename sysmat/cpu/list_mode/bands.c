#include "sysmat/cpu/list_mode/bands.h"

#include "sysmat/base/array.h"
#include "sysmat/base/tuning.h"
#include "sysmat/model/spatial.h"

#include <string.h>

enum {
    AXES = 3,
    PLANES = SM_SWEEP_PLANES,
    MARGIN = SM_SWEEP_MARGIN,
    LONGEST_PIECE = SM_EVENT_BATCH / SM_BATCH_PIECES,
    SHORTEST_PIECE = 64,
    /* A batch has about so many bands, unless each would get fewer events than this. */
    WANTED_BANDS = 192,
    FEWEST_MEMBERS = 512,
    /* The cuts go by one event in so many, and by no more than the most. */
    LEAST_STRIDE = 16,
    MOST_SAMPLED = 8192,
    /* Events of one row go to as many as this many bands, by their piece, as an image or an object
     * may have few rows. */
    TIES = 8
};

static int64_t table_length(const sm_planes *shape) {
    return (int64_t)(shape->size[2] + 2 * MARGIN) * TIES;
}

bool sm_open_bands(sm_context *context, const sm_setup *setup, const sm_planes *shapes,
                   int64_t most_events, sm_event_bands *self) {
    *self = (sm_event_bands){.setup = setup};
    memcpy(self->shapes, shapes, sizeof self->shapes);
    for (int axis = 0; axis < AXES; axis++) {
        int slabs = (int)sm_divide_up(shapes[axis].size[0], PLANES);
        self->first_slab[axis + 1] = self->first_slab[axis] + slabs;
        self->most_slabs = SM_MAX(self->most_slabs, slabs);
    }
    sm_pool *pool = &self->pool;
    const int64_t slabs = self->first_slab[AXES];
    self->slabs = sm_new(context, pool, slabs, sm_slab);
    self->bands = sm_new(context, pool, slabs * SM_MOST_SLAB_BANDS, sm_band);
    self->sample = sm_new(context, pool, MOST_SAMPLED, sm_path_rows);
    self->dealt =
        sm_new(context, pool, (int64_t)SM_MOST_BATCH_PIECES * self->most_slabs, sm_piece_in_slab);
    self->members = sm_new(context, pool, most_events * self->most_slabs, uint16_t);
    for (int axis = 0; self->slabs && axis < AXES; axis++)
        for (int index = 0; index < sm_slabs_along(self, axis); index++)
            self->slabs[self->first_slab[axis] + index] =
                (sm_slab){.axis = axis,
                          .index = index,
                          .band_of = sm_new(context, pool, table_length(&shapes[axis]), int32_t)};
    return sm_ok(context);
}

void sm_close_bands(sm_event_bands *self) {
    sm_pool_free(&self->buffer_pool);
    sm_pool_free(&self->pool);
}

static bool meets(const sm_path_rows *rows, int slab) {
    return rows->first_slab <= slab && slab < rows->end_slab;
}

static int64_t table_place(const sm_path_rows *rows, int first_row, int piece) {
    return (int64_t)(first_row + MARGIN + rows->count / 2) * TIES + piece % TIES;
}

static void cut_pieces(sm_event_bands *self, const int64_t *starts) {
    const int64_t length = SM_MAX(sm_divide_up(starts[AXES], SM_BATCH_PIECES), SHORTEST_PIECE);
    self->piece_count = 0;
    for (int axis = 0; axis < AXES; axis++)
        for (int64_t first = starts[axis]; first < starts[axis + 1]; first += length)
            self->pieces[self->piece_count++] =
                (sm_event_piece){.first = (int32_t)first,
                                 .count = (int32_t)SM_MIN(length, starts[axis + 1] - first),
                                 .axis = axis};
}

/* The sampled events are every `stride`th of the batch. */
static void cut_slab(const sm_event_bands *self, const int64_t *starts, int64_t stride,
                     double bands_per_sampled, sm_slab *slab) {
    const sm_planes *shape = &self->shapes[slab->axis];
    const int64_t length = table_length(shape), first = starts[slab->axis];
    int32_t *table = slab->band_of;
    memset(table, 0, (size_t)length * sizeof *table);
    slab->sampled = 0;
    for (int64_t i = sm_divide_up(first, stride); i * stride < starts[slab->axis + 1]; i++) {
        const sm_path_rows *rows = &self->sample[i];
        if (!meets(rows, slab->index))
            continue;
        int piece = (int)(i % TIES); /* The sample stands for all pieces alike. */
        table[table_place(rows, sm_first_row(rows, shape, slab->index), piece)]++;
        slab->sampled++;
    }
    slab->band_count =
        (int32_t)sm_clamp(ceil(slab->sampled * bands_per_sampled), 1, SM_MOST_SLAB_BANDS);
    for (int32_t i = 0, before = 0; i < length; i++) {
        int32_t here = table[i];
        table[i] = before * slab->band_count / (slab->sampled + 1);
        before += here;
    }
}

void sm_plan_bands(sm_context *context, sm_event_bands *self, const sm_event_batch *batch) {
    const int64_t *starts = batch->starts;
    const int64_t stride = SM_MAX(sm_divide_up(starts[AXES], MOST_SAMPLED), LEAST_STRIDE);
    cut_pieces(self, starts);
    int64_t meetings = 0;
#pragma omp parallel num_threads(sm_threads(context))
    {
#pragma omp for reduction(+ : meetings)
        for (int64_t i = 0; i < sm_divide_up(starts[AXES], stride); i++) {
            int axis = (i * stride >= starts[1]) + (i * stride >= starts[2]);
            sm_path path = sm_make_path(self->setup, batch->events + i * stride * SM_EVENT_FIELDS);
            self->sample[i] = sm_rows_of_path(self->setup, &self->shapes[axis], &path);
            meetings += self->sample[i].end_slab - self->sample[i].first_slab;
        }
        double bands_per_sampled =
            fmin(WANTED_BANDS / (double)(meetings + 1), (double)stride / FEWEST_MEMBERS);
#pragma omp for nowait
        for (int slab = 0; slab < self->first_slab[AXES]; slab++)
            cut_slab(self, starts, stride, bands_per_sampled, &self->slabs[slab]);
    }
}

static void deal_in_slab(const sm_event_bands *self, int piece, const sm_slab *slab,
                         const sm_path_rows *rows) {
    enum { MISSES = SM_MOST_SLAB_BANDS };
    const sm_event_piece own = self->pieces[piece];
    const sm_planes shape = self->shapes[own.axis];
    uint16_t *members =
        self->members + (int64_t)own.first * self->most_slabs + (int64_t)slab->index * own.count;
    sm_piece_in_slab dealt = {.members = members};
    for (int band = 0; band < slab->band_count; band++) {
        dealt.first_row[band] = INT32_MAX;
        dealt.end_row[band] = INT32_MIN;
    }
    uint8_t bands[LONGEST_PIECE];
    for (int i = 0; i < own.count; i++) {
        bands[i] = MISSES;
        if (!meets(&rows[i], slab->index))
            continue;
        const int first_row = sm_first_row(&rows[i], &shape, slab->index);
        const int band = slab->band_of[table_place(&rows[i], first_row, piece)];
        bands[i] = (uint8_t)band;
        dealt.starts[band + 2]++;
        if (first_row < dealt.first_row[band])
            dealt.first_row[band] = first_row;
        if (first_row + rows[i].count > dealt.end_row[band])
            dealt.end_row[band] = first_row + rows[i].count;
    }
    for (int band = 0; band < SM_MOST_SLAB_BANDS; band++)
        dealt.starts[band + 2] += dealt.starts[band + 1];
    for (int i = 0; i < own.count; i++)
        if (bands[i] != MISSES)
            members[dealt.starts[bands[i] + 1]++] = (uint16_t)i;
    *sm_dealt(self, piece, slab->index) = dealt;
}

void sm_deal_piece(const sm_event_bands *self, int piece, const sm_path *paths) {
    const sm_event_piece own = self->pieces[piece];
    sm_path_rows rows[LONGEST_PIECE];
    for (int i = 0; i < own.count; i++)
        rows[i] = sm_rows_of_path(self->setup, &self->shapes[own.axis], &paths[i]);
    for (int slab = self->first_slab[own.axis]; slab < self->first_slab[own.axis + 1]; slab++)
        deal_in_slab(self, piece, &self->slabs[slab], rows);
}

static int planes_of(const sm_band *band) {
    return SM_MIN(PLANES, band->buffer.size[0] - band->buffer.first_plane);
}

static void list_bands(sm_event_bands *self, sm_slab *slab) {
    int32_t first_row[SM_MOST_SLAB_BANDS], end_row[SM_MOST_SLAB_BANDS];
    for (int band = 0; band < SM_MOST_SLAB_BANDS; band++) {
        first_row[band] = INT32_MAX;
        end_row[band] = INT32_MIN;
    }
    for (int piece = 0; piece < self->piece_count; piece++) {
        if (self->pieces[piece].axis != slab->axis)
            continue;
        const sm_piece_in_slab *dealt = sm_dealt(self, piece, slab->index);
        for (int band = 0; band < slab->band_count; band++) {
            first_row[band] = SM_MIN(first_row[band], dealt->first_row[band]);
            end_row[band] = SM_MAX(end_row[band], dealt->end_row[band]);
        }
    }
    slab->first_band = self->band_count;
    for (int band = 0; band < slab->band_count; band++) {
        if (first_row[band] >= end_row[band])
            continue;
        sm_planes buffer = self->shapes[slab->axis];
        buffer.first_plane = slab->index * PLANES;
        buffer.first_row = first_row[band];
        buffer.plane = buffer.row * (end_row[band] - first_row[band]);
        self->bands[self->band_count++] = (sm_band){.buffer = buffer,
                                                    .axis = slab->axis,
                                                    .slab = slab->index,
                                                    .number = band,
                                                    .end_row = end_row[band]};
    }
    slab->end_band = self->band_count;
}

bool sm_lay_out_bands(sm_context *context, sm_event_bands *self) {
    self->band_count = 0;
    for (int slab = 0; slab < self->first_slab[AXES]; slab++)
        list_bands(self, &self->slabs[slab]);
    int64_t floats = 0;
    for (const sm_band *band = self->bands; band < self->bands + self->band_count; band++)
        floats += band->buffer.plane * planes_of(band);
    if (floats > self->buffer_floats) {
        sm_pool_free(&self->buffer_pool);
        sm_require_memory(context, 4.0 * (double)floats, "the backprojection of events");
        /* The next batches will need a little more or less. */
        self->buffers = sm_new(context, &self->buffer_pool, floats + floats / 4, float);
        self->buffer_floats = self->buffers ? floats + floats / 4 : 0;
    }
    if (!sm_ok(context))
        return false;
    float *next = self->buffers;
    for (sm_band *band = self->bands; band < self->bands + self->band_count; band++) {
        band->buffer.voxels = next + MARGIN;
        next += band->buffer.plane * planes_of(band);
    }
    return true;
}

void sm_clear_band(const sm_band *band) {
    memset(band->buffer.voxels - MARGIN, 0,
           (size_t)(band->buffer.plane * planes_of(band)) * sizeof(float));
}

static float *row_of(const sm_band *band, int plane, int row) {
    const sm_planes *buffer = &band->buffer;
    return buffer->voxels + plane * buffer->plane + (row - buffer->first_row) * buffer->row;
}

/* Where the planes lie across the image's rows, they go in turned, a run of each row at a time. */
static void add_turned(const sm_band *band, int row, int width, float *image, int64_t stride) {
    enum { STEP = 64 };
    const int planes = planes_of(band);
    float turned[STEP][PLANES];
    for (int first = 0; first < width; first += STEP) {
        const int count = SM_MIN(STEP, width - first);
        sm_transpose(planes, count, row_of(band, 0, row) + first, band->buffer.plane, turned[0],
                     PLANES);
        for (int p = 0; p < count; p++) {
            float *run = image + (first + p) * stride;
#pragma omp simd
            for (int plane = 0; plane < planes; plane++)
                run[plane] += turned[p][plane];
        }
    }
}

/* The first band that has the row takes those of the others, and then goes into the image. */
static void add_row(const sm_event_bands *self, const sm_slab *slab, int row, float *image) {
    const int width = self->shapes[slab->axis].size[1];
    const sm_band *total = NULL;
    for (const sm_band *band = self->bands + slab->first_band; band < self->bands + slab->end_band;
         band++) {
        if (row < band->buffer.first_row || row >= band->end_row)
            continue;
        if (!total) {
            total = band;
            continue;
        }
        for (int plane = 0; plane < planes_of(band); plane++) {
            float *sums = row_of(total, plane, row);
            const float *own = row_of(band, plane, row);
#pragma omp simd
            for (int p = 0; p < width; p++)
                sums[p] += own[p];
        }
    }
    if (!total)
        return;
    int64_t stride[AXES];
    for (int i = 0; i < AXES; i++)
        stride[i] = sm_stride(self->setup, sm_sweep_axis(slab->axis, i));
    float *corner = image + total->buffer.first_plane * stride[0] + row * stride[2];
    if (slab->axis == 0) {
        add_turned(total, row, width, corner, stride[1]);
        return;
    }
    for (int plane = 0; plane < planes_of(total); plane++) {
        const float *sums = row_of(total, plane, row);
        float *line = corner + plane * stride[0];
#pragma omp simd
        for (int p = 0; p < width; p++)
            line[p] += sums[p];
    }
}

void sm_add_bands(sm_context *context, const sm_event_bands *self, float *image) {
#pragma omp parallel num_threads(sm_threads(context))
    for (int axis = 0; axis < AXES; axis++) {
#pragma omp for schedule(dynamic)
        for (int row = 0; row < self->shapes[axis].size[2]; row++)
            for (int slab = self->first_slab[axis]; slab < self->first_slab[axis + 1]; slab++)
                add_row(self, &self->slabs[slab], row, image);
    }
}
