/* Values that belong to crystals, and their products over lines: efficiencies and randoms. */
#include "sysmat/geometry/crystal_lines.h"
#include "sysmat/geometry/cylinder.h"

#include <string.h>

void sm_place_crystal(const sm_scan *scan, int crystal, float *place) {
    const sm_cylinder *cylinder = &scan->cylinder;
    if (scan->crystals.count) {
        for (int axis = 0; axis < 3; axis++)
            place[axis] = (float)scan->crystals.places[crystal][axis];
        return;
    }
    int ring = crystal / cylinder->detectors;
    double sine, cosine;
    sm_sin_cos(cylinder->tilt + crystal % cylinder->detectors * 360.0 / cylinder->detectors, &sine,
               &cosine);
    place[0] = (float)(cylinder->radius * sine);
    place[1] = (float)(cylinder->radius * cosine);
    place[2] = (float)(ring * scan->setup.lengths.ring_pitch - cylinder->half_length);
}

bool sm_chord_columns(const sm_scan *scan, int chord, int mashed, int *columns) {
    if (scan->crystals.count) {
        columns[0] = scan->crystals.ends[chord][0];
        columns[1] = scan->crystals.ends[chord][1];
        return columns[0] >= 0;
    }
    int bins = scan->shape.bins;
    sm_detectors_of_bin(scan->cylinder.detectors, chord / bins * scan->cylinder.mash + mashed,
                        chord % bins - bins / 2, columns);
    return true;
}

/* The two columns of each chord in each of its mashed views, [mashed][chord]. An empty bin has the
 * column beyond the last. */
typedef struct {
    int ends[2];
} column_pair;

static column_pair *list_column_pairs(sm_context *context, sm_pool *pool, const sm_scan *scan) {
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins;
    column_pair *pairs = sm_new(context, pool, chords * scan->cylinder.mash, column_pair);
    if (!pairs)
        return NULL;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < chords * scan->cylinder.mash; i++)
        if (!sm_chord_columns(scan, (int)(i % chords), (int)(i / chords), pairs[i].ends))
            pairs[i] = (column_pair){{sm_column_count(scan), sm_column_count(scan)}};
    return pairs;
}

/* `by_ring` is [ring][column], with a 0 after each ring. */
static void pair_sinogram(const sm_scan *scan, const column_pair *columns, const float *by_ring,
                          int sinogram, float *sums) {
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins,
                  pitch = sm_column_count(scan) + 1;
    const int *starts = scan->tables.pair_starts + sinogram, mash = scan->cylinder.mash;
    memset(sums, 0, (size_t)chords * sizeof *sums);
    for (const column_pair *view = columns; view < columns + mash * chords; view += chords) {
        for (int pair = starts[0]; pair < starts[1]; pair++) {
            const float *first = by_ring + scan->cylinder.pair_rings[pair][0] * pitch,
                        *second = by_ring + scan->cylinder.pair_rings[pair][1] * pitch;
            for (int64_t chord = 0; chord < chords; chord++)
                sums[chord] += first[view[chord].ends[0]] * second[view[chord].ends[1]];
        }
    }
    const float lines = (float)(mash * (starts[1] - starts[0]));
    for (int64_t chord = 0; chord < chords; chord++)
        sums[chord] /= lines;
}

void sm_pair_values(sm_context *context, const sm_scan *scan, const float *values, float *rows) {
    sm_pool scratch = {0};
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins,
                  pitch = sm_column_count(scan) + 1;
    const column_pair *columns = list_column_pairs(context, &scratch, scan);
    float *by_ring = sm_new(context, &scratch, scan->cylinder.rings * pitch, float);
    if (columns && by_ring) {
        for (int ring = 0; ring < scan->cylinder.rings; ring++)
            for (int column = 0; column < sm_column_count(scan); column++)
                by_ring[ring * pitch + column] = values[sm_crystal_at(scan, ring, column)];
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
        for (int sinogram = 0; sinogram < scan->shape.rows; sinogram++)
            pair_sinogram(scan, columns, by_ring, sinogram, rows + sinogram * chords);
    }
    sm_pool_free(&scratch);
}

