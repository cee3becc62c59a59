#include "sysmat/cpu/scatter/table.h"

#include <float.h>
#include <string.h>

/* So many of the table's rings lie within one radius along z. */
#define RINGS_IN_RADIUS 11
/* Crystals may lie so far from their mean radius, as a share of it. */
#define MOST_RADIAL_SPREAD 0.25
/* Lines that graze the ring take the scatter of this share of the radius. */
#define FURTHEST_LINE 0.97

static double mean_radius(sm_context *context, const sm_scan *scan) {
    const sm_crystals *crystals = &scan->crystals;
    if (crystals->count == 0)
        return scan->cylinder.radius;
    double sum = 0, least = INFINITY, most = 0;
    for (int i = 0; i < crystals->count; i++) {
        const double radius = hypot(crystals->places[i][0], crystals->places[i][1]);
        sum += radius;
        least = fmin(least, radius);
        most = fmax(most, radius);
    }
    const double mean = sum / crystals->count;
    if (!(fmax(most - mean, mean - least) < MOST_RADIAL_SPREAD * mean))
        sm_bad_input(context,
                     "scatter is simulated for crystals that lie near a cylinder around the z "
                     "axis, and these lie from %.4g to %.4g away from it",
                     least, most);
    return mean;
}

static sm_transaxial_line line_of_chord(const sm_scan *scan, int64_t index) {
    if (scan->crystals.count && scan->crystals.ends[index][0] < 0)
        return (sm_transaxial_line){NAN, NAN};
    const sm_chord *chord = &scan->tables.chords[index];
    const double along[] = {chord->end[0][0] - chord->end[1][0],
                            chord->end[0][1] - chord->end[1][1]};
    const double length = sqrt(along[0] * along[0] + along[1] * along[1]);
    if (length == 0)
        return (sm_transaxial_line){NAN, NAN};
    return (sm_transaxial_line){.angle = (float)atan2(along[0], along[1]),
                                .distance = (float)(sm_cross(chord->end[0], along) / length)};
}

static sm_ring_place place_of_line(const sm_scatter_detectors *self, sm_transaxial_line line) {
    if (isnan(line.angle))
        return (sm_ring_place){{NAN, NAN}};
    const double aside =
        asin(sm_clamp(line.distance / self->radius, -FURTHEST_LINE, FURTHEST_LINE));
    const double angles[] = {line.angle + aside, line.angle + SM_PI - aside};
    sm_ring_place place;
    for (int end = 0; end < 2; end++) {
        const double turns = angles[end] / (2 * SM_PI);
        place.ends[end] = (float)((turns - floor(turns)) * SM_SCATTER_ANGLES);
        if (place.ends[end] >= SM_SCATTER_ANGLES)
            place.ends[end] = 0;
    }
    return place;
}

/* One of the four pairs of detectors around a line. */
static int corner_detector(sm_ring_place place, int corner, int end) {
    return ((int)place.ends[end] + (corner >> end & 1)) % SM_SCATTER_ANGLES;
}

static void add_pairs(sm_scatter_detectors *self, sm_ring_place place) {
    if (isnan(place.ends[0]))
        return;
    for (int corner = 0; corner < 4; corner++) {
        int16_t *pair =
            &self->pair_of[corner_detector(place, corner, 0)][corner_detector(place, corner, 1)];
        if (*pair < 0)
            *pair = (int16_t)self->pairs++;
    }
}

sm_ring_place sm_add_scatter_line(sm_scatter_detectors *self, sm_transaxial_line line) {
    const sm_ring_place place = place_of_line(self, line);
    add_pairs(self, place);
    return place;
}

/* Where the crystals form no rings, each chord has heights of its own. */
static bool has_rings(const sm_scan *scan) {
    return scan->crystals.count == 0 || scan->crystals.rings > 1;
}

