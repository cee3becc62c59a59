/* The chords, tubes and beams of events on a few planes, in float. Both products compute the
 * weights. */
#define SM_SINGLE
#include "sysmat/cpu/list_mode/sweep.h"

#include "sysmat/base/common.h"
#include "sysmat/cpu/vector.h"

enum { PLANES = SM_SWEEP_PLANES, RUN = SM_MIN(SM_SWEEP_RUN, SM_WIDTH), ROWS = SM_WIDTH / RUN };

typedef float run __attribute__((vector_size(4 * RUN), aligned(4)));
typedef uint32_t bit_vector __attribute__((vector_size(4 * SM_WIDTH)));

typedef struct {
    sm_planes image;
    sm_sweep_model model;
} common;

/* 2^-x, to 3e-7, for x within 120 of 0. */
SM_INLINE vector halve(vector x) {
    const float whole = 12582912; /* floats this large have no fraction */
    vector rounded = x + whole, f = (rounded - whole) - x;
    vector power =
        1.00000007f +
        f * (0.693146967f +
             f * (0.240221197f + f * (0.0555071327f + f * (0.00967554133f + f * 0.00132764720f))));
    return (vector)((bit_vector)power - ((bit_vector)rounded << 23));
}

SM_INLINE vector where_below(vector a, vector b, vector value) {
#if defined(__AVX2__) || defined(SM_NEON)
    return (vector)((a < b) & (index_vector)value);
#else
    return (vector)((index_vector)(a - b) >> 31 & (index_vector)value);
#endif
}

SM_INLINE vector between(vector value, vector low, vector high) {
    return sm_lesser(sm_greater(value, low), high);
}

/* ---- Chords ---- */

/* Between two planes a line meets at most three voxels; some get a weight of 0. `side` is which of
 * the voxels beside a face get their half. */
SM_INLINE float sweep_chords(const common *all, const sm_path *path, int first, int count, int side,
                             bool has_flight, bool is_back, float value) {
    const sm_path_chords *chords = &path->chords;
    const sm_planes *image = &all->image;
    const float from = (float)(chords->from - first), to = (float)(chords->to - first);
    float cell[2], crossing[2], slope[2], rate[2], size[2];
    int32_t stride[2] = {1, (int32_t)image->row}, corner = -image->first_row * stride[1];
    for (int i = 0; i < 2; i++) {
        double at = path->at[i] + first * path->slope[i];
        if (chords->on_face >> i & 1)
            at += (side >> i & 1) - 0.5;
        double whole = floor(at);
        cell[i] = (float)whole;
        crossing[i] = (float)((whole + 1 - at) * chords->rate[i]);
        slope[i] = (float)path->slope[i];
        rate[i] = (float)chords->rate[i];
        size[i] = (float)image->size[i + 1];
        corner += chords->sign[i] < 0 ? (image->size[i + 1] - 1) * stride[i] : 0;
        stride[i] *= chords->sign[i];
    }
    const float t = (float)(path->t + first * path->step - path->flight) * all->model.flight_unit,
                step = (float)path->step * all->model.flight_unit, length = (float)fabs(path->step);
    int32_t places[2][PLANES];
    float weights[3][PLANES];
    for (int k = 0; k < PLANES; k += SM_WIDTH) {
        static const float counting[PLANES] = {0, 1, 2,  3,  4,  5,  6,  7,
                                               8, 9, 10, 11, 12, 13, 14, 15};
        const vector zero = {0}, plane = *(const vector *)(counting + k);
        const vector start = sm_greater(plane, zero + from), end = sm_lesser(plane + 1, zero + to);
        vector next[2];
        index_vector place = (index_vector){0} + corner;
        SM_UNROLL(2)
        for (int i = 0; i < 2; i++) {
            vector beyond = between((start - crossing[i]) * slope[i], zero, zero + PLANES) + 1;
            vector passed =
                __builtin_convertvector(__builtin_convertvector(beyond, index_vector), vector);
            passed -= where_below(start, zero + crossing[i], passed);
            next[i] = between(crossing[i] + passed * rate[i], start, end);
            place += __builtin_convertvector(between(cell[i] + passed, zero - 1, zero + size[i]),
                                             index_vector) *
                     stride[i];
        }
        const index_vector sideways = (index_vector){0} + (stride[0] - stride[1]);
        *(index_vector *)(places[0] + k) = place;
        *(index_vector *)(places[1] + k) =
            place + stride[1] + (index_vector)where_below(next[0], next[1], (vector)sideways);
        const vector s[] = {start, sm_lesser(next[0], next[1]), sm_greater(next[0], next[1]), end};
        SM_UNROLL(3)
        for (int j = 0; j < 3; j++) {
            vector chord = (s[j + 1] - s[j]) * length, z = t + 0.5f * (s[j] + s[j + 1]) * step;
            chord = where_below(zero + all->model.faintest, chord, chord * value);
            *(vector *)(weights[j] + k) =
                has_flight ? chord * halve(sm_lesser(z * z, zero + 120)) : chord;
        }
    }
    float *voxels = image->voxels + (first - image->first_plane) * image->plane, sums[3] = {0};
    const int64_t diagonal = (int64_t)stride[0] + stride[1];
    for (int k = 0; k < count; k++, voxels += image->plane) {
        float *const met[] = {voxels + places[0][k], voxels + places[1][k],
                              voxels + places[0][k] + diagonal};
        SM_UNROLL(3)
        for (int j = 0; j < 3; j++) {
            if (is_back)
                *met[j] += weights[j][k];
            else
                sums[j] += *met[j] * weights[j][k];
        }
    }
    return sums[0] + sums[1] + sums[2];
}

