/* The steps that work within a frame. */
#include "recon/source/steps.h"

#include <stdlib.h>
#include <string.h>

/* ---- The stored array, in order ---- */

typedef struct {
    sm_projections base;
    sm_stored_array *stored;
    sm_axes axes;
} ordered;

static sm_array *read_ordered(sm_projections *base, sm_context *context, sm_window window) {
    const ordered *self = (ordered *)base;
    window.axis = window.axis == SM_VIEW_AXIS ? self->axes.view : self->axes.row;
    if (window.axis < 0)
        window = (sm_window){0};
    sm_array *frames = sm_read_stored(context, self->stored, window);
    if (frames && sm_apply_axes(context, frames, self->axes, false) && frames->rank == 2) {
        frames->shape[2] = frames->shape[1];
        frames->shape[1] = 1;
        frames->rank = 3;
    }
    return frames;
}

sm_projections *sm_ordered(sm_context *context, sm_stored_array *stored, sm_axes axes) {
    ordered *self = sm_new(context, &stored->pool, 1, ordered);
    if (!self)
        return NULL;
    const int64_t *shape = stored->outline.shape;
    self->base = (sm_projections){.views = shape[axes.view],
                                  .rows = axes.row < 0 ? 1 : shape[axes.row],
                                  .bins = shape[axes.bin],
                                  .read = read_ordered,
                                  .pool = &stored->pool,
                                  .newest = &stored->newest_step};
    self->stored = stored;
    self->axes = axes;
    return &self->base;
}

/* ---- Flat fields ---- */

typedef struct {
    sm_projections base;
    sm_flats flats;
    int ways;
} flat_fielded;

static sm_array *read_flat_fielded(sm_projections *base, sm_context *context, sm_window window) {
    const flat_fielded *self = (flat_fielded *)base;
    sm_array *frames = sm_read_projections(context, base->inner, window);
    sm_flats flats = sm_flats_from(self->flats, window.axis == SM_VIEW_AXIS ? window.first : 0,
                                   window.axis == SM_ROW_AXIS ? window.first : 0);
    if (frames)
        sm_flat_field(context, frames, sm_usual_axes(3), flats, self->ways);
    return frames;
}

sm_projections *sm_flat_fielded(sm_context *context, sm_projections *inner, sm_flats flats,
                                int ways) {
    if (!flats.white.values)
        return inner;
    flat_fielded *self = sm_new_step(context, inner, flat_fielded);
    if (!self)
        return NULL;
    self->base.read = read_flat_fielded;
    self->base.are_from_counts = true;
    self->flats = flats;
    self->ways = ways;
    return &self->base;
}

/* ---- Some views and bins ---- */

typedef struct {
    sm_projections base;
    sm_selection views, bins;
    int64_t stride;
} taken;

/* A window has one axis, so rows come with the views of all volumes, and views with all rows. */
static bool are_views_less_to_read(const taken *self, sm_window rows) {
    const sm_projections *inner = self->base.inner;
    return self->stride != 0 &&
           llabs(self->stride) * inner->rows <= inner->views * (rows.end - rows.first);
}

/* Takes over `frames`. */
static sm_array *keep_rows(sm_context *context, sm_array *frames, sm_window rows) {
    if (!frames || rows.end - rows.first == frames->shape[1])
        return frames;
    sm_array *kept = sm_array_part(context, frames, rows);
    if (kept && frames->counts) {
        const int64_t bins = frames->shape[2], length = kept->shape[1] * bins;
        kept->counts = sm_new(context, &kept->pool, sm_array_count(kept), float);
        for (int64_t view = 0; kept->counts && view < frames->shape[0]; view++)
            memcpy(kept->counts + view * length,
                   frames->counts + (view * frames->shape[1] + rows.first) * bins,
                   (size_t)length * sizeof(float));
    }
    sysmat_array_free(frames);
    return kept;
}

static sm_array *read_taken(sm_projections *base, sm_context *context, sm_window window) {
    const taken *self = (taken *)base;
    if (window.axis == SM_ROW_AXIS && are_views_less_to_read(self, window)) {
        sm_window all_views = {SM_VIEW_AXIS, 0, base->views};
        return keep_rows(context, read_taken(base, context, all_views), window);
    }
    sm_selection views = self->views;
    views.first += base->volume * self->stride;
    if (window.axis == SM_VIEW_AXIS) {
        int64_t first = views.first + window.first * views.step;
        int64_t last = views.first + (window.end - 1) * views.step;
        views.count = window.end - window.first;
        window.first = SM_MIN(first, last);
        window.end = SM_MAX(first, last) + 1;
        views.first = first - window.first;
    }
    return sm_take(context, sm_read_projections(context, base->inner, window), views, self->bins);
}

sm_projections *sm_taken(sm_context *context, sm_projections *inner, sm_selection views,
                         sm_selection bins, int64_t stride) {
    if (inner && views.count == inner->views && views.step == 1 && bins.count == inner->bins)
        return inner;
    taken *self = sm_new_step(context, inner, taken);
    if (!self)
        return NULL;
    self->base.read = read_taken;
    self->base.views = views.count;
    self->base.bins = bins.count;
    self->views = views;
    self->bins = bins;
    self->stride = stride;
    return &self->base;
}

/* ---- A level to subtract ---- */

typedef struct {
    sm_projections base;
    const float *air_levels;
    double level;
} less_background;

