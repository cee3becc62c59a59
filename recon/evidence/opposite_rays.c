#include "recon/evidence/opposite_rays.h"

#include "sysmat/base/gaps.h"
#include "sysmat/model/portable.h"

#include <math.h>

enum { HELIX_SLICES = 3, LEAST_ROWS_FOR_ROLL = 6 };
#define RADIANS (SM_PI / 180)
#define MOST_ROLL 12
/* A roll must leave at most this share of the disagreement, and move the detector's corners by
 * this many bins. */
#define CLEARLY_LESS 0.6
#define LEAST_SHIFT 0.4

static sm_sinograms sinograms_of(const sm_array *frames, const sm_beam_layout *layout) {
    return (sm_sinograms){.values = frames->values,
                          .views = (int)frames->shape[0],
                          .slices = (int)frames->shape[1],
                          .bins = (int)frames->shape[2],
                          .view_stride = frames->shape[1] * frames->shape[2],
                          .slice_stride = frames->shape[2],
                          .bin_stride = 1,
                          .angles = layout->angles,
                          .fan_pitch = layout->fan_pitch,
                          .is_curved = layout->is_curved};
}

float sm_frame_value_at(const sm_array *frames, int64_t view, double row, double bin) {
    const int64_t rows = frames->shape[1], bins = frames->shape[2];
    row = sm_clamp(row, 0, (double)rows - 1);
    bin = sm_clamp(bin, 0, (double)bins - 1);
    const int64_t top = (int64_t)row, left = (int64_t)bin, right = left + 1 < bins ? 1 : 0;
    const float *upper = frames->values + (view * rows + top) * bins + left;
    const float *lower = top + 1 < rows ? upper + bins : upper;
    double across = bin - (double)left;
    double above = *upper + across * (upper[right] - *upper);
    double below = *lower + across * (lower[right] - *lower);
    return (float)(above + (row - (double)top) * (below - above));
}

/* The line between two places of a helix's source is measured from both. Returns the rays that run
 * towards the place half a turn on if `sense` is 1, or half a turn back if it is -1, and those
 * beside them. */
static sm_array *rays_to_source(sm_context *context, const sm_array *frames,
                                const sm_beam_layout *layout, int sense) {
    const int64_t views = frames->shape[0], bins = frames->shape[2];
    sm_array *out = sm_array_new(context, 3, (int64_t[]){views, HELIX_SLICES, bins});
    for (int64_t bin = 0; out && bin < bins; bin++) {
        double across = ((double)bin - layout->center) * layout->fan_pitch;
        double fan = layout->is_curved ? across : atan(across);
        double rise = layout->rows_per_turn * (sense * SM_PI - 2 * fan) / (2 * SM_PI);
        double row = layout->center_row + rise / 2 / pow(cos(fan), layout->is_curved ? 1 : 2);
        for (int64_t view = 0; view < views; view++)
            for (int slice = 0; slice < HELIX_SLICES; slice++)
                out->values[(view * HELIX_SLICES + slice) * bins + bin] =
                    sm_frame_value_at(frames, view, row + slice - 1, (double)bin);
    }
    return out;
}

sm_axis sm_search_axis(sm_context *context, const sm_array *frames, const sm_beam_layout *layout) {
    if (layout->rows_per_turn == 0) {
        sm_sinograms data = sinograms_of(frames, layout);
        return sm_find_center(context, &data);
    }
    sm_array *onward = rays_to_source(context, frames, layout, 1);
    sm_array *back = rays_to_source(context, frames, layout, -1);
    sm_axis found = {.center = NAN, .disagreement = INFINITY};
    if (onward && back) {
        sm_sinograms data = sinograms_of(onward, layout);
        data.half_turn_later = back->values;
        found = sm_find_center(context, &data);
    }
    sysmat_array_free(onward);
    sysmat_array_free(back);
    return found;
}

double sm_disagreement_about(sm_context *context, const sm_array *frames,
                             const sm_beam_layout *layout) {
    sm_sinograms data = sinograms_of(frames, layout);
    return sm_disagreement_near(context, &data, layout->center);
}

