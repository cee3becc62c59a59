/* The two steps that remove stripes. Both read windows of rows only. */
#include "recon/evidence/stripe_offsets.h"
#include "recon/source/steps.h"

typedef struct {
    sm_projections base;
    sm_stripe_filter filter;
    double center;
} destriped;

/* What is counted of each row. The offsets' size is their rms, in millionths. */
enum { WAS_READ, STUCK_BINS, SIZE_OF_OFFSETS, COUNTS };

static void take_offsets(sm_context *context, sm_sinogram sinogram, double center,
                         int64_t *counts) {
    sm_pool scratch = {0};
    counts[WAS_READ] = 1;
    counts[STUCK_BINS] = sm_fill_stuck_bins(context, &scratch, sinogram);
    counts[STUCK_BINS] += sm_fill_erratic_bins(context, &scratch, sinogram, center);
    const float *offsets = sm_stripe_offsets(context, &scratch, sinogram, center);
    if (offsets) {
        for (int view = 0; view < sinogram.views; view++)
            for (int bin = 0; bin < sinogram.bins; bin++)
                sinogram.values[view * sinogram.pitch + bin] -= offsets[bin];
        double squares = 0;
        for (int bin = 0; bin < sinogram.bins; bin++)
            squares += (double)offsets[bin] * offsets[bin];
        counts[SIZE_OF_OFFSETS] = (int64_t)fmin(1e6 * sqrt(squares / sinogram.bins), 1e15);
    }
    sm_pool_free(&scratch);
}

static sm_array *read_less_offsets(sm_projections *base, sm_context *context, sm_window window) {
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (!frames)
        return NULL;
    int64_t rows = frames->shape[1];
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int64_t row = 0; row < rows; row++) {
        sm_sinogram sinogram = {.values = frames->values + row * base->bins,
                                .pitch = rows * base->bins,
                                .views = (int)base->views,
                                .bins = (int)base->bins};
        take_offsets(context, sinogram, ((destriped *)base)->center,
                     base->counts + (window.first + row) * COUNTS);
    }
    return sm_array_finish(context, frames);
}

static void report_offsets(const sm_projections *base, sm_context *context) {
    double totals[COUNTS] = {0};
    for (int64_t i = 0; i < base->rows * COUNTS; i++)
        totals[i % COUNTS] += (double)base->counts[i];
    if (totals[WAS_READ] > 0)
        sm_note(context, "stripes: took out offsets of %.2g rms, and filled in %.0f stuck pixels",
                1e-6 * totals[SIZE_OF_OFFSETS] / totals[WAS_READ], totals[STUCK_BINS]);
}

static sm_array *read_sorted(sm_projections *base, sm_context *context, sm_window window) {
    sm_array *frames = sm_read_projections(context, base->inner, window);
    sm_destripe(context, frames, ((destriped *)base)->filter.width);
    return frames;
}

sm_projections *sm_destriped(sm_context *context, sm_projections *inner, sm_stripe_filter filter,
                             double center) {
    if (filter.method == SM_KEEP_STRIPES)
        return inner;
    destriped *self = sm_new_step(context, inner, destriped);
    if (!self)
        return NULL;
    self->filter = filter;
    self->center = center;
    if (filter.method == SM_SORT_STRIPES) {
        self->base.read = read_sorted;
        return &self->base;
    }
    self->base.read = read_less_offsets;
    self->base.report = report_offsets;
    self->base.counts = sm_new(context, inner->pool, inner->rows * COUNTS, int64_t);
    self->base.counts_per_row = COUNTS;
    return self->base.counts ? &self->base : NULL;
}
