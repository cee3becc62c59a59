/* Finds the symmetries that an imported matrix really has. A row's image under a symmetry is looked
 * up by a hash of its columns, and accepted only if every weight agrees to float32 rounding.
 *
 * Detectors differ in efficiency, so rows may agree only up to a factor each. Those factors are
 * then kept as the matrix's row scales. */
#include "sysmat/matrix/fold_imported.h"

#include "sysmat/base/random.h"

#include <float.h>
#include <string.h>

enum { MOST_CANDIDATES = 32 };

/* A scale lies between this and its reciprocal, which keeps scaled products well inside float32. */
#define LEAST_SCALE 1e-6
/* Scales cost a factor in each pass, so they must leave at most this share of the stored weights.
 */
#define WORTHWHILE_SHARE 0.75

typedef struct {
    sm_orbits base;
    const sm_csr *csr;
    sm_shape grid;
    int32_t *moved[SM_SYMMETRIES]; /* [pixel of one plane] */
    const uint64_t *by_hash;       /* hash << 32 | row, ascending */
    float *dense;                  /* [columns]: zeros, but for the row being checked */
    bool allows_scales;
} row_orbits;

static int32_t move_column(const row_orbits *self, int32_t column, int element, int mirror) {
    if (self->grid.image[2] == 1)
        return self->moved[element][column];
    int32_t area = (int32_t)sm_plane(&self->grid), plane = column / area;
    return (mirror ? self->grid.image[2] - 1 - plane : plane) * area +
           self->moved[element][column - plane * area];
}

/* A sum, so that it does not depend on the columns' order. */
static uint64_t hash_row(const row_orbits *self, int64_t row, int element, int mirror) {
    uint64_t hash = 0;
    for (int64_t i = self->csr->starts[row]; i < self->csr->starts[row + 1]; i++)
        hash += sm_scramble((uint64_t)move_column(self, self->csr->indices[i], element, mirror));
    return hash >> 32;
}

static double row_length(sm_orbits *base, int64_t row) {
    const sm_csr *csr = ((const row_orbits *)base)->csr;
    return (double)(csr->starts[row + 1] - csr->starts[row]);
}

static double row_size(const sm_csr *csr, int64_t row) {
    double sum = 0;
    for (int64_t i = csr->starts[row]; i < csr->starts[row + 1]; i++)
        sum += fabsf(csr->weights[i]);
    return sum;
}

/* The factor that takes `row` to `other`, if they differ by one. */
static float scale_between(const sm_csr *csr, int64_t row, int64_t other) {
    return (float)fmin(row_size(csr, other) / row_size(csr, row), FLT_MAX);
}

/* Two doubles that differ in their last bits can round to neighbouring floats, and a sliver that
 * was computed by subtraction keeps the rounding error of the row's large weights. With a scale,
 * each of the two weights has been rounded once more, and so has the scale. */
static bool equals_dense(const row_orbits *self, int64_t row, double scale, float largest) {
    const double tolerance = self->allows_scales ? 3 * FLT_EPSILON : FLT_EPSILON;
    if (!(scale >= LEAST_SCALE && scale <= 1 / LEAST_SCALE))
        return false;
    for (int64_t i = self->csr->starts[row]; i < self->csr->starts[row + 1]; i++) {
        double weight = self->csr->weights[i], other = scale * self->dense[self->csr->indices[i]];
        if (other == 0 || fabs(weight - other) > tolerance * fabs(weight) + 1e-10 * scale * largest)
            return false;
    }
    return true;
}

static int64_t image_of(sm_orbits *base, int64_t row, int element, int mirror,
                        const uint8_t *taken) {
    row_orbits *self = (row_orbits *)base;
    const sm_csr *csr = self->csr;
    if (row_length(base, row) == 0)
        return -1;
    uint64_t hash = hash_row(self, row, element, mirror);
    int64_t low = 0, high = csr->rows, found = -1;
    while (low < high) {
        int64_t middle = low + (high - low) / 2;
        if (self->by_hash[middle] >> 32 < hash)
            low = middle + 1;
        else
            high = middle;
    }
    if (low == csr->rows || self->by_hash[low] >> 32 != hash)
        return -1;
    float largest = 0;
    for (int64_t i = csr->starts[row]; i < csr->starts[row + 1]; i++) {
        self->dense[move_column(self, csr->indices[i], element, mirror)] = csr->weights[i];
        largest = SM_MAX(largest, fabsf(csr->weights[i]));
    }
    int64_t end = SM_MIN(csr->rows, low + MOST_CANDIDATES);
    for (int64_t i = low; found < 0 && i < end && self->by_hash[i] >> 32 == hash; i++) {
        int64_t other = (uint32_t)self->by_hash[i];
        if ((taken && taken[other]) || row_length(base, other) != row_length(base, row))
            continue;
        float scale = self->allows_scales ? scale_between(csr, row, other) : 1;
        if (equals_dense(self, other, scale, largest))
            found = other;
    }
    for (int64_t i = csr->starts[row]; i < csr->starts[row + 1]; i++)
        self->dense[move_column(self, csr->indices[i], element, mirror)] = 0;
    return found;
}