/* Weighs each value and its two neighbours, `step` apart, as 1, 2, 1. */
static void smooth_line(float *values, int64_t count, int64_t step) {
    float before = values[0];
    for (int64_t i = 0; i < count; i++) {
        float own = values[i * step], after = values[SM_MIN(i + 1, count - 1) * step];
        values[i * step] = (before + 2 * own + after) / 4;
        before = own;
    }
}

/* Resampling evens out noise, which would make any roll look better than none. So the noise is
 * evened out first. */
sm_array *sm_smoothed_frames(sm_context *context, const sm_array *frames) {
    const int64_t rows = frames->shape[1], bins = frames->shape[2];
    sm_array *copy = sm_array_copy(context, frames);
    if (!copy)
        return NULL;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < frames->shape[0]; view++) {
        float *frame = copy->values + view * rows * bins;
        for (int64_t row = 0; row < rows; row++) {
            sm_bridge_gaps(frame + row * bins, (int)bins);
            smooth_line(frame + row * bins, bins, 1);
        }
        for (int64_t bin = 0; bin < bins; bin++)
            smooth_line(frame + bin, rows, bins);
    }
    return copy;
}

/* Of some evenly spread rows of an upright detector, for which `upright` has room. */
static double disagreement_at(sm_context *context, const sm_array *frames,
                              const sm_beam_layout *layout, double roll, sm_array *upright) {
    const int64_t slices = upright->shape[1], bins = upright->shape[2];
    const double sine = sin(roll * RADIANS), cosine = cos(roll * RADIANS);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < upright->shape[0]; view++) {
        float *to = upright->values + view * slices * bins;
        for (int64_t slice = 0; slice < slices; slice++) {
            double row =
                ((double)slice + 1) * (double)(frames->shape[1] - 1) / (double)(slices + 1);
            double up = (row - layout->center_row) * layout->row_aspect;
            for (int64_t bin = 0; bin < bins; bin++) {
                double across = (double)bin - layout->center;
                *to++ = sm_frame_value_at(frames, view,
                                          layout->center_row +
                                              (up * cosine - across * sine) / layout->row_aspect,
                                          layout->center + across * cosine + up * sine);
            }
        }
    }
    return sm_disagreement_about(context, upright, layout);
}

/* Goes downhill in steps that halve. */
static double best_roll(sm_context *context, const sm_array *frames, const sm_beam_layout *layout,
                        sm_array *upright) {
    const double at_zero = disagreement_at(context, frames, layout, 0, upright);
    double roll = 0, least = at_zero, step = 1;
    while (step > 0.03 && fabs(roll) < MOST_ROLL) {
        double lower = disagreement_at(context, frames, layout, roll - step, upright);
        double higher = disagreement_at(context, frames, layout, roll + step, upright);
        if (fmin(lower, higher) < least) {
            roll += lower < higher ? -step : step;
            least = fmin(lower, higher);
        } else if (least > CLEARLY_LESS * at_zero && step < 1) {
            return 0;
        } else {
            step /= 2;
        }
    }
    return least < CLEARLY_LESS * at_zero && fabs(roll) < MOST_ROLL ? roll : 0;
}

double sm_find_roll(sm_context *context, const sm_array *frames, const sm_beam_layout *layout) {
    const int64_t rows = frames->shape[1], bins = frames->shape[2];
    if (rows < LEAST_ROWS_FOR_ROLL)
        return 0;
    sm_array *smooth = sm_smoothed_frames(context, frames);
    const int64_t shape[] = {frames->shape[0], SM_MIN(rows - 2, SM_MOST_COMPARED_SLICES), bins};
    sm_array *upright = sm_array_new(context, 3, shape);
    double roll = smooth && upright ? best_roll(context, smooth, layout, upright) : 0;
    sysmat_array_free(smooth);
    sysmat_array_free(upright);
    double corner = hypot((double)bins, (double)rows * layout->row_aspect) / 2;
    return fabs(roll) * RADIANS * corner > LEAST_SHIFT ? roll : 0;
}