SM_INLINE float sweep_line(const common *all, const sm_path *path, int first, int count,
                           bool is_back, float value) {
    const int on_face = path->chords.on_face;
    float sum = 0;
    value *= on_face == 3 ? 0.25f : on_face ? 0.5f : 1;
    for (int side = 0; side <= on_face; side++) {
        if (side & ~on_face)
            continue;
        sum += all->model.flight_unit > 0
                   ? sweep_chords(all, path, first, count, side, true, is_back, value)
                   : sweep_chords(all, path, first, count, side, false, is_back, value);
    }
    return sum;
}

/* ---- Tubes ---- */

SM_INLINE vector load_rows(const float *voxels, int64_t stride) {
#if SM_WIDTH == 16
    return (vector)_mm512_insertf64x4(_mm512_castpd256_pd512(*(const __m256d_u *)voxels),
                                      *(const __m256d_u *)(voxels + stride), 1);
#else
    (void)stride;
    return *(const vector *)voxels;
#endif
}

SM_INLINE void store_rows(float *voxels, int64_t stride, vector values) {
#if SM_WIDTH == 16
    *(run *)voxels = _mm512_castps512_ps256(values);
    *(run *)(voxels + stride) = (run)_mm512_extractf64x4_pd((__m512d)values, 1);
#else
    (void)stride;
    *(vector *)voxels = values;
#endif
}

/* On each plane, a window of `cells` voxels holds the tube. These are of its first voxel. */
typedef struct {
    float x[PLANES], y[PLANES], t[PLANES];
    int32_t places[PLANES];
    int cells[2];
    float *plane; /* the first */
} windows;

SM_INLINE void place_windows(const sm_planes *image, const sm_path *path, int first, windows *out) {
    const sm_path_tube *tube = &path->tube;
    out->plane = image->voxels + (first - image->first_plane) * image->plane;
    float whole[2], part[2], slope[2], room[2];
    for (int i = 0; i < 2; i++) {
        double centre = path->at[i] + (first + 0.5) * path->slope[i] - 0.5, below = floor(centre);
        whole[i] = (float)below;
        part[i] = (float)(centre - below);
        slope[i] = (float)path->slope[i];
        out->cells[i] = (int)sm_least(2 * tube->reach[i] + 1, (float)image->size[i + 1]);
        room[i] = (float)(image->size[i + 1] - out->cells[i]);
    }
    const float t = (float)(path->t + (first + 0.5) * path->step), step = (float)path->step;
    SM_INDEPENDENT
    for (int k = 0; k < PLANES; k++) {
        int cell[2];
        float off[2];
        SM_UNROLL(2)
        for (int i = 0; i < 2; i++) {
            float centre = part[i] + (float)k * slope[i];
            cell[i] = (int)sm_clamp(whole[i] + (centre - tube->reach[i] + 1), 0, room[i]);
            off[i] = ((float)cell[i] - whole[i]) - centre;
        }
        out->x[k] = tube->x_p * off[0] + tube->x_q * off[1];
        out->y[k] = tube->y_q * off[1];
        out->t[k] = t + (float)k * step + tube->t_p * off[0] + tube->t_q * off[1];
        out->places[k] = (cell[1] - image->first_row) * (int32_t)image->row + cell[0];
    }
}

