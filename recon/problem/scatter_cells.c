#include "recon/problem/scatter_cells.h"

#include "recon/geometry/fields.h"
#include "sysmat/model/models.h"

/* So many bins, voxels and rings span the scanner's radius. */
enum { BINS_IN_RADIUS = 36, VOXELS_IN_RADIUS = 24, RINGS_IN_RADIUS = 20 };
enum { VIEWS = 32 };

static int rings_of_line(const sm_scatter_cells *self, const double *z) {
    return sm_cell(z[0] / self->ring_pitch, self->rings) * self->rings +
           sm_cell(z[1] / self->ring_pitch, self->rings);
}

static void lay_rings(sm_scatter_cells *self) {
    const sm_scan *scan = self->detectors->scan;
    const double length = 2 * scan->cylinder.half_length + scan->setup.lengths.ring_pitch;
    const int most = scan->cylinder.rings > 1 ? SM_MIN(scan->cylinder.rings, SM_MOST_CELL_RINGS)
                                              : SM_MOST_CELL_RINGS;
    self->rings = (int)sm_clamp(round(length * RINGS_IN_RADIUS / self->detectors->radius), 1, most);
    self->ring_pitch = length / self->rings;
}

/* Sets the chord's tally, and adds its distance and 1 to those of its cell. */
static void place_chord(sm_scatter_cells *self, int64_t chord, double (*distances)[2]) {
    const sm_scan *scan = self->detectors->scan;
    const sm_transaxial_line line = self->detectors->lines[chord];
    self->tally_of_chord[chord] = -1;
    if (isnan(line.angle))
        return;
    const int turn = (int)(line.angle * (VIEWS / SM_PI) + 2 * VIEWS + 0.5) % (2 * VIEWS);
    const bool is_reversed = turn >= VIEWS;
    const double distance = is_reversed ? -line.distance : line.distance;
    if (2 * fabs(distance) >= self->bins * self->bin_width)
        return;
    const int cell = turn % VIEWS * self->bins + sm_cell(distance / self->bin_width, self->bins);
    distances[cell][0] += distance;
    distances[cell][1]++;
    int64_t tally = cell + (is_reversed ? self->count : 0);
    if (scan->cylinder.rings == 1) {
        const sm_chord *ends = &scan->tables.chords[chord];
        tally += rings_of_line(self, (double[]){ends->end[0][2], ends->end[1][2]}) * self->chords;
    }
    self->tally_of_chord[chord] = (int32_t)tally;
}

bool sm_lay_scatter_cells(sm_context *context, sm_pool *pool, sm_scatter_detectors *detectors,
                          sm_scatter_cells *out) {
    const sm_scan *scan = detectors->scan;
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins;
    *out = (sm_scatter_cells){.detectors = detectors,
                              .bin_width = detectors->radius / BINS_IN_RADIUS,
                              .views = VIEWS,
                              .bins = 2 * BINS_IN_RADIUS - 3};
    lay_rings(out);
    out->chords = (int64_t)out->views * out->bins;
    out->count = out->chords * out->rings * out->rings;
    out->places = sm_new(context, pool, out->chords, sm_ring_place);
    out->tally_of_chord = sm_new(context, pool, chords, int32_t);
    out->tally_of_sinogram = sm_new(context, pool, scan->shape.rows, int32_t);
    double(*distances)[2] = sm_allocate(context, pool, (size_t)out->chords, sizeof *distances);
    if (!out->places || !out->tally_of_chord || !out->tally_of_sinogram || !distances)
        return false;
    for (int64_t chord = 0; chord < chords; chord++)
        place_chord(out, chord, distances);
    for (int sinogram = 0; scan->cylinder.rings > 1 && sinogram < scan->shape.rows; sinogram++) {
        double z[2];
        sm_sinogram_heights(scan, sinogram, z);
        out->tally_of_sinogram[sinogram] = (int32_t)(rings_of_line(out, z) * out->chords);
    }
    for (int cell = 0; cell < out->chords; cell++) {
        const int view = cell / out->bins;
        sm_transaxial_line line = {NAN, NAN};
        if (distances[cell][1] > 0)
            line =
                (sm_transaxial_line){.angle = (float)(view * SM_PI / VIEWS),
                                     .distance = (float)(distances[cell][0] / distances[cell][1])};
        out->places[cell] = sm_add_scatter_line(detectors, line);
    }
    return true;
}

sm_geometry sm_geometry_of_cells(sm_context *context, sm_pool *pool, const sm_scatter_cells *self,
                                 double reach) {
    const double radius = self->detectors->radius, voxel = radius / VOXELS_IN_RADIUS;
    const double across = 2 * fmin(ceil(reach / voxel) + 1, VOXELS_IN_RADIUS);
    const sm_triple image = {.count = 3, .values = {across, across, self->rings}};
    const sm_triple pixel = {.count = 3, .values = {voxel, voxel, self->ring_pitch}};
    sm_geometry geometry = sm_geometry_of(context, pool, NULL);
    sm_fill(geometry.kind, SM_PET, SM_FROM_OTHERS);
    sm_fill(geometry.model, SM_DISTANCE, SM_FROM_OTHERS);
    sm_fill(geometry.image, image, SM_FROM_OTHERS);
    sm_fill(geometry.pixel, pixel, SM_FROM_OTHERS);
    sm_fill(geometry.rings, self->rings, SM_FROM_OTHERS);
    sm_fill(geometry.ring_pitch, self->ring_pitch, SM_FROM_OTHERS);
    sm_fill(geometry.ring_radius, radius, SM_FROM_OTHERS);
    sm_fill(geometry.detectors, 2 * self->views, SM_FROM_OTHERS);
    sm_fill(geometry.arc_corrected, true, SM_FROM_OTHERS);
    sm_fill(geometry.bins, self->bins, SM_FROM_OTHERS);
    sm_fill(geometry.bin_width, self->bin_width, SM_FROM_OTHERS);
    return geometry;
}

