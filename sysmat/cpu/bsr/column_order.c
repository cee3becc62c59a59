/* Each column starts at a random point. Then each row goes to the mean of its columns, and each
 * column to the mean of its rows, a few times over. That is the power method on the normalised
 * A^T A of the pattern, and it draws together the columns that share rows. */
#include "sysmat/cpu/bsr/column_order.h"

#include "sysmat/base/random.h"
#include "sysmat/base/tuning.h"
#include "sysmat/cpu/bsr/pairing.h"
#include "sysmat/cpu/bsr/row.h"
#include "sysmat/cpu/bsr/sample.h"

#include <string.h>

enum { BANDS = 128, PROBES = 6 };

typedef struct {
    int32_t row, column;
} entry;

/* A sampled block's entries, by bands of columns, so that threads can own columns. */
typedef struct {
    entry *entries;
    sm_point *row_points;
    int32_t band_starts[BANDS + 2];
} banded_block;

typedef struct {
    sm_row_sample sample;
    banded_block *banded; /* as sample.blocks */
    sm_point *points;
    sm_signature *signatures; /* [column] */
    int32_t *hits;            /* [column]: its rows in the sample */
    int64_t columns;
    int band_shift; /* a band has 2 to this power of columns */
} pattern;

static int band_of(const pattern *self, int32_t column) {
    return column >> self->band_shift;
}

static int64_t band_start(const pattern *self, int band) {
    return SM_MIN((int64_t)band << self->band_shift, self->columns);
}

/* ---- Whether to try ---- */

static bool has_column(const int32_t *columns, int32_t length, int32_t wanted) {
    for (; length > 1; length -= length / 2)
        columns += columns[length / 2] <= wanted ? length / 2 : 0;
    return length > 0 && *columns == wanted;
}

/* The sum of the SM_OCTET greatest counts, which it clears. */
static int take_greatest(uint8_t *counts, int64_t length) {
    int64_t with_count[UINT8_MAX + 1] = {0}, wanted = SM_OCTET, sum = 0;
    for (int64_t i = 0; i < length; i++)
        if (counts[i])
            with_count[counts[i]]++;
    memset(counts, 0, (size_t)length);
    for (int count = UINT8_MAX; count > 0; count--) {
        int64_t taken = SM_MIN(with_count[count], wanted);
        sum += taken * count;
        wanted -= taken;
    }
    return (int)sum;
}

/* The weights that a column's rows would have in its octet, if it could choose its companions. */
static double best_fill_at(const pattern *self, int32_t column, uint8_t *counts) {
    int rows = 0;
    for (int64_t i = 0; i < self->sample.count; i++) {
        const sm_sampled_block *block = &self->sample.blocks[i];
        for (int32_t row = 0; row < block->rows && rows < UINT8_MAX; row++) {
            const int32_t *columns = block->columns + block->starts[row];
            int32_t length = block->starts[row + 1] - block->starts[row];
            if (!has_column(columns, length, column))
                continue;
            rows++;
            for (int32_t at = 0; at < length; at++)
                counts[columns[at]]++;
        }
    }
    return (double)take_greatest(counts, self->columns) / SM_MAX(rows, 1);
}

/* The mean of that over a few columns, which is more than any order can reach. */
static double best_fill(sm_context *context, const pattern *self) {
    double fills[PROBES] = {0}, sum = 0, probed = 0;
#pragma omp parallel num_threads(sm_threads(context))
    {
        sm_pool scratch = {0};
        uint8_t *counts = sm_new(context, &scratch, self->columns, uint8_t);
#pragma omp for schedule(dynamic)
        for (int probe = 0; probe < PROBES; probe++) {
            const sm_sampled_block *block =
                &self->sample.blocks[self->sample.count * probe / PROBES];
            if (!counts || block->entries == 0)
                continue;
            uint64_t at = sm_scramble((uint64_t)probe) % (uint64_t)block->entries;
            fills[probe] = best_fill_at(self, block->columns[at], counts);
        }
        sm_pool_free(&scratch);
    }
    for (int probe = 0; probe < PROBES; probe++) {
        sum += fills[probe];
        probed += fills[probe] > 0;
    }
    return sum / fmax(probed, 1);
}

/* ---- The power method ---- */

static void sort_into_bands(sm_context *context, sm_pool *pool, const pattern *self,
                            const sm_sampled_block *block, banded_block *out) {
    out->entries = sm_new(context, pool, block->entries, entry);
    out->row_points = sm_new(context, pool, block->rows, sm_point);
    if (!out->entries)
        return;
    int32_t *starts = out->band_starts;
    for (int32_t i = 0; i < block->entries; i++)
        starts[band_of(self, block->columns[i]) + 2]++;
    for (int band = 0; band < BANDS; band++)
        starts[band + 2] += starts[band + 1];
    for (int32_t row = 0; row < block->rows; row++)
        for (int32_t i = block->starts[row]; i < block->starts[row + 1]; i++)
            out->entries[starts[band_of(self, block->columns[i]) + 1]++] =
                (entry){row, block->columns[i]};
}

static void add_point(sm_point *restrict sum, const sm_point *restrict point) {
    for (int axis = 0; axis < SM_POINT_AXES; axis++)
        sum->at[axis] += point->at[axis];
}

