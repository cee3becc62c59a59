/* Values that belong to crystals, and their products over lines: efficiencies and randoms. */
#include "sysmat/geometry/crystal_lines.h"
#include "sysmat/geometry/cylinder.h"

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

void sm_pair_values(sm_context *context, const sm_scan *scan, const float *values, float *rows) {
    int chords = scan->shape.views * scan->shape.bins, mash = scan->cylinder.mash;
    const int *starts = scan->tables.pair_starts;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int sinogram = 0; sinogram < scan->shape.rows; sinogram++) {
        for (int chord = 0; chord < chords; chord++) {
            float sum = 0;
            int columns[2];
            for (int mashed = 0; mashed < mash && sm_chord_columns(scan, chord, mashed, columns);
                 mashed++)
                for (int pair = starts[sinogram]; pair < starts[sinogram + 1]; pair++)
                    sum +=
                        values[sm_crystal_at(scan, scan->cylinder.pair_rings[pair][0],
                                             columns[0])] *
                        values[sm_crystal_at(scan, scan->cylinder.pair_rings[pair][1], columns[1])];
            rows[(int64_t)sinogram * chords + chord] =
                sum / (float)(mash * (starts[sinogram + 1] - starts[sinogram]));
        }
    }
}

/* Sets fans[column][ring] to the sum of the values at the other ends of that crystal's lines.
 * `partners` is room for two more such arrays. */
static void sum_fans(const sm_scan *scan, const float *values, double *partners, double *fans) {
    int64_t rings = scan->cylinder.rings, count = sm_crystal_count(scan);
    for (int64_t i = 0; i < count; i++)
        fans[i] = partners[i] = partners[count + i] = 0;
    for (int column = 0; column < sm_column_count(scan); column++) {
        for (int pair = 0; pair < scan->tables.pair_starts[scan->shape.rows]; pair++) {
            const int *ring = scan->cylinder.pair_rings[pair];
            for (int end = 0; end < 2; end++)
                partners[end * count + column * rings + ring[end]] +=
                    values[sm_crystal_at(scan, ring[!end], column)];
        }
    }
    int columns[2];
    for (int chord = 0; chord < scan->shape.views * scan->shape.bins; chord++)
        for (int mashed = 0;
             mashed < scan->cylinder.mash && sm_chord_columns(scan, chord, mashed, columns);
             mashed++)
            for (int end = 0; end < 2; end++)
                for (int ring = 0; ring < rings; ring++)
                    fans[columns[end] * rings + ring] +=
                        partners[end * count + columns[!end] * rings + ring];
}

/* The most likely values, by a fixed point that each step goes half of the way to. */
bool sm_fit_fans(sm_context *context, const sm_scan *scan, const double *counts, float *values) {
    enum { STEPS = 24 };
    sm_pool scratch = {0};
    int count = sm_crystal_count(scan), rings = scan->cylinder.rings;
    double *fans = sm_new(context, &scratch, 3 * (int64_t)count, double);
    for (int i = 0; fans && i < count; i++)
        values[i] = (float)counts[i];
    for (int step = 0; fans && step < STEPS; step++) {
        sum_fans(scan, values, fans + count, fans);
        for (int i = 0; i < count; i++) {
            int crystal = sm_crystal_at(scan, i % rings, i / rings);
            values[crystal] =
                fans[i] > 0 ? (float)sqrt(values[crystal] * counts[crystal] / fans[i]) : 0;
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}
