#include "sysmat/matrix/running_sum.h"

#include <string.h>

/* Entries wait until they are this many, or a sixteenth of the sum. */
enum { LEAST_WAITING = 1 << 16 };

typedef struct {
    int32_t row, column;
    float weight;
} entry;

/* Where a row has a column, or -1. */
static int64_t find_place(const sm_csr *csr, int32_t row, int32_t column) {
    int64_t low = csr->starts[row], high = csr->starts[row + 1];
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (csr->indices[middle] == column)
            return middle;
        if (csr->indices[middle] < column)
            low = middle + 1;
        else
            high = middle;
    }
    return -1;
}

bool sm_add_to_sum(sm_context *context, sm_running_sum *sum, int32_t row, int32_t column,
                   float weight) {
    int64_t place = find_place(&sum->csr, row, column);
    if (place >= 0) {
        sum->csr.weights[place] += weight;
        return true;
    }
    entry *waiting = sm_reserve(context, &sum->waiting, sum->waiting_count + 1, entry);
    if (!waiting)
        return false;
    waiting[sum->waiting_count++] = (entry){row, column, weight};
    int64_t size = sum->csr.starts[sum->csr.rows] + sum->csr.rows;
    return sum->waiting_count < SM_MAX(LEAST_WAITING, size / 16) || sm_settle_sum(context, sum);
}

/* The waiting entries as rows in `pool`. Row r ends at ends[r], which may be before row r + 1. */
static sm_csr sort_waiting(sm_context *context, sm_pool *pool, const sm_running_sum *sum,
                           int64_t *ends) {
    const entry *waiting = sum->waiting.bytes;
    sm_csr sorted = {.rows = sum->csr.rows,
                     .starts = sm_new(context, pool, sum->csr.rows + 1, int64_t),
                     .indices = sm_new(context, pool, sum->waiting_count, int32_t),
                     .weights = sm_new(context, pool, sum->waiting_count, float)};
    if (!sorted.starts || !sorted.indices || !sorted.weights)
        return sorted;
    for (int64_t i = 0; i < sum->waiting_count; i++)
        sorted.starts[waiting[i].row + 1]++;
    for (int64_t row = 0; row < sorted.rows; row++) {
        sorted.starts[row + 1] += sorted.starts[row];
        ends[row] = sorted.starts[row];
    }
    for (int64_t i = 0; i < sum->waiting_count; i++) {
        int64_t at = ends[waiting[i].row]++;
        sorted.indices[at] = waiting[i].column;
        sorted.weights[at] = waiting[i].weight;
    }
    sm_buffer scratch = {0};
    for (int64_t row = 0; row < sorted.rows; row++) {
        int64_t start = sorted.starts[row];
        ends[row] = start + sm_tidy_list(context, sorted.indices + start, sorted.weights + start,
                                         ends[row] - start, &scratch);
    }
    sm_buffer_free(&scratch);
    return sorted;
}

/* From the last entry down, so that none is overwritten before it has moved. */
static void merge(sm_csr *csr, const sm_csr *added, const int64_t *ends, int64_t total) {
    int64_t to = total;
    for (int64_t row = csr->rows - 1; row >= 0; row--) {
        int64_t old = csr->starts[row + 1];
        csr->starts[row + 1] = to;
        for (int64_t i = ends[row] - 1; i >= added->starts[row]; i--) {
            while (old > csr->starts[row] && csr->indices[old - 1] > added->indices[i]) {
                csr->indices[--to] = csr->indices[--old];
                csr->weights[to] = csr->weights[old];
            }
            csr->indices[--to] = added->indices[i];
            csr->weights[to] = added->weights[i];
        }
        int64_t from = csr->starts[row], rest = old - from;
        to -= rest;
        memmove(csr->indices + to, csr->indices + from, (size_t)rest * sizeof(int32_t));
        memmove(csr->weights + to, csr->weights + from, (size_t)rest * sizeof(float));
    }
}

bool sm_settle_sum(sm_context *context, sm_running_sum *sum) {
    sm_pool scratch = {0};
    sm_csr *csr = &sum->csr;
    int64_t *ends = sm_new(context, &scratch, csr->rows, int64_t);
    if (!ends)
        return false;
    sm_csr added = sort_waiting(context, &scratch, sum, ends);
    int64_t total = csr->starts[csr->rows];
    for (int64_t row = 0; added.starts && row < csr->rows; row++)
        total += ends[row] - added.starts[row];
    csr->indices = sm_reserve(context, &sum->indices, total, int32_t);
    csr->weights = sm_reserve(context, &sum->weights, total, float);
    if (csr->indices && csr->weights && added.starts && added.indices && added.weights)
        merge(csr, &added, ends, total);
    sum->waiting_count = 0;
    sm_pool_free(&scratch);
    return sm_ok(context);
}

void sm_free_sum(sm_running_sum *sum) {
    sm_buffer_free(&sum->indices);
    sm_buffer_free(&sum->weights);
    sm_buffer_free(&sum->waiting);
    *sum = (sm_running_sum){0};
}