static double most_rise(const sm_scan *scan) {
    if (!has_rings(scan))
        return INFINITY;
    double most = 0;
    for (int64_t pair = 0; pair < scan->tables.pair_starts[scan->shape.rows]; pair++)
        most = fmax(most, fabs(scan->tables.pair_z[2 * pair] - scan->tables.pair_z[2 * pair + 1]));
    return most;
}

sm_scatter_detectors *sm_new_scatter_detectors(sm_context *context, sm_pool *pool,
                                               const sm_scan *scan) {
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins;
    const double radius = mean_radius(context, scan);
    sm_scatter_detectors *self = sm_new(context, pool, 1, sm_scatter_detectors);
    sm_transaxial_line *lines = sm_new(context, pool, chords, sm_transaxial_line);
    sm_ring_place *places = sm_new(context, pool, chords, sm_ring_place);
    if (!self || !lines || !places)
        return NULL;
    const double half = fmax(scan->cylinder.half_length, scan->setup.lengths.ring_pitch / 2);
    *self = (sm_scatter_detectors){
        .scan = scan,
        .lines = lines,
        .places = places,
        .radius = radius,
        .half_length = half,
        .most_rise = most_rise(scan),
        .rings = (int)fmin(ceil(2 * half * RINGS_IN_RADIUS / radius) + 1, SM_MOST_SCATTER_RINGS)};
    memset(self->pair_of, -1, sizeof self->pair_of);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t chord = 0; chord < chords; chord++) {
        lines[chord] = line_of_chord(scan, chord);
        places[chord] = place_of_line(self, lines[chord]);
    }
    for (int64_t chord = 0; chord < chords; chord++)
        add_pairs(self, places[chord]);
    return self;
}

void sm_sinogram_heights(const sm_scan *scan, int sinogram, double *z) {
    const int *starts = scan->tables.pair_starts + sinogram;
    for (int end = 0; end < 2; end++) {
        double sum = 0;
        for (int64_t pair = starts[0]; pair < starts[1]; pair++)
            sum += scan->tables.pair_z[2 * pair + end];
        z[end] = sum / (starts[1] - starts[0]);
    }
}

sm_scatter_table sm_new_scatter_table(sm_context *context, sm_pool *pool,
                                      const sm_scatter_detectors *detectors, sm_time_bins times) {
    sm_scatter_table table = {.detectors = detectors, .times = times};
    table.values = sm_new(context, pool, sm_scatter_table_length(&table), float);
    return table;
}

/* ---- Interpolation: linear in the angle and the height of each end ---- */

static int pair_at(const sm_scatter_detectors *self, int first, int second) {
    return self->pair_of[(first + SM_SCATTER_ANGLES) % SM_SCATTER_ANGLES]
                        [(second + SM_SCATTER_ANGLES) % SM_SCATTER_ANGLES];
}

/* On average, the bias is a twelfth of the second difference along each angle. */
static void sharpen_pair(const sm_scatter_table *table, const float *exact, int64_t length,
                         int first, int second) {
    const int pair = pair_at(table->detectors, first, second);
    for (int end = 0; pair >= 0 && end < 2; end++) {
        const int before = pair_at(table->detectors, first - !end, second - end);
        const int after = pair_at(table->detectors, first + !end, second + end);
        if (before < 0 || after < 0)
            continue;
        for (int64_t i = 0; i < length; i++) {
            const float value = exact[pair * length + i];
            const float bias =
                (exact[before * length + i] + exact[after * length + i] - 2 * value) / 12;
            table->values[pair * length + i] -= SM_MIN(bias, value / 3);
        }
    }
}