/* Where a vector's lanes lie in a window. */
static const float across[] = {0, 1, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7},
                   up[] = {0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1};

SM_INLINE float total(vector sums) {
    run sum = {0};
    for (int row = 0; row < ROWS; row++)
        sum += ((const run *)&sums)[row];
#if SM_WIDTH == 4
    return (sum[0] + sum[2]) + (sum[1] + sum[3]);
#else
    return ((sum[0] + sum[4]) + (sum[2] + sum[6])) + ((sum[1] + sum[5]) + (sum[3] + sum[7]));
#endif
}

/* How much of sm_tube_weight a stretch of a tube needs. */
enum { PLAIN, WITH_T, GROWING };

SM_INLINE float sweep_windows(const common *all, const sm_path *path, const windows *at, int count,
                              int kind, bool is_back, float value) {
    const sm_path_tube tube = path->tube;
    const int64_t stride = all->image.row;
    const float flight = path->flight, flight_unit = all->model.flight_unit;
    const vector zero = {0}, edge = zero + all->model.edge;
    vector sums = zero;
    for (int left = 0; left < at->cells[0]; left += RUN) {
        for (int top = 0; top < at->cells[1]; top += ROWS) {
            const vector p = *(const vector *)across + (float)left,
                         q = *(const vector *)up + (float)top;
            const vector lane_x = tube.x_p * p + tube.x_q * q, lane_y = tube.y_q * q,
                         lane_t = tube.t_p * p + tube.t_q * q;
            float *corner = at->plane + top * stride + left;
            for (int k = 0; k < count; k++, corner += all->image.plane) {
                vector x = lane_x + at->x[k], y = lane_y + at->y[k], t = lane_t + at->t[k];
                vector exponent = x * x + y * y, thinning = zero + 1;
                if (kind == GROWING) {
                    vector width = 1 + tube.growth * (vector)((bit_vector)t & INT32_MAX);
                    thinning = 1 / (width * width);
                    exponent *= thinning;
                }
                vector z = (t - flight) * flight_unit;
                vector weights = halve(kind == PLAIN ? exponent : exponent + z * z);
                weights =
                    where_below(exponent, edge, kind == GROWING ? weights * thinning : weights);
                if (kind != PLAIN)
                    weights = where_below(zero + tube.enter, t,
                                          where_below(t, zero + tube.leave, weights));
                float *voxels = corner + at->places[k];
                if (is_back)
                    store_rows(voxels, stride, load_rows(voxels, stride) + weights * value);
                else
                    sums += load_rows(voxels, stride) * weights;
            }
        }
    }
    return value * total(sums);
}

/* The error of sweep_by_ratios grows as the square of its steps, and is 1e-5 after so many. */
enum { MOST_RATIOS = 12 };

/* Whether a window has rows enough to repay it, and all of its powers fit a float. */
SM_INLINE bool suits_ratios(const sm_path_tube *tube, const windows *at, int count) {
    if (!(at->cells[1] > 2 * ROWS && at->cells[1] <= MOST_RATIOS * ROWS &&
          2 * ROWS * ROWS * (tube->x_q * tube->x_q + tube->y_q * tube->y_q) < 120))
        return false;
    const float wide = tube->x_p * (float)((at->cells[0] - 1) | (RUN - 1)),
                high = (float)(at->cells[1] - 1 + ROWS);
    const float low_x = sm_least(wide, 0) + sm_least(tube->x_q * high, 0),
                high_x = sm_most(wide, 0) + sm_most(tube->x_q * high, 0);
    int faults = 0;
    for (int k = 0; k < PLANES; k++) {
        float x = sm_most(at->x[k] + high_x, -at->x[k] - low_x),
              y = sm_most(fabs(at->y[k]), fabs(at->y[k] + tube->y_q * high));
        faults |= (k < count) & !(x * x + y * y < 120);
    }
    return !faults;
}

/* A plain tube. From row to row a Gaussian changes by a ratio, and that ratio by a constant, so two
 * powers serve all rows. */