void sm_cell_heights(const sm_scatter_cells *self, int64_t cell, double *z) {
    const int rings = (int)(cell / self->chords);
    z[0] = sm_cell_centre(rings / self->rings, self->rings) * self->ring_pitch;
    z[1] = sm_cell_centre(rings % self->rings, self->rings) * self->ring_pitch;
}

/* ---- Sums ---- */

/* So many chords are summed over their sinograms at once. */
enum { STRIP = 512 };

typedef struct {
    float plain[STRIP], corrected[STRIP];
} strip_sum;

typedef struct {
    strip_sum lines, counts, randoms;
} strip_sums;

/* Overwrites `out` with the sum of `times` sets of `values`, or with `otherwise` if they are NULL.
 */
static void load_strip(const float *values, int64_t first, int length, int times, int64_t rows,
                       float otherwise, float *out) {
    for (int i = 0; i < length; i++)
        out[i] = values ? values[first + i] : otherwise;
    for (int time = 1; values && time < times; time++)
        for (int i = 0; i < length; i++)
            out[i] += values[time * rows + first + i];
}

static void add_strip(const sm_measured_rows *rows, const sm_shape *shape, int sinogram,
                      int64_t chord, int length, strip_sums *sums) {
    const int64_t all = sm_rows(shape), first = all / shape->rows * sinogram + chord;
    const float lines = rows->lines.of_sinogram ? rows->lines.of_sinogram[sinogram] : 1;
    float efficiencies[STRIP], counts[STRIP], randoms[STRIP];
    load_strip(rows->lines.of_row, first, length, 1, all, 1, efficiencies);
    load_strip(rows->data, first, length, rows->times, all, 0, counts);
    load_strip(rows->additive, first, length, rows->times, all, 0, randoms);
    const float *factors = rows->factor + first;
    for (int i = 0; i < length; i++) {
        const bool is_used = (factors[i] > 0) & !isnan(counts[i]);
        const float efficiency = is_used ? efficiencies[i] : 0;
        const float count = is_used ? counts[i] : 0, random = is_used ? randoms[i] : 0;
        const float correction = sm_attenuation_correction(factors[i], efficiency);
        sums->lines.plain[i] += lines * efficiency;
        sums->lines.corrected[i] += lines * efficiency * correction;
        sums->counts.plain[i] += count;
        sums->counts.corrected[i] += count * correction;
        sums->randoms.plain[i] += random;
        sums->randoms.corrected[i] += random * correction;
    }
}

static void add_sum(sm_cell_sum *to, double plain, double corrected) {
    to->plain += plain;
    to->corrected += corrected;
}

/* All sinograms whose tally is `offset`. No others share their tallies. */
static void tally_sinograms(const sm_scatter_cells *self, const sm_measured_rows *rows,
                            int64_t offset, sm_cell_sums *tallies) {
    const sm_shape *shape = &self->detectors->scan->shape;
    const int64_t chords = (int64_t)shape->views * shape->bins;
    for (int64_t first = 0; first < chords; first += STRIP) {
        const int length = (int)SM_MIN(STRIP, chords - first);
        strip_sums sums = {0};
        int found = 0;
        for (int sinogram = 0; sinogram < shape->rows; sinogram++) {
            if (self->tally_of_sinogram[sinogram] != offset)
                continue;
            add_strip(rows, shape, sinogram, first, length, &sums);
            found++;
        }
        if (found == 0)
            return;
        for (int i = 0; i < length; i++) {
            if (self->tally_of_chord[first + i] < 0)
                continue;
            sm_cell_sums *tally = tallies + offset + self->tally_of_chord[first + i];
            const double lines = rows->lines.of_chord ? rows->lines.of_chord[first + i] : 1;
            add_sum(&tally->lines, lines * sums.lines.plain[i], lines * sums.lines.corrected[i]);
            add_sum(&tally->counts, sums.counts.plain[i], sums.counts.corrected[i]);
            add_sum(&tally->randoms, sums.randoms.plain[i], sums.randoms.corrected[i]);
        }
    }
}

sm_cell_sums *sm_tally_rows(sm_context *context, sm_pool *pool, const sm_scatter_cells *self,
                            sm_measured_rows rows) {
    sm_cell_sums *tallies = sm_new(context, pool, 2 * self->count, sm_cell_sums);
    if (!tallies)
        return NULL;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int rings = 0; rings < self->rings * self->rings; rings++)
        tally_sinograms(self, &rows, rings * self->chords, tallies);
    return tallies;
}

void sm_fold_tallies(sm_context *context, const sm_scatter_cells *self, sm_cell_sums *tallies) {
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t cell = 0; cell < self->count; cell++) {
        const int64_t rings = cell / self->chords;
        const int64_t swapped = rings % self->rings * self->rings + rings / self->rings;
        const sm_cell_sums *other =
            tallies + self->count + swapped * self->chords + cell % self->chords;
        add_sum(&tallies[cell].lines, other->lines.plain, other->lines.corrected);
        add_sum(&tallies[cell].counts, other->counts.plain, other->counts.corrected);
        add_sum(&tallies[cell].randoms, other->randoms.plain, other->randoms.corrected);
    }
}
