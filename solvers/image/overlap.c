#include "solvers/image/overlap.h"

#include "sysmat/base/affine.h"
#include "sysmat/model/models.h"

#include <stdlib.h>
#include <string.h>

enum { ANGLES = 8, STRIPS = 24, FEWEST_LINES = 200, FEWEST_OF_ANGLE = 100 };

/* Of the typical matter, what counts as air. Lung has 0.3. */
#define AIR 0.1
/* Of the typical strip's counts, what scatter may bring to a strip beside the body. */
#define SCATTER 0.25
/* Of the counts above that, how many may miss the matter without a warning. It holds for each
 * direction, as a map that is moved aside is missed only by the lines across the move. */
#define STRAY 0.12

/* Long sums are taken in so many pieces, whatever the threads. */
enum { PIECES = 128 };

static int64_t start_of(int piece, int64_t count) {
    return count * piece / PIECES;
}

/* Of the positive values. */
typedef struct {
    double sum, squares;
} moments;

static moments moments_of(const float *values, int64_t first, int64_t end) {
    moments found = {0};
    for (int64_t i = first; i < end; i++) {
        double value = values[i] > 0 ? values[i] : 0;
        found.sum += value;
        found.squares += value * value;
    }
    return found;
}

/* `before` gets those of the values before each piece, and then of all. */
static void accumulate(sm_context *context, const float *values, int64_t count,
                       moments before[PIECES + 1]) {
    before[0] = (moments){0};
#pragma omp parallel for num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++)
        before[piece + 1] = moments_of(values, start_of(piece, count), start_of(piece + 1, count));
    for (int piece = 0; piece < PIECES; piece++) {
        before[piece + 1].sum += before[piece].sum;
        before[piece + 1].squares += before[piece].squares;
    }
}

/* The value that the bulk of something has: the mean, weighted by the values themselves. */
static double typical_value(moments of) {
    return of.sum > 0 ? of.squares / of.sum : 0;
}

/* How many lines stand for the first `passed` of `all` counts. */
static int lines_due(double passed, double all) {
    return (int)(passed / all * SM_SAMPLED_LINES);
}

void sm_sample_bins(sm_context *context, const sm_scan *scan, const float *data, int64_t count,
                    sm_line_sample *out) {
    moments before[PIECES + 1];
    accumulate(context, data, count, before);
    const double all = before[PIECES].sum;
    out->count = out->distinct = 0;
    if (!(all > 0 && isfinite(all)))
        return;
    int distinct = 0;
#pragma omp parallel for schedule(dynamic) reduction(+ : distinct) num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++) {
        int taken = lines_due(before[piece].sum, all);
        double passed = 0;
        for (int64_t i = start_of(piece, count); i < start_of(piece + 1, count); i++) {
            if (!(data[i] > 0))
                continue;
            passed += data[i];
            const int due = lines_due(before[piece].sum + passed, all);
            if (due == taken)
                continue;
            sm_bin at = sm_bin_of(&scan->shape, (int32_t)(i % sm_rows(&scan->shape)));
            sm_beam beam;
            sm_bin_beam(&scan->setup, &scan->tables, at.view, at.row, at.bin, 0, &beam);
            for (; taken < due; taken++)
                for (int end = 0; end < 2; end++)
                    for (int axis = 0; axis < 3; axis++)
                        out->ends[taken][end][axis] = (float)beam.end[end][axis];
            distinct++;
        }
    }
    out->count = SM_SAMPLED_LINES;
    out->distinct = distinct;
}

void sm_sample_event(sm_line_sample *sample, const float *event, int64_t number, int64_t count) {
    int64_t stride = count / SM_SAMPLED_LINES + 1;
    if (number % stride != 0 || sample->count == SM_SAMPLED_LINES)
        return;
    memcpy(sample->ends[sample->count++], event, sizeof *sample->ends);
    sample->distinct++;
}