static void divide_point(sm_point *point, int32_t count) {
    for (int axis = 0; axis < SM_POINT_AXES; axis++)
        point->at[axis] /= (float)SM_MAX(count, 1);
}

static void move_rows(const pattern *self, int64_t index) {
    const sm_sampled_block *block = &self->sample.blocks[index];
    for (int32_t row = 0; row < block->rows; row++) {
        sm_point mean = {0};
        for (int32_t i = block->starts[row]; i < block->starts[row + 1]; i++)
            add_point(&mean, &self->points[block->columns[i]]);
        divide_point(&mean, block->starts[row + 1] - block->starts[row]);
        self->banded[index].row_points[row] = mean;
    }
}

static void list_rows_of_columns(const pattern *self, int band) {
    for (int64_t i = 0; i < self->sample.count; i++) {
        const banded_block *block = &self->banded[i];
        for (int32_t at = block->band_starts[band]; at < block->band_starts[band + 1]; at++) {
            entry next = block->entries[at];
            self->hits[next.column]++;
            sm_sign(&self->signatures[next.column],
                    sm_scramble((uint64_t)i << 32 | (uint32_t)next.row));
        }
    }
}

static void move_columns(const pattern *self, int band) {
    int64_t first = band_start(self, band), end = band_start(self, band + 1);
    memset(self->points + first, 0, (size_t)(end - first) * sizeof(sm_point));
    for (int64_t i = 0; i < self->sample.count; i++) {
        const banded_block *block = &self->banded[i];
        for (int32_t at = block->band_starts[band]; at < block->band_starts[band + 1]; at++) {
            entry next = block->entries[at];
            add_point(&self->points[next.column], &block->row_points[next.row]);
        }
    }
    for (int64_t column = first; column < end; column++)
        divide_point(&self->points[column], self->hits[column]);
}

static void find_points(sm_context *context, sm_pool *scratch, const pattern *self) {
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int64_t i = 0; i < self->sample.count; i++)
        sort_into_bands(context, scratch, self, &self->sample.blocks[i], &self->banded[i]);
    if (!sm_ok(context))
        return;
#pragma omp parallel num_threads(sm_threads(context))
    {
#pragma omp for
        for (int64_t column = 0; column < self->columns; column++) {
            sm_random random = sm_random_stream(0, (uint64_t)column);
            for (int axis = 0; axis < SM_POINT_AXES; axis++)
                self->points[column].at[axis] = (float)(sm_random_uniform(&random) - 0.5);
        }
#pragma omp for schedule(dynamic)
        for (int band = 0; band < BANDS; band++)
            list_rows_of_columns(self, band);
        for (int step = 0; step < SM_ORDER_STEPS; step++) {
#pragma omp for schedule(dynamic)
            for (int64_t i = 0; i < self->sample.count; i++)
                move_rows(self, i);
#pragma omp for schedule(dynamic)
            for (int band = 0; band < BANDS; band++)
                move_columns(self, band);
        }
    }
}

/* Columns that no sampled row meets go last, where they spoil no other's octet. */
static void order_by_points(sm_context *context, sm_pool *scratch, const pattern *self,
                            int32_t *slots) {
    int32_t *sequence = sm_new(context, scratch, self->columns, int32_t);
    if (!sequence)
        return;
    int64_t met = 0, unmet = self->columns;
    for (int32_t column = 0; column < self->columns; column++)
        sequence[self->hits[column] ? met++ : --unmet] = column;
    if (!sm_kd_order(context, self->points, (int64_t[]){0, met}, 1, SM_PAIRED_COLUMNS, sequence))
        return;
    int64_t paired = met - met % SM_OCTET;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int64_t first = 0; first < paired; first += SM_PAIRED_COLUMNS)
        sm_pair_columns(self->signatures, sequence + first,
                        (int)SM_MIN(paired - first, SM_PAIRED_COLUMNS));
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t slot = 0; slot < self->columns; slot++)
        slots[sequence[slot]] = (int32_t)slot;
}

bool sm_find_column_order(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                          sm_column_order *order) {
    sm_pool scratch = {0};
    pattern self = {.columns = sm_columns(&matrix->shape)};
    while (band_start(&self, BANDS) < self.columns)
        self.band_shift++;
    double entries = SM_ORDER_ROWS_PER_COLUMN * (double)self.columns;
    bool is_promising =
        sm_take_row_sample(context, &scratch, matrix, SM_ORDER_BLOCKS, entries, &self.sample) &&
        best_fill(context, &self) >= SM_ORDER_LEAST_PROMISE;
    if (is_promising) {
        self.banded = sm_new(context, &scratch, self.sample.count, banded_block);
        self.signatures = sm_new(context, &scratch, self.columns, sm_signature);
        self.hits = sm_new(context, &scratch, self.columns, int32_t);
        self.points = order->points = sm_new(context, pool, self.columns, sm_point);
        order->slots = sm_new(context, pool, self.columns, int32_t);
        if (self.banded && self.signatures && self.hits && self.points && order->slots) {
            find_points(context, &scratch, &self);
            order_by_points(context, &scratch, &self, order->slots);
        }
    }
    sm_pool_free(&scratch);
    return is_promising && sm_ok(context);
}