bool sm_sharpen_scatter_table(sm_context *context, const sm_scatter_table *table) {
    const sm_scatter_detectors *detectors = table->detectors;
    const int64_t length =
        (int64_t)detectors->rings * detectors->rings * SM_MAX(table->times.count, 1);
    sm_pool scratch = {0};
    float *exact = sm_new(context, &scratch, detectors->pairs * length, float);
    if (!exact)
        return false;
#pragma omp parallel num_threads(sm_threads(context))
    {
#pragma omp for
        for (int64_t i = 0; i < detectors->pairs * length; i++)
            exact[i] = table->values[i];
#pragma omp for schedule(dynamic, 16)
        for (int both = 0; both < SM_SCATTER_ANGLES * SM_SCATTER_ANGLES; both++)
            sharpen_pair(table, exact, length, both / SM_SCATTER_ANGLES, both % SM_SCATTER_ANGLES);
    }
    sm_pool_free(&scratch);
    return true;
}

/* Four entries of a table, and their weights. */
typedef struct {
    int entries[4];
    float weights[4];
} corners;

static float corner_weight(const float *fractions, int corner) {
    return (corner & 1 ? fractions[0] : 1 - fractions[0]) *
           (corner & 2 ? fractions[1] : 1 - fractions[1]);
}

/* The entries are pairs. */
static corners corners_across(const sm_scatter_detectors *self, sm_ring_place place) {
    corners found = {0};
    if (isnan(place.ends[0]))
        return found;
    const float fractions[] = {place.ends[0] - (float)(int)place.ends[0],
                               place.ends[1] - (float)(int)place.ends[1]};
    for (int corner = 0; corner < 4; corner++) {
        found.entries[corner] =
            self->pair_of[corner_detector(place, corner, 0)][corner_detector(place, corner, 1)];
        found.weights[corner] = corner_weight(fractions, corner);
    }
    return found;
}

/* The entries are pairs of rings. */
static corners corners_along(const sm_scatter_detectors *self, const double *z) {
    int rings[2];
    float fractions[2];
    for (int end = 0; end < 2; end++) {
        const double ring =
            sm_clamp((z[end] / self->half_length + 1) / 2, 0, 1) * (self->rings - 1);
        rings[end] = SM_MIN((int)ring, self->rings - 2);
        fractions[end] = (float)(ring - rings[end]);
    }
    corners found;
    for (int corner = 0; corner < 4; corner++) {
        found.entries[corner] = (rings[0] + (corner & 1)) * self->rings + rings[1] + (corner >> 1);
        found.weights[corner] = corner_weight(fractions, corner);
    }
    return found;
}

float sm_scatter_on_line(const sm_scatter_table *table, sm_ring_place place, const double *z,
                         double time) {
    const sm_scatter_detectors *detectors = table->detectors;
    const int64_t times = SM_MAX(table->times.count, 1);
    if (!(time >= 0 && time <= (double)(times - 1)))
        return 0;
    const int64_t early = (int64_t)time, late = SM_MIN(early + 1, times - 1);
    const float lateness = (float)(time - (double)early);
    const corners across = corners_across(detectors, place), along = corners_along(detectors, z);
    float sum = 0;
    for (int i = 0; i < 4; i++) {
        const int64_t first = (int64_t)across.entries[i] * detectors->rings * detectors->rings;
        for (int j = 0; j < 4; j++) {
            const float *values = table->values + (first + along.entries[j]) * times;
            sum += across.weights[i] * along.weights[j] *
                   (values[early] + lateness * (values[late] - values[early]));
        }
    }
    return sum;
}

float sm_scatter_on_row(const sm_scatter_table *table, int64_t row, double time) {
    const sm_scan *scan = table->detectors->scan;
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins, chord = row % chords;
    double z[2];
    sm_sinogram_heights(scan, (int)(row / chords), z);
    for (int end = 0; end < 2; end++)
        z[end] += scan->tables.chords[chord].end[end][2];
    return sm_scatter_on_line(table, table->detectors->places[chord], z, time);
}

/* ---- All rows of a scan ---- */

const float *sm_lines_of_sinograms(sm_context *context, sm_pool *pool, const sm_scan *scan) {
    float *lines = sm_new(context, pool, scan->shape.rows, float);
    for (int sinogram = 0; lines && sinogram < scan->shape.rows; sinogram++)
        lines[sinogram] = (float)sm_lines_summed(scan, sinogram);
    return lines;
}