/* A line about the grid's centre, and the strip of parallel lines that it lies in. */
typedef struct {
    double nearest[3]; /* to the grid's axis */
    double way[3];     /* of length 1 */
    int angle, strip;
} line;

static double half_diagonal(const sm_shape *shape) {
    return hypot(shape->image[0] * shape->pixel[0], shape->image[1] * shape->pixel[1]) / 2;
}

/* False if it passes beside the grid, where the map is not known. */
static bool place_line(const sm_shape *shape, const float (*ends)[3], line *out) {
    for (int axis = 0; axis < 3; axis++) {
        out->nearest[axis] = ends[0][axis] - shape->offset[axis];
        out->way[axis] = ends[1][axis] - ends[0][axis];
    }
    double flat = hypot(out->way[0], out->way[1]), length = sm_length(out->way);
    if (!(flat > 0 && isfinite(length)))
        return false;
    double along = (out->nearest[0] * out->way[0] + out->nearest[1] * out->way[1]) / (flat * flat);
    double sense = out->way[1] < 0 ? -1 : 1;
    for (int axis = 0; axis < 3; axis++) {
        out->nearest[axis] -= along * out->way[axis];
        out->way[axis] *= sense / length;
        if (!(fabs(out->nearest[axis]) < shape->image[axis] * shape->pixel[axis] / 2))
            return false;
    }
    double across = sm_cross(out->nearest, out->way) * length / flat / half_diagonal(shape);
    out->angle = SM_MIN((int)(fabs(atan2(out->way[1], out->way[0])) / SM_PI * ANGLES), ANGLES - 1);
    out->strip = (int)sm_clamp((across + 1) / 2 * STRIPS, 0, STRIPS - 1);
    return true;
}

static bool meets_matter(const sm_shape *shape, const float *map, double air, const line *at) {
    double step = fmin(shape->pixel[0], shape->pixel[1]);
    int reach = (int)fmin(half_diagonal(shape) / step / hypot(at->way[0], at->way[1]), 4096) + 1;
    for (int i = -reach; i <= reach; i++) {
        int64_t index = 0;
        bool is_inside = true;
        for (int axis = 2; axis >= 0 && is_inside; axis--) {
            double place = (at->nearest[axis] + i * step * at->way[axis]) / shape->pixel[axis];
            place = (axis == 1 ? -place : place) + shape->image[axis] / 2.0;
            is_inside = place >= 0 && place < shape->image[axis];
            if (is_inside)
                index = index * shape->image[axis] + (int)place;
        }
        if (is_inside && map[index] > air)
            return true;
    }
    return false;
}

static int compare_floats(const void *a, const void *b) {
    float first = *(const float *)a, second = *(const float *)b;
    return (first > second) - (first < second);
}

/* Turns the counts of one angle's strips into the share of each that is not background. Randoms are
 * level, and are taken as the lower quartile of the strips that have any counts, plus its noise. */
static void keep_what_stands_out(float *strips) {
    float sorted[STRIPS], net[STRIPS];
    int empty = 0;
    for (int i = 0; i < STRIPS; i++)
        empty += strips[i] == 0;
    if (empty == STRIPS)
        return;
    qsort(memcpy(sorted, strips, sizeof sorted), STRIPS, sizeof *sorted, compare_floats);
    /* Where most strips are empty, there are no randoms to speak of. */
    float randoms = empty > STRIPS / 2 ? 0 : sorted[empty + (STRIPS - empty) / 4];
    for (int i = 0; i < STRIPS; i++)
        net[i] = strips[i] - randoms - sqrtf(randoms);
    double scatter = SCATTER * typical_value(moments_of(net, 0, STRIPS));
    for (int i = 0; i < STRIPS; i++)
        strips[i] = net[i] > scatter ? (float)((net[i] - scatter) / strips[i]) : 0;
}

/* Adds a line to the equations, m (p, 1) = 0, of the point p that is nearest to all lines. */
static void add_to_fit(sm_affine *fit, const line *at, double weight) {
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            double term = weight * ((i == j) - at->way[i] * at->way[j]);
            fit->m[i][j] += term;
            fit->m[i][3] -= term * at->nearest[j];
        }
    }
}

