/* A zinger is a spot of a few pixels, far too bright in one frame, where a stray photon has hit the
 * sensor itself. A pore in the object is a bright spot too, but the next views show it nearby. */
#include "recon/source/steps.h"

/* The widest zinger, in bins; and the bins on each side from which the noise is judged. */
enum { WIDEST = 5, SURROUND = 12 };
/* A zinger lies this far below the views on both sides in line integral, and so many times the
 * usual difference between those two. */
#define LEAST_DEPTH 0.2f
#define OVER_NOISE 5

/* One row of one view, with that of the views before and after. */
typedef struct {
    float *own;
    const float *before, *after;
    int bins;
    int reach; /* in bins: how far a point of the object can move from one view to the next */
} neighbours;

static float depth_at(const neighbours *lines, int bin) {
    return SM_MIN(lines->before[bin], lines->after[bin]) - lines->own[bin];
}

/* How far a narrow dip in these bins lies below both of its sides. */
static float deepest_dip(const float *line, int bins, int first, int end) {
    float deepest = 0;
    for (int bin = SM_MAX(first, 0); bin < SM_MIN(end, bins); bin++) {
        float sides = fminf(line[SM_MAX(bin - WIDEST, 0)], line[SM_MIN(bin + WIDEST, bins - 1)]);
        deepest = fmaxf(deepest, sides - line[bin]);
    }
    return deepest;
}

static bool is_zinger(const neighbours *lines, int first, int end) {
    int bins = lines->bins;
    if (end - first > WIDEST || first == 0 || end == bins)
        return false;
    float depth = 0, noise = 0, lowest = INFINITY;
    for (int bin = first; bin < end; bin++) {
        depth = fmaxf(depth, depth_at(lines, bin));
        lowest = fminf(lowest, lines->own[bin]);
    }
    int from = SM_MAX(first - SURROUND, 0), to = SM_MIN(end + SURROUND, bins);
    for (int bin = from; bin < to; bin++)
        noise += fabsf(lines->before[bin] - lines->after[bin]) / (float)(to - from);
    float below_sides = SM_MIN(lines->own[first - 1], lines->own[end]) - lowest;
    if (!(depth > OVER_NOISE * noise && below_sides > depth / 2))
        return false;
    from = first - lines->reach;
    to = end + lines->reach;
    return fminf(deepest_dip(lines->before, bins, from, to),
                 deepest_dip(lines->after, bins, from, to)) < depth / 4;
}

/* Returns how many pixels it has mended. */
static int mend_line(const neighbours *lines) {
    int suspects = 0, mended = 0;
#pragma omp simd reduction(+ : suspects)
    for (int bin = 0; bin < lines->bins; bin++)
        suspects += depth_at(lines, bin) > LEAST_DEPTH;
    for (int first = 0; suspects > 0 && first < lines->bins; first++) {
        int end = first;
        while (end < lines->bins && depth_at(lines, end) > LEAST_DEPTH)
            end++;
        if (end > first && is_zinger(lines, first, end)) {
            for (int bin = first; bin < end; bin++)
                lines->own[bin] = (lines->before[bin] + lines->after[bin]) / 2;
            mended += end - first;
        }
        first = end;
    }
    return mended;
}

/* Of one row's views from `first` up to `end`, every second one. The first and the last of a scan
 * have one neighbour, and take the view beyond it as their other. */
static int mend_views(sm_array *frames, int64_t row, int64_t first, int64_t end) {
    int64_t views = frames->shape[0], bins = frames->shape[2], pitch = frames->shape[1] * bins;
    float *sinogram = frames->values + row * bins;
    int mended = 0;
    for (int64_t view = first; view < end; view += 2) {
        int64_t before = view > 0 ? view - 1 : 2, after = view < views - 1 ? view + 1 : view - 2;
        mended +=
            mend_line(&(neighbours){.own = sinogram + view * pitch,
                                    .before = sinogram + before * pitch,
                                    .after = sinogram + after * pitch,
                                    .bins = (int)bins,
                                    .reach = (int)(2 + 2 * SM_PI * (double)bins / (double)views)});
    }
    return mended;
}

/* A view is mended from its neighbours, so the odd ones go first, and then the even ones. */
static sm_array *read_without_zingers(sm_projections *base, sm_context *context, sm_window window) {
    enum { PIECE = 64 };
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (!frames)
        return NULL;
    int64_t rows = frames->shape[1], last = base->views - 1, pieces = sm_divide_up(last, PIECE);
    int64_t *counts = base->counts + window.first;
    for (int64_t row = 0; row < rows; row++)
        counts[row] = mend_views(frames, row, 0, 1) + mend_views(frames, row, last, last + 1);
    for (int start = 1; start <= 2; start++) {
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t task = 0; task < pieces * rows; task++) {
            int64_t row = task % rows, first = task / rows * PIECE + start;
            int mended = mend_views(frames, row, first, SM_MIN(first + PIECE, last));
            if (mended)
                __atomic_fetch_add(&counts[row], mended, __ATOMIC_RELAXED);
        }
    }
    return frames;
}

static void report_zingers(const sm_projections *base, sm_context *context) {
    int64_t pixels = 0;
    for (int64_t row = 0; row < base->rows; row++)
        pixels += base->counts[row];
    if (pixels > 0)
        sm_note(context, "mended %" PRId64 " pixels of zingers, over all frames%s", pixels,
                base->volume > 0 ? " of the last volume" : "");
}

sm_projections *sm_without_zingers(sm_context *context, sm_projections *inner) {
    if (!inner || inner->views < 3)
        return inner;
    sm_projections *self = sm_new_step(context, inner, sm_projections);
    if (!self)
        return NULL;
    self->read = read_without_zingers;
    self->report = report_zingers;
    self->counts = sm_new(context, inner->pool, inner->rows, int64_t);
    self->counts_per_row = 1;
    return self->counts ? self : NULL;
}
