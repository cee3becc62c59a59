/* Separable footprints: a column's fan weights are computed once, and serve all of its voxels. */
#define SM_PACK 8

#include "sysmat/base/common.h"
#include "sysmat/cpu/footprint/column.h"
#include "sysmat/cpu/vector.h"
#include "sysmat/model/footprint.h"

#include <string.h>

/* Bins of a column that are done together; and the bits of a position's fraction, in a vector and
 * in the scalar that runs along the line. */
enum { BINS = 4, FINE = 23, FINER = 32 };

/* from[cells]. With two taps a result is no wider than a cell, so all lie in the first vector. */
SM_INLINE vector pick(int taps, const float *from, index_vector cells) {
    if (taps == 2)
        return sm_permute(*(const vector *)from, cells);
    return sm_permute_pack(sm_load_pack(from, 0), cells);
}

/* out[i] is the integral of `in` from `start` + i * `width` over `width`, for a width of less than
 * `taps`. One pack of `in` serves as many results as start in it; the rest are overwritten. */
SM_INLINE void resample_by(int taps, const float *in, double start, double width, int count,
                           float *out) {
    static const float counting[SM_PACK] = {0, 1, 2, 3, 4, 5, 6, 7};
    int together = taps == 2 ? SM_WIDTH : (int)((SM_PACK - 1.001) / width) + 1;
    if (SM_PARTS > 1)
        together = SM_MIN(together, SM_WIDTH);
    const vector lanes = *(const vector *)counting, one = 1 - (vector){0},
                 all = (float)width - (vector){0};
    const index_vector ramp =
        __builtin_convertvector(lanes * (float)(width * (1 << FINE)), index_vector);
    const double unit = (double)((int64_t)1 << FINER);
    int64_t at = (int64_t)((start + SM_COLUMN_MARGIN) * unit),
            step = (int64_t)(together * width * unit + 0.5);
    SM_UNROLL(2)
    for (int i = 0; i < count; i += together, at += step) {
        const float *from = in + ((at >> FINER) - SM_COLUMN_MARGIN);
        index_vector places = ramp + (int32_t)((uint32_t)at >> (FINER - FINE)),
                     cells = places >> FINE;
        /* A fraction's bits, under the exponent of 1, are 1 plus the fraction. */
        vector past = (vector)((places & ((1 << FINE) - 1)) | (index_vector)one), share = 2 - past;
        vector sum = (taps == 2 ? sm_lesser(share, all) : share) * pick(taps, from, cells);
        SM_UNROLL(3)
        for (int tap = 1; tap < taps; tap++) {
            share = past + (all - (float)(tap + 1));
            share = tap + 1 < taps ? sm_lesser(share, one) : sm_greater(share, (vector){0});
            sum += share * pick(taps, from + tap, cells);
        }
        *(vector *)(out + i) = sum;
    }
}

/* Writes up to a vector past `count`. */
SM_INLINE void resample(const float *in, int length, double start, double width, int count,
                        float *out) {
    if (width <= 1)
        resample_by(2, in, start, width, count, out);
    else if (width <= 2)
        resample_by(3, in, start, width, count, out);
    else if (width <= 3)
        resample_by(4, in, start, width, count, out);
    for (int i = 0; width > 3 && i < count; i++) {
        double low = sm_most(start + i * width, 0),
               high = sm_least(start + (i + 1) * width, length);
        out[i] = 0;
        for (int cell = (int)low; cell < high; cell++)
            out[i] += in[cell] * (float)(sm_least(high, cell + 1) - sm_most(low, cell));
    }
}

/* A row of a tile's columns. Row i of the detector covers i to i + 1 here. */
typedef struct {
    double knots[4][SM_COLUMN_EDGE], height[SM_COLUMN_EDGE];
    double first[SM_COLUMN_EDGE], step[SM_COLUMN_EDGE], over_step[SM_COLUMN_EDGE];
    double first_bin[SM_COLUMN_EDGE];
    float weights[BINS][SM_COLUMN_EDGE];
    int ends[5][SM_COLUMN_EDGE]; /* as the first five of a stretch */
} shadows;

/* Where the pixels' corners on one edge of a row of the image fall. */
static void place_corners(const sm_column_job *job, int edge, double *restrict bins) {
    const sm_setup *setup = job->setup;
#pragma omp simd
    for (int i = 0; i < SM_COLUMN_EDGE + 4; i++)
        bins[i] = sm_flat_bin_of_corner(setup, job->view, job->corner[0] + SM_MIN(i, job->size[0]),
                                        job->corner[1] + edge);
    if (!setup->counts.is_curved)
        return;
    const double pitch = sm_bin_angle(job->view);
    for (int i = 0; i <= SM_COLUMN_EDGE; i++)
        bins[i] = sm_curved_bin(bins[i], pitch);
}

