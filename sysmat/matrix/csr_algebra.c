#include "sysmat/matrix/csr_algebra.h"

#include <string.h>

/* One thread's row of a result, as it is added up. Starts as {0}. */
typedef struct {
    sm_buffer indices, weights, scratch;
    int64_t length, tidy_length;
} row_sum;

static void tidy(sm_context *context, row_sum *sum) {
    if (sum->length > 0 && sm_ok(context))
        sum->length = sm_tidy_list(context, sum->indices.bytes, sum->weights.bytes, sum->length,
                                   &sum->scratch);
    sum->tidy_length = sum->length;
}

/* Adds `factor` times a row of `csr`, moved along by `shift` columns. */
static void add_row(sm_context *context, row_sum *sum, const sm_csr *csr, int64_t row, float factor,
                    int64_t shift) {
    enum { UNTIDY = 1 << 16 };
    int64_t start = csr->starts[row], count = csr->starts[row + 1] - start;
    if (sum->length > 2 * sum->tidy_length + UNTIDY)
        tidy(context, sum);
    int32_t *indices = sm_reserve(context, &sum->indices, sum->length + count + 1, int32_t);
    float *weights = sm_reserve(context, &sum->weights, sum->length + count + 1, float);
    if (!indices || !weights)
        return;
    for (int64_t i = 0; i < count; i++) {
        indices[sum->length + i] = (int32_t)(csr->indices[start + i] + shift);
        weights[sum->length + i] = factor * csr->weights[start + i];
    }
    sum->length += count;
}

typedef void row_maker(sm_context *context, const void *job, int64_t row, row_sum *sum);

/* Stores each row's length, or its entries once `out` has room for them. */
static void make_rows(sm_context *context, row_maker *make, const void *job, sm_csr *out) {
#pragma omp parallel num_threads(sm_threads(context))
    {
        row_sum sum = {0};
#pragma omp for schedule(dynamic, 64)
        for (int64_t row = 0; row < out->rows; row++) {
            if (!sm_ok(context))
                continue;
            sum.length = sum.tidy_length = 0;
            make(context, job, row, &sum);
            tidy(context, &sum);
            if (!out->weights) {
                out->starts[row + 1] = sum.length;
            } else if (sum.length > 0 && sm_ok(context)) {
                size_t length = (size_t)sum.length;
                memcpy(out->indices + out->starts[row], sum.indices.bytes,
                       length * sizeof(int32_t));
                memcpy(out->weights + out->starts[row], sum.weights.bytes, length * sizeof(float));
            }
        }
        sm_buffer_free(&sum.indices);
        sm_buffer_free(&sum.weights);
        sm_buffer_free(&sum.scratch);
    }
}

/* Turns the lengths in `starts` into offsets, and makes room for the entries. */
static bool make_room(sm_context *context, sm_pool *pool, sm_csr *out) {
    for (int64_t row = 0; row < out->rows; row++)
        out->starts[row + 1] += out->starts[row];
    int64_t entries = out->starts[out->rows];
    sm_require_memory(context, 8.0 * (double)entries, "the matrix, multiplied out");
    out->indices = sm_new(context, pool, entries, int32_t);
    out->weights = sm_new(context, pool, entries, float);
    return out->indices && out->weights;
}

static bool begin(sm_context *context, sm_pool *pool, int64_t rows, int64_t columns, sm_csr *out) {
    *out = (sm_csr){
        .rows = rows, .columns = columns, .starts = sm_new(context, pool, rows + 1, int64_t)};
    return out->starts != NULL;
}

static bool count_and_fill(sm_context *context, sm_pool *pool, row_maker *make, const void *job,
                           sm_csr *out) {
    make_rows(context, make, job, out);
    if (make_room(context, pool, out))
        make_rows(context, make, job, out);
    return sm_ok(context);
}

typedef struct {
    const sm_csr *left, *right;
} factors;

static void multiply_row(sm_context *context, const void *job, int64_t row, row_sum *sum) {
    const sm_csr *left = ((const factors *)job)->left, *right = ((const factors *)job)->right;
    for (int64_t i = left->starts[row]; i < left->starts[row + 1]; i++)
        add_row(context, sum, right, left->indices[i], left->weights[i], 0);
}

bool sm_csr_multiply(sm_context *context, sm_pool *pool, const sm_csr *left, const sm_csr *right,
                     sm_csr *out) {
    return begin(context, pool, left->rows, right->columns, out) &&
           count_and_fill(context, pool, multiply_row, &(factors){left, right}, out);
}

typedef struct {
    const sm_csr *parts;
    const sm_corner *corners;
    int count;
} terms;

static void add_terms(sm_context *context, const void *job, int64_t row, row_sum *sum) {
    const terms *all = job;
    for (int i = 0; i < all->count; i++) {
        int64_t own = row - all->corners[i].row;
        if (own >= 0 && own < all->parts[i].rows)
            add_row(context, sum, &all->parts[i], own, 1, all->corners[i].column);
    }
}

bool sm_csr_add(sm_context *context, sm_pool *pool, int count, const sm_csr *parts,
                const sm_corner *corners, sm_csr *out) {
    return begin(context, pool, out->rows, out->columns, out) &&
           count_and_fill(context, pool, add_terms, &(terms){parts, corners, count}, out);
}

bool sm_csr_transpose(sm_context *context, sm_pool *pool, const sm_csr *csr, sm_csr *out) {
    if (!begin(context, pool, csr->columns, csr->rows, out))
        return false;
    for (int64_t i = 0; i < csr->starts[csr->rows]; i++)
        out->starts[csr->indices[i] + 1]++;
    if (!make_room(context, pool, out))
        return false;
    /* Each start moves on to its row's end, which is where the next row starts. */
    for (int64_t row = 0; row < csr->rows; row++) {
        for (int64_t i = csr->starts[row]; i < csr->starts[row + 1]; i++) {
            int64_t at = out->starts[csr->indices[i]]++;
            out->indices[at] = (int32_t)row;
            out->weights[at] = csr->weights[i];
        }
    }
    memmove(out->starts + 1, out->starts, (size_t)out->rows * sizeof *out->starts);
    out->starts[0] = 0;
    return true;
}

void sm_csr_scale(sm_csr *csr, const sm_expression *scaling) {
    int64_t kept = 0;
    for (int64_t row = 0, start = 0; row < csr->rows; row++) {
        double of_row = scaling->factor;
        if (scaling->row_factors)
            of_row *= scaling->row_factors[row];
        for (int64_t i = start; i < csr->starts[row + 1]; i++) {
            double weight = of_row * csr->weights[i];
            if (scaling->column_factors)
                weight *= scaling->column_factors[csr->indices[i]];
            csr->indices[kept] = csr->indices[i];
            csr->weights[kept] = (float)weight;
            kept += (float)weight != 0;
        }
        start = csr->starts[row + 1];
        csr->starts[row + 1] = kept;
    }
}