static float factor_of(const float *factors, int64_t index) {
    if (!factors)
        return 1;
    return fabsf(factors[index]) <= FLT_MAX ? factors[index] : 0;
}

/* Writes a chord's value in the sinogram of each pair of the table's rings. */
static void interpolate_chord(const sm_scatter_table *table, int64_t chord, int time, float weight,
                              int64_t chords, float *sinograms) {
    const sm_scatter_detectors *detectors = table->detectors;
    const int64_t ring_pairs = (int64_t)detectors->rings * detectors->rings;
    const int64_t times = SM_MAX(table->times.count, 1);
    const corners across = corners_across(detectors, detectors->places[chord]);
    for (int64_t rings = 0; rings < ring_pairs; rings++) {
        float sum = 0;
        for (int i = 0; i < 4; i++)
            sum += across.weights[i] *
                   table->values[(across.entries[i] * ring_pairs + rings) * times + time];
        sinograms[rings * chords + chord] = weight * sum;
    }
}

static void add_sinogram(const sm_scatter_detectors *detectors, const float *sinograms,
                         sm_row_weights weights, int sinogram, float *rows) {
    const int64_t chords = (int64_t)detectors->scan->shape.views * detectors->scan->shape.bins;
    double z[2];
    sm_sinogram_heights(detectors->scan, sinogram, z);
    corners along = corners_along(detectors, z);
    const float *from[4];
    for (int i = 0; i < 4; i++) {
        from[i] = sinograms + along.entries[i] * chords;
        along.weights[i] *= factor_of(weights.of_sinogram, sinogram);
    }
    const float *factors = weights.of_row ? weights.of_row + sinogram * chords : NULL;
    float *out = rows + sinogram * chords;
    for (int64_t i = 0; i < chords; i++)
        out[i] +=
            factor_of(factors, i) * (along.weights[0] * from[0][i] + along.weights[1] * from[1][i] +
                                     along.weights[2] * from[2][i] + along.weights[3] * from[3][i]);
}

static void add_line_by_line(sm_context *context, const sm_scatter_table *table,
                             sm_row_weights weights, float *data) {
    const int64_t rows = sm_rows(&table->detectors->scan->shape);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t row = 0; row < rows; row++) {
        const float weight = factor_of(weights.of_row, row) * factor_of(weights.of_chord, row) *
                             factor_of(weights.of_sinogram, 0);
        for (int time = 0; time < SM_MAX(table->times.count, 1); time++)
            data[time * rows + row] += weight * sm_scatter_on_row(table, row, time);
    }
}

bool sm_add_scatter(sm_context *context, const sm_scatter_table *table, sm_row_weights weights,
                    float *data) {
    const sm_scatter_detectors *detectors = table->detectors;
    const sm_shape *shape = &detectors->scan->shape;
    if (!has_rings(detectors->scan)) {
        add_line_by_line(context, table, weights, data);
        return sm_ok(context);
    }
    const int64_t chords = (int64_t)shape->views * shape->bins;
    sm_pool scratch = {0};
    float *sinograms =
        sm_new(context, &scratch, chords * detectors->rings * detectors->rings, float);
    if (!sinograms)
        return false;
#pragma omp parallel num_threads(sm_threads(context))
    for (int time = 0; time < SM_MAX(table->times.count, 1); time++) {
#pragma omp for
        for (int64_t chord = 0; chord < chords; chord++)
            interpolate_chord(table, chord, time, factor_of(weights.of_chord, chord), chords,
                              sinograms);
#pragma omp for
        for (int sinogram = 0; sinogram < shape->rows; sinogram++)
            add_sinogram(detectors, sinograms, weights, sinogram, data + time * sm_rows(shape));
    }
    sm_pool_free(&scratch);
    return true;
}