SM_INLINE float sweep_by_ratios(const common *all, const sm_path *path, const windows *at,
                                int count, bool is_back, float value) {
    const sm_path_tube tube = path->tube;
    const int64_t stride = all->image.row;
    const float x_step = ROWS * tube.x_q, y_step = ROWS * tube.y_q,
                square = x_step * x_step + y_step * y_step;
    const vector zero = {0}, least = halve(zero + all->model.edge), bend = halve(zero + 2 * square);
    vector sums = zero, weights[PLANES], ratios[PLANES];
    for (int left = 0; left < at->cells[0]; left += RUN) {
        const vector p = *(const vector *)across + (float)left, q = *(const vector *)up;
        const vector lane_x = tube.x_p * p + tube.x_q * q, lane_y = tube.y_q * q;
        for (int k = 0; k < count; k++) {
            vector x = lane_x + at->x[k], y = lane_y + at->y[k];
            weights[k] = halve(x * x + y * y);
            ratios[k] = halve(square + 2 * x_step * x + 2 * y_step * y);
        }
        for (int k = 0; k < count; k++) {
            float *voxels = at->plane + k * all->image.plane + at->places[k] + left;
            vector weight = weights[k], ratio = ratios[k], sum = zero;
            for (int top = 0; top < at->cells[1]; top += ROWS, voxels += ROWS * stride) {
                vector kept = where_below(least, weight, weight);
                if (is_back)
                    store_rows(voxels, stride, load_rows(voxels, stride) + kept * value);
                else
                    sum += load_rows(voxels, stride) * kept;
                weight *= ratio;
                ratio *= bend;
            }
            sums += sum;
        }
    }
    return value * total(sums);
}

SM_INLINE float sweep_tube(const common *all, const sm_path *path, int first, int count,
                           bool is_back, float value) {
    const sm_path_tube *tube = &path->tube;
    windows at;
    place_windows(&all->image, path, first, &at);
    value *= tube->scale;
    if (tube->growth > 0)
        return sweep_windows(all, path, &at, count, GROWING, is_back, value);
    float middle = (float)(path->t + (first + 0.5 * count) * path->step);
    float spread = 0.5f * (float)count * (float)fabs(path->step) +
                   fabs(tube->t_p) * tube->reach[0] + fabs(tube->t_q) * tube->reach[1];
    if (all->model.flight_unit > 0 || middle - spread < tube->enter ||
        middle + spread > tube->leave)
        return sweep_windows(all, path, &at, count, WITH_T, is_back, value);
    if (suits_ratios(tube, &at, count))
        return sweep_by_ratios(all, path, &at, count, is_back, value);
    return sweep_windows(all, path, &at, count, PLAIN, is_back, value);
}

#include "sysmat/cpu/list_mode/sweep_beams.h"

/* ---- All ---- */

enum { CHORDS, TUBES, BEAMS };

SM_INLINE void sweep_paths(const common *all, sm_sweep_job job, int kind, bool is_back) {
    enum { AHEAD = 8, LINE = 64 };
    for (int member = 0; member < job.count; member++) {
        if (is_back) {
            const int coming = job.members[SM_MIN(member + AHEAD, job.count - 1)];
            __builtin_prefetch(job.values + coming);
            __builtin_prefetch(job.paths + coming);
            __builtin_prefetch((const char *)(job.paths + coming) + LINE);
            __builtin_prefetch((const char *)(job.paths + coming + 1) - 1);
        }
        const int i = job.members[member];
        const sm_path *path = job.paths + i;
        int first = SM_MAX(path->first, job.first_plane);
        int planes = SM_MIN(path->last + 1, job.first_plane + PLANES) - first;
        float value = (is_back ? job.values[i] : 1) * all->model.flight_scale;
        if (value == 0)
            continue;
        float sum = 0;
        if (kind == CHORDS)
            sum = sweep_line(all, path, first, planes, is_back, value);
        else if (kind == TUBES)
            sum = sweep_tube(all, path, first, planes, is_back, value);
        else
            sum = sweep_beam(all, path, first, planes, is_back, value);
        if (!is_back)
            job.values[i] += sum;
    }
}

void SM_VARIANT_OF(sm_sweep)(const sm_sweep_model *model, const sm_planes *image,
                             const sm_sweep_job *job, bool is_back) {
    const common all = {*image, *model};
    if (model->has_beams && is_back)
        sweep_paths(&all, *job, BEAMS, true);
    else if (model->has_beams)
        sweep_paths(&all, *job, BEAMS, false);
    else if (model->has_tubes && is_back)
        sweep_paths(&all, *job, TUBES, true);
    else if (model->has_tubes)
        sweep_paths(&all, *job, TUBES, false);
    else if (is_back)
        sweep_paths(&all, *job, CHORDS, true);
    else
        sweep_paths(&all, *job, CHORDS, false);
}