/* A projection integrates along z in voxels, and the step turns that into rows. */
SM_INLINE float kept_weight(bool is_back, const sm_column_job *job, const shadows *of, int i,
                            double bin) {
    sm_trapezoid shape = {of->knots[0][i], of->knots[1][i], of->knots[2][i], of->knots[3][i]};
    double weight =
        of->height[i] * (sm_area_below(shape, bin + 0.5) - sm_area_below(shape, bin - 0.5));
    double scale = of->step[i] * !is_back + is_back;
    return (float)(weight > job->setup->lengths.faintest ? weight * scale : 0);
}

SM_INLINE void cast_shadows(const sm_column_job *job, bool is_back, bool is_curved, int row,
                            const double *near, const double *far, shadows *out) {
    sm_setup setup = *job->setup;
    setup.counts.is_curved = is_curved;
    const sm_view view = *job->view;
    const double *pixel = setup.lengths.pixel, center = setup.lengths.center;
    double y = setup.lengths.offset[1] -
               sm_cell_centre(job->corner[1] + row, setup.counts.size[1]) * pixel[1] -
               view.source[1];
    double left = setup.lengths.offset[0] +
                  sm_cell_centre(job->corner[0], setup.counts.size[0]) * pixel[0] - view.source[0];
    double sign = view.row_step[2] > 0 ? 1 : -1,
           edge = view.row_step[2] > 0 ? 0.5 : setup.counts.rows - 0.5;
    SM_INDEPENDENT
    for (int i = 0; i < SM_COLUMN_EDGE; i++) {
        double x = left + SM_MIN(i, job->size[0] - 1) * pixel[0];
        sm_trapezoid shape = sm_trapezoid_on(near[i] + center, near[i + 1] + center,
                                             far[i] + center, far[i + 1] + center);
        sm_column_shadow shadow = sm_shadow_of_column(&setup, &view, x, y);
        out->knots[0][i] = shape.foot;
        out->knots[1][i] = shape.shoulder;
        out->knots[2][i] = shape.far_shoulder;
        out->knots[3][i] = shape.far_foot;
        out->height[i] =
            sm_central_chord(x * (1 / pixel[0]), y * (1 / pixel[1]), pixel[0], pixel[1]);
        out->first[i] = edge + sign * shadow.first;
        out->step[i] = sign * shadow.step;
        out->over_step[i] = 1 / out->step[i];
        out->first_bin[i] = floor(sm_clamp(shape.foot + 0.5, 0, setup.counts.bins));
        double rows = setup.counts.rows, voxels = setup.counts.size[2];
        out->ends[0][i] = (int)sm_clamp(out->first[i], 0, rows);
        out->ends[1][i] = (int)sm_clamp(out->first[i] + voxels * out->step[i] + 1, 0, rows);
        out->ends[2][i] = (int)sm_clamp(-out->first[i] * out->over_step[i], 0, voxels);
        out->ends[3][i] = (int)sm_clamp((rows - out->first[i]) * out->over_step[i] + 1, 0, voxels);
        out->ends[4][i] = (int)sm_clamp(shape.far_foot + 1.5, 0, setup.counts.bins);
    }
    SM_INDEPENDENT
    for (int i = 0; i < SM_COLUMN_EDGE; i++) {
        SM_UNROLL(4)
        for (int k = 0; k < BINS; k++)
            out->weights[k][i] = kept_weight(is_back, job, out, i, out->first_bin[i] + k);
    }
}

/* Between `line` and `n` lines of the detector, from row `first`, which starts a vector, to `end`.
 */
SM_INLINE void spread_over(bool is_back, bool adds, int n, const float *weights, float *bins,
                           size_t stride, int first, int end, float *line) {
    vector factors[BINS];
    for (int k = 0; k < n; k++)
        factors[k] = weights[k] - (vector){0};
    SM_UNROLL(4)
    for (int row = first; row < end; row += SM_WIDTH) {
        vector value = is_back && !adds ? (vector){0} : *(vector *)(line + row);
        SM_UNROLL(4)
        for (int k = 0; k < n; k++) {
            vector *bin = (vector *)(bins + (size_t)k * stride + row);
            if (is_back)
                value += factors[k] * *bin;
            else
                *bin += factors[k] * value;
        }
        if (is_back)
            *(vector *)(line + row) = value;
    }
}

