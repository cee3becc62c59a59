/* The steps that read windows of rows only. */
#include "recon/source/steps.h"

#include "recon/prepare/overhang.h"

/* ---- A detector that is not upright ---- */

/* A pose that moves no pixel by more than this share of a bin is left as it is. */
#define LEAST_SHIFT 0.02

typedef struct {
    sm_projections base;
    sm_warp warp;
} upright;

static sm_array *read_upright(sm_projections *base, sm_context *context, sm_window window) {
    const sm_warp *warp = &((upright *)base)->warp;
    sm_window posed = window;
    sm_rows_to_warp(warp, base->rows, base->bins, &posed.first, &posed.end);
    return sm_set_upright(context, sm_read_projections(context, base->inner, posed), posed.first,
                          warp, window.first, window.end);
}

sm_projections *sm_upright(sm_context *context, sm_projections *inner,
                           const sm_detector_pose *pose) {
    double degrees =
        fabs(pose->angles[SM_ROLL]) + fabs(pose->angles[SM_TILT]) + fabs(pose->angles[SM_YAW]);
    if (inner && degrees * SM_PI / 180 * (double)inner->bins <= LEAST_SHIFT)
        return inner;
    upright *self = sm_new_step(context, inner, upright);
    if (!self)
        return NULL;
    self->base.read = read_upright;
    self->warp = sm_warp_of(pose);
    return &self->base;
}

/* ---- Slices that are numbered from the other end ---- */

static void reverse_rows(sm_context *context, const int64_t *shape, float *values) {
    if (!values)
        return;
    const int64_t rows = shape[1], bins = shape[2];
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t view = 0; view < shape[0]; view++) {
        for (int64_t row = 0; row < rows / 2; row++) {
            float *low = values + (view * rows + row) * bins;
            float *high = values + (view * rows + rows - 1 - row) * bins;
            for (int64_t bin = 0; bin < bins; bin++) {
                float kept = low[bin];
                low[bin] = high[bin];
                high[bin] = kept;
            }
        }
    }
}

static sm_array *read_rows_reversed(sm_projections *self, sm_context *context, sm_window window) {
    sm_array *frames =
        sm_read_rows_of(context, self->inner, self->rows - window.end, self->rows - window.first);
    if (frames) {
        reverse_rows(context, frames->shape, frames->values);
        reverse_rows(context, frames->shape, frames->counts);
    }
    return frames;
}

sm_projections *sm_rows_reversed(sm_context *context, sm_projections *inner) {
    sm_projections *self = sm_new_step(context, inner, sm_projections);
    if (self)
        self->read = read_rows_reversed;
    return self;
}

/* ---- More bins at the ends ---- */

typedef struct {
    sm_projections base;
    int64_t before, after;
    sm_padding_kind kind;
} padded;

static sm_array *read_padded(sm_projections *base, sm_context *context, sm_window window) {
    const padded *self = (padded *)base;
    return sm_pad(context, sm_read_projections(context, base->inner, window), self->before,
                  self->after, self->kind);
}

sm_projections *sm_padded(sm_context *context, sm_projections *inner, const int64_t *padding,
                          sm_padding_kind kind) {
    if (padding[0] + padding[1] == 0)
        return inner;
    padded *self = sm_new_step(context, inner, padded);
    if (!self)
        return NULL;
    self->base.read = read_padded;
    self->base.bins += padding[0] + padding[1];
    self->before = padding[0];
    self->after = padding[1];
    self->kind = kind;
    return &self->base;
}

typedef struct {
    sm_projections base;
    int64_t before, after;
    double center, attenuation;
} padded_as_disc;

static sm_array *read_padded_as_disc(sm_projections *base, sm_context *context, sm_window window) {
    const padded_as_disc *self = (padded_as_disc *)base;
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (frames)
        sm_continue_as_disc(context, frames, self->before, self->after, self->center,
                            self->attenuation);
    return frames;
}

sm_projections *sm_padded_as_disc(sm_context *context, sm_projections *inner,
                                  const int64_t *padding, double center, double attenuation) {
    if (attenuation == 0)
        return inner;
    padded_as_disc *self = sm_new_step(context, inner, padded_as_disc);
    if (!self)
        return NULL;
    self->base.read = read_padded_as_disc;
    self->before = padding[0];
    self->after = padding[1];
    self->center = center + (double)padding[0];
    self->attenuation = attenuation;
    return &self->base;
}

/* ---- Counts, for a method that weighs by them ---- */

enum { BEAM_ROWS = 5, BEAM_STRIDE = 7 };

typedef struct {
    sm_projections base;
    sm_projections *flat_fielded;
    int averaged;
    double beam; /* the typical open beam's counts in a pixel; 0 until it is needed */
} with_counts;

/* Always of the middle rows, so that it is the same whichever rows are solved first. */
static double open_beam(sm_context *context, sm_projections *flat_fielded) {
    int64_t rows = SM_MIN(flat_fielded->rows, BEAM_ROWS), first = (flat_fielded->rows - rows) / 2;
    sm_array *frames = sm_read_rows_of(context, flat_fielded, first, first + rows);
    if (!frames)
        return 0;
    double sum = 0, count = 0;
    for (int64_t i = 0; i < sm_array_count(frames); i += BEAM_STRIDE) {
        double beam = frames->counts[i] * exp((double)frames->values[i]);
        if (isfinite(beam)) {
            sum += beam;
            count++;
        }
    }
    sysmat_array_free(frames);
    return count > 0 ? sum / count : 1;
}

static sm_array *read_with_counts(sm_projections *base, sm_context *context, sm_window window) {
    with_counts *self = (with_counts *)base;
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (!frames || frames->counts)
        return frames;
    if (self->beam == 0)
        self->beam = open_beam(context, self->flat_fielded) * self->averaged;
    int64_t count = sm_array_count(frames);
    frames->counts = sm_new(context, &frames->pool, count, float);
    if (!frames->counts)
        return frames;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++)
        frames->counts[i] = (float)self->beam * expf(-frames->values[i]);
    return frames;
}

sm_projections *sm_with_counts(sm_context *context, sm_projections *inner,
                               sm_projections *flat_fielded, int averaged) {
    with_counts *self = sm_new_step(context, inner, with_counts);
    if (!self)
        return NULL;
    self->base.read = read_with_counts;
    self->flat_fielded = flat_fielded;
    self->averaged = averaged;
    return &self->base;
}