/* The lines of each column: those of column c are ends[starts[c]] up to ends[starts[c + 1]]. */
typedef struct {
    int64_t *starts;
    int32_t *ends; /* the other column, plus the count of columns if this one is the second end */
} column_fans;

static column_fans list_fans(sm_context *context, sm_pool *pool, const sm_scan *scan) {
    const int columns = sm_column_count(scan);
    const int64_t count = (int64_t)scan->shape.views * scan->shape.bins * scan->cylinder.mash;
    const column_pair *pairs = list_column_pairs(context, pool, scan);
    column_fans fans = {.starts = sm_new(context, pool, columns + 3, int64_t),
                        .ends = sm_new(context, pool, 2 * count, int32_t)};
    if (!pairs || !fans.starts || !fans.ends)
        return (column_fans){0};
    for (int64_t i = 0; i < 2 * count; i++)
        fans.starts[pairs[i / 2].ends[i % 2] + 2]++;
    for (int column = 0; column < columns; column++)
        fans.starts[column + 2] += fans.starts[column + 1];
    for (int64_t i = 0; i < count; i++)
        for (int end = 0; end < 2; end++)
            fans.ends[fans.starts[pairs[i].ends[end] + 1]++] = pairs[i].ends[!end] + end * columns;
    return fans;
}

/* Sets partners[end][column][ring] to the sum of the column's values over the rings that a line
 * joins it to, if it has that ring at that end. */
static void sum_partners(const sm_scan *scan, const float *values, int column, double *partners) {
    const int64_t rings = scan->cylinder.rings;
    for (int end = 0; end < 2; end++) {
        double *sums = partners + ((int64_t)end * sm_column_count(scan) + column) * rings;
        memset(sums, 0, (size_t)rings * sizeof *sums);
        for (int pair = 0; pair < scan->tables.pair_starts[scan->shape.rows]; pair++) {
            const int *ring = scan->cylinder.pair_rings[pair];
            sums[ring[end]] += values[sm_crystal_at(scan, ring[!end], column)];
        }
    }
}

/* Takes each of a column's values half of the way to its count over the sum of the values at the
 * other ends of its lines. `sums` is room for a column. */
static void fit_column(const sm_scan *scan, column_fans fans, const double *partners,
                       const double *counts, int column, double *sums, float *values) {
    const int64_t rings = scan->cylinder.rings;
    memset(sums, 0, (size_t)rings * sizeof *sums);
    for (int64_t i = fans.starts[column]; i < fans.starts[column + 1]; i++)
        for (int ring = 0; ring < rings; ring++)
            sums[ring] += partners[fans.ends[i] * rings + ring];
    for (int ring = 0; ring < rings; ring++) {
        int crystal = sm_crystal_at(scan, ring, column);
        values[crystal] =
            sums[ring] > 0 ? (float)sqrt(values[crystal] * counts[crystal] / sums[ring]) : 0;
    }
}

/* The most likely values, by a fixed point. */
bool sm_fit_fans(sm_context *context, const sm_scan *scan, const double *counts, float *values) {
    enum { STEPS = 24 };
    sm_pool scratch = {0};
    const int64_t count = sm_crystal_count(scan), rings = scan->cylinder.rings;
    const column_fans fans = list_fans(context, &scratch, scan);
    double *partners = sm_new(context, &scratch, 3 * count, double);
    if (fans.starts && partners) {
        for (int i = 0; i < count; i++)
            values[i] = (float)counts[i];
#pragma omp parallel num_threads(sm_threads(context))
        for (int step = 0; step < STEPS; step++) {
#pragma omp for
            for (int column = 0; column < sm_column_count(scan); column++)
                sum_partners(scan, values, column, partners);
#pragma omp for
            for (int column = 0; column < sm_column_count(scan); column++)
                fit_column(scan, fans, partners, counts, column,
                           partners + 2 * count + column * rings, values);
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