static void find_centre(sm_context *context, const sm_shape *shape, const float *map, double air,
                        double *centre) {
    const int *size = shape->image;
    const int64_t lines = (int64_t)size[1] * size[2];
    struct {
        double mass, moment[3];
    } pieces[PIECES] = {{0}};
#pragma omp parallel for num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++) {
        for (int64_t at = start_of(piece, lines); at < start_of(piece + 1, lines); at++) {
            const float *values = map + at * size[0];
            double mass = 0, moment = 0;
            for (int x = 0; x < size[0]; x++) {
                if (values[x] > air) {
                    mass += values[x];
                    moment += values[x] * sm_cell_centre(x, size[0]);
                }
            }
            pieces[piece].mass += mass;
            pieces[piece].moment[0] += moment;
            pieces[piece].moment[1] -= mass * sm_cell_centre((int)(at % size[1]), size[1]);
            pieces[piece].moment[2] += mass * sm_cell_centre((int)(at / size[1]), size[2]);
        }
    }
    double all = 0;
    for (int piece = 0; piece < PIECES; piece++)
        all += pieces[piece].mass;
    for (int piece = 0; piece < PIECES; piece++)
        for (int axis = 0; axis < 3; axis++)
            centre[axis] += pieces[piece].moment[axis] * shape->pixel[axis] / all;
}

void sm_check_overlap(sm_context *context, const sm_shape *shape, const float *map,
                      const sm_line_sample *sample) {
    moments before[PIECES + 1];
    accumulate(context, map, sm_columns(shape), before);
    double air = AIR * typical_value(before[PIECES]);
    if (air == 0 || sample->distinct < FEWEST_LINES)
        return;
    bool misses[SM_SAMPLED_LINES];
#pragma omp parallel for schedule(dynamic, 16) num_threads(sm_threads(context))
    for (int i = 0; i < sample->count; i++) {
        line own;
        misses[i] =
            place_line(shape, sample->ends[i], &own) && !meets_matter(shape, map, air, &own);
    }
    float shares[ANGLES][STRIPS] = {{0}};
    line at;
    for (int i = 0; i < sample->count; i++)
        if (place_line(shape, sample->ends[i], &at))
            shares[at.angle][at.strip]++;
    for (int angle = 0; angle < ANGLES; angle++)
        keep_what_stands_out(shares[angle]);
    double counts[ANGLES] = {0}, strays[ANGLES] = {0}, centre[3] = {0};
    sm_affine fit = {{{0}}};
    for (int i = 0; i < sample->count; i++) {
        if (!place_line(shape, sample->ends[i], &at) || shares[at.angle][at.strip] == 0)
            continue;
        double weight = shares[at.angle][at.strip];
        counts[at.angle] += weight;
        strays[at.angle] += misses[i] ? weight : 0;
        add_to_fit(&fit, &at, weight);
    }
    double all = 0, stray = 0, worst = 0;
    for (int angle = 0; angle < ANGLES; angle++) {
        all += counts[angle];
        stray += strays[angle];
        if (counts[angle] * sample->distinct >= (double)FEWEST_OF_ANGLE * sample->count)
            worst = fmax(worst, strays[angle] / counts[angle]);
    }
    worst = fmax(worst, all > 0 ? stray / all : 0);
    if (!(worst > STRAY))
        return;
    find_centre(context, shape, map, air, centre);
    fit = sm_affine_inverse(fit);
    sm_warn(context,
            "--mu-map lies beside the activity: seen from one side, %.0f%% of the counts meet none "
            "of its matter. Check its origin and --patient-position; a further --mu-offset of "
            "%.0fx%.0fx%.0f would move its centre to that of the counts",
            100 * worst, round(fit.m[0][3] - centre[0]) + 0.0, round(fit.m[1][3] - centre[1]) + 0.0,
            round(fit.m[2][3] - centre[2]) + 0.0);
}