SM_INLINE void spread(bool is_back, const sm_column_job *job, const shadows *of, int i, int end_bin,
                      int first, int end, float *line) {
    size_t stride = sm_line_floats(job->setup->counts.rows);
    for (int start = (int)of->first_bin[i], bin = start; bin < end_bin; bin += BINS) {
        float weights[BINS];
        float *bins = job->detector + (size_t)(bin - job->first_bin) * stride + SM_COLUMN_MARGIN;
        for (int k = 0; k < BINS; k++)
            weights[k] =
                bin == start ? of->weights[k][i] : kept_weight(is_back, job, of, i, bin + k);
        int n = SM_MIN(end_bin - bin, BINS);
        if (bin > start)
            spread_over(is_back, true, n, weights, bins, stride, first, end, line);
        else if (n == 2)
            spread_over(is_back, false, 2, weights, bins, stride, first, end, line);
        else if (n == 3)
            spread_over(is_back, false, 3, weights, bins, stride, first, end, line);
        else if (n == BINS)
            spread_over(is_back, false, BINS, weights, bins, stride, first, end, line);
        else
            spread_over(is_back, false, 1, weights, bins, stride, first, end, line);
    }
}

/* The rows and voxels of a column that meet, with their lines; and the bin after its last. */
typedef struct {
    int first_row, end_row, first, end, end_bin;
    float *rows, *voxels, *column;
} stretch;

SM_INLINE int aligned(int place) {
    return place & -SM_WIDTH;
}

SM_INLINE stretch stretch_of(const sm_column_job *job, const shadows *of, int row, int i) {
    const sm_setup_counts *counts = &job->setup->counts;
    size_t rows = sm_line_floats(counts->rows), voxels = sm_line_floats(counts->size[2]);
    float *scratch =
        job->scratch + (size_t)(i % SM_COLUMNS_TOGETHER) * (rows + voxels) + SM_COLUMN_MARGIN;
    return (stretch){
        of->ends[0][i], of->ends[1][i],
        of->ends[2][i], of->ends[3][i],
        of->ends[4][i], scratch,
        scratch + rows, job->tile + (size_t)(row * SM_COLUMN_EDGE + i) * voxels + SM_COLUMN_MARGIN};
}

/* Each step reads at other places than the last wrote at, so a few columns take it in turn, which
 * gives the stores time to finish. */
SM_INLINE void take_step(bool is_back, int step, const sm_column_job *job, const shadows *of,
                         int row, int i) {
    const sm_setup_counts *counts = &job->setup->counts;
    stretch at = stretch_of(job, of, row, i);
    if (at.end_bin <= (int)of->first_bin[i] || at.end_row <= at.first_row)
        return;
    if (!is_back && step == 0) {
        *(vector *)(at.rows + aligned(at.first_row)) = (vector){0};
        resample(at.column, counts->size[2], (at.first_row - of->first[i]) * of->over_step[i],
                 of->over_step[i], at.end_row - at.first_row, at.rows + at.first_row);
        *(vector *)(at.rows + at.end_row) = (vector){0};
    } else if (!is_back) {
        spread(false, job, of, i, at.end_bin, aligned(at.first_row), at.end_row, at.rows);
    } else if (step == 0) {
        /* The detector's margins are zero, and so become those of `rows`. */
        spread(true, job, of, i, at.end_bin, aligned(at.first_row - 4), at.end_row + 4, at.rows);
    } else if (step == 1) {
        *(vector *)(at.voxels + aligned(at.first)) = (vector){0};
        resample(at.rows, counts->rows, of->first[i] + at.first * of->step[i], of->step[i],
                 at.end - at.first, at.voxels + at.first);
        *(vector *)(at.voxels + at.end) = (vector){0};
    } else {
        SM_UNROLL(4)
        for (int z = aligned(at.first); z < at.end; z += SM_WIDTH)
            *(vector *)(at.column + z) += *(const vector *)(at.voxels + z);
    }
}

SM_INLINE void multiply_row(bool is_back, const sm_column_job *job, const shadows *of, int row) {
    const int steps = is_back ? 3 : 2;
    for (int first = 0; first < job->size[0]; first += SM_COLUMNS_TOGETHER) {
        SM_UNROLL(3)
        for (int step = 0; step < steps; step++)
            for (int i = first; i < SM_MIN(first + SM_COLUMNS_TOGETHER, job->size[0]); i++)
                take_step(is_back, step, job, of, row, i);
    }
}

void SM_VARIANT_OF(sm_multiply_columns)(const sm_column_job *job, int is_back) {
    double corners[2][SM_COLUMN_EDGE + 4];
    place_corners(job, 0, corners[0]);
    for (int row = 0; row < job->size[1]; row++) {
        shadows cast;
        place_corners(job, row + 1, corners[(row + 1) % 2]);
        if (job->setup->counts.is_curved)
            cast_shadows(job, is_back, true, row, corners[0], corners[1], &cast);
        else
            cast_shadows(job, is_back, false, row, corners[0], corners[1], &cast);
        is_back ? multiply_row(true, job, &cast, row) : multiply_row(false, job, &cast, row);
    }
}