static void index_rows(sm_context *context, sm_pool *pool, row_orbits *self) {
    int64_t rows = self->csr->rows, area = sm_plane(&self->grid);
    for (int element = 0; element < (self->base.may_swap ? SM_SYMMETRIES : SM_SWAP); element++) {
        self->moved[element] = sm_new(context, pool, area, int32_t);
        for (int32_t pixel = 0; self->moved[element] && pixel < area; pixel++)
            self->moved[element][pixel] = sm_move_pixel(&self->grid, element, pixel);
    }
    self->dense = sm_new(context, pool, self->csr->columns, float);
    uint64_t *keys = sm_new(context, pool, 2 * rows, uint64_t);
    if (!keys)
        return;
#pragma omp parallel for schedule(dynamic, 256) num_threads(sm_threads(context))
    for (int64_t row = 0; row < rows; row++)
        keys[row] = hash_row(self, row, 0, 0) << 32 | (uint64_t)row;
    self->by_hash = sm_sort_keys(keys, keys + rows, rows);
}

static double stored_weights(row_orbits *self, const sm_fold *fold) {
    double count = 0;
    for (int32_t row = 0; row < fold->rows; row++)
        count += row_length(&self->base, sm_fold_target(fold, row, 0, 0));
    return count;
}

static void keep_scales(sm_context *context, sm_matrix *matrix, const sm_csr *csr) {
    const sm_fold *fold = &matrix->fold;
    float *scales = sm_new(context, &matrix->pool, csr->rows, float);
    if (!scales)
        return;
#pragma omp parallel for schedule(dynamic, 256) num_threads(sm_threads(context))
    for (int32_t row = 0; row < fold->rows; row++) {
        const int64_t stored = sm_fold_target(fold, row, 0, 0);
        scales[stored] = 1;
        for (int lane = 1; lane < fold->lanes; lane++) {
            int64_t target = sm_fold_target(fold, row, lane, 0);
            if (target >= 0)
                scales[target] = scale_between(csr, stored, target);
        }
    }
    matrix->row_scales = scales;
    sm_note(context,
            "%s: its rows have %d symmetries up to a factor each, which is kept beside them",
            matrix->name, fold->lanes);
}

/* The fold of rows that are equal; or of rows that differ by a factor, if that is much smaller. */
static void fold_rows(sm_context *context, sm_pool *scratch, sm_matrix *matrix, row_orbits *self) {
    sm_fold exact, scaled;
    if (!sm_fold_orbits(context, scratch, &self->base, &exact))
        return;
    const sm_csr *csr = self->csr;
    const double enough = WORTHWHILE_SHARE * stored_weights(self, &exact);
    const int most_lanes = (self->base.may_swap ? 8 : 4) * (self->base.may_mirror ? 2 : 1);
    self->allows_scales = (double)csr->starts[csr->rows] / most_lanes < enough;
    const bool takes_scales = self->allows_scales &&
                              sm_fold_orbits(context, scratch, &self->base, &scaled) &&
                              stored_weights(self, &scaled) < enough;
    matrix->fold = takes_scales ? scaled : exact;
    const size_t count = (size_t)matrix->fold.rows * (size_t)matrix->fold.lanes;
    int32_t *targets = sm_new(context, &matrix->pool, count, int32_t);
    if (!targets)
        return;
    matrix->fold.targets = memcpy(targets, matrix->fold.targets, count * sizeof *targets);
    if (takes_scales)
        keep_scales(context, matrix, csr);
}

bool sm_fold_imported(sm_context *context, sm_matrix *matrix, const sm_csr *csr) {
    sm_pool scratch = {0};
    row_orbits self = {.csr = csr, .grid = matrix->shape};
    /* The tables take 36 bytes a pixel, which a matrix with fewer weights than pixels cannot repay.
     */
    bool is_dense_enough = csr && csr->starts[csr->rows] >= csr->columns;
    self.base = (sm_orbits){.count = sm_rows(&matrix->shape),
                            .may_fold = is_dense_enough && self.grid.image[1] > 1,
                            .may_swap = self.grid.image[0] == self.grid.image[1],
                            .may_mirror = self.grid.image[2] > 1,
                            .image_of = image_of,
                            .cost_of = row_length};
    if (csr && self.base.may_fold) {
        index_rows(context, &scratch, &self);
        fold_rows(context, &scratch, matrix, &self);
    } else {
        sm_fold_orbits(context, &matrix->pool, &self.base, &matrix->fold);
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