static sm_array *read_less_background(sm_projections *base, sm_context *context, sm_window window) {
    const less_background *self = (less_background *)base;
    sm_array *frames = sm_read_projections(context, base->inner, window);
    if (!frames)
        return NULL;
    const int64_t rows = frames->shape[1], bins = frames->shape[2];
    const int64_t first_view =
        base->volume * base->views + (window.axis == SM_VIEW_AXIS ? window.first : 0);
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t line = 0; line < frames->shape[0] * rows; line++) {
        float level = (float)self->level;
        if (self->air_levels)
            level += self->air_levels[first_view + line / rows];
        for (int64_t bin = 0; bin < bins; bin++)
            frames->values[line * bins + bin] -= level;
    }
    return frames;
}

sm_projections *sm_less_background(sm_context *context, sm_projections *inner, double level,
                                   const float *air_levels) {
    if (level == 0 && !air_levels)
        return inner;
    less_background *self = sm_new_step(context, inner, less_background);
    if (!self)
        return NULL;
    self->base.read = read_less_background;
    self->level = level;
    self->air_levels = air_levels;
    return &self->base;
}

/* ---- Dead and hot pixels ---- */

typedef struct {
    sm_projections base;
    int64_t (*tally)[2]; /* [row], as sm_mend counts */
    bool *was_read;      /* [row] */
} mended;

/* Flaws of a detector, and the gaps between its modules, are less than this share of it. */
#define MOST_DEAD 0.12

static sm_array *read_mended(sm_projections *base, sm_context *context, sm_window window) {
    mended *self = (mended *)base;
    /* A row may be read again, and is counted once. Windows of views come in order. */
    int64_t first_row = window.axis == SM_ROW_AXIS ? window.first : 0;
    int64_t end_row = window.axis == SM_ROW_AXIS ? window.end : base->rows;
    if (window.axis == SM_ROW_AXIS || window.first == 0)
        memset(self->tally + first_row, 0, (size_t)(end_row - first_row) * sizeof *self->tally);
    sm_array *frames = sm_read_projections(context, base->inner, window);
    for (int64_t row = first_row; row < end_row; row++)
        self->was_read[row] = true;
    sm_mend(context, frames, base->are_from_counts, self->tally + first_row);
    return frames;
}

static void report_mended(const sm_projections *base, sm_context *context) {
    const mended *self = (const mended *)base;
    int64_t dead = 0, hot = 0, pixels = 0;
    for (int64_t row = 0; row < base->rows; row++) {
        dead += self->tally[row][0];
        hot += self->tally[row][1];
        if (self->was_read[row])
            pixels += base->views * base->bins;
    }
    if (dead + hot > 0)
        sm_note(context,
                "mended %" PRId64 " dead or empty pixels and %" PRId64
                " lone hot ones, over all frames%s",
                dead, hot, base->volume > 0 ? " of the last volume" : "");
    if ((double)dead > MOST_DEAD * (double)pixels)
        sm_warn(context,
                "%.0f%% of the pixels have no reading and are guessed from their neighbours, so "
                "dense parts read low; if the object stops the beam, scan with more exposure or "
                "energy, and otherwise check --dark",
                100 * (double)dead / (double)pixels);
}

sm_projections *sm_mended(sm_context *context, sm_projections *inner) {
    mended *self = sm_new_step(context, inner, mended);
    if (!self)
        return NULL;
    self->was_read = sm_new(context, self->base.pool, inner->rows, bool);
    if (!self->was_read)
        return NULL;
    self->base.read = read_mended;
    self->base.report = report_mended;
    self->tally = sm_allocate(context, inner->pool, (size_t)inner->rows, sizeof *self->tally);
    self->base.counts = (int64_t *)self->tally;
    self->base.counts_per_row = (int)(sizeof *self->tally / sizeof(int64_t));
    return self->tally ? &self->base : NULL;
}

/* ---- Larger pixels ---- */

typedef struct {
    sm_projections base;
    int rows, bins;
} downsampled;

static sm_array *read_downsampled(sm_projections *base, sm_context *context, sm_window window) {
    const downsampled *self = (downsampled *)base;
    if (window.axis == SM_ROW_AXIS) {
        window.first *= self->rows;
        window.end *= self->rows;
    }
    return sm_downsample(context, sm_read_projections(context, base->inner, window), self->rows,
                         self->bins, base->are_from_counts);
}

sm_projections *sm_downsampled(sm_context *context, sm_projections *inner, int rows, int bins) {
    if (rows == 1 && bins == 1)
        return inner;
    downsampled *self = sm_new_step(context, inner, downsampled);
    if (!self)
        return NULL;
    self->base.read = read_downsampled;
    self->base.rows /= rows;
    self->base.bins /= bins;
    self->rows = rows;
    self->bins = bins;
    return &self->base;
}

/* ---- Phase retrieval ---- */

typedef struct {
    sm_projections base;
    double alpha[2];
} phase_retrieved;

static sm_array *read_phase_retrieved(sm_projections *base, sm_context *context, sm_window window) {
    sm_array *frames = sm_read_projections(context, base->inner, window);
    sm_retrieve_phase(context, sm_best_kernels(), frames, ((phase_retrieved *)base)->alpha);
    return frames;
}

sm_projections *sm_phase_retrieved(sm_context *context, sm_projections *inner,
                                   const double *alpha) {
    phase_retrieved *self = sm_new_step(context, inner, phase_retrieved);
    if (!self)
        return NULL;
    self->base.read = read_phase_retrieved;
    memcpy(self->alpha, alpha, sizeof self->alpha);
    return &self->base;
}
