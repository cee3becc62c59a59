/* The step that fills in blank views. It reads windows of rows only. */
#include "recon/source/steps.h"

#include <math.h>

/* Views on either side of a blank one that are further apart than this leave streaks. */
#define WIDEST_GAP 20.0

/* A blank view is (1 - share) of the view before it, and `share` of the one after. */
typedef struct {
    int64_t view, before, after;
    float share;
} filling;

typedef struct {
    sm_projections base;
    sm_blank_views blanks;
    filling *fillings; /* of the volume at hand */
    int64_t count;
} filled;

static void fill(const filling *how, int64_t area, float *values) {
    float *to = values + how->view * area;
    const float *before = values + how->before * area, *after = values + how->after * area;
    for (int64_t i = 0; i < area; i++)
        to[i] = before[i] + how->share * (after[i] - before[i]);
}

static sm_array *read_filled(sm_projections *base, sm_context *context, sm_window window) {
    const filled *self = (filled *)base;
    sm_array *frames = sm_read_projections(context, base->inner, window);
    for (int64_t i = 0; frames && i < self->count; i++) {
        fill(&self->fillings[i], frames->shape[1] * frames->shape[2], frames->values);
        if (frames->counts)
            fill(&self->fillings[i], frames->shape[1] * frames->shape[2], frames->counts);
    }
    return frames;
}

/* From the nearest views on either side; or from one side, at the end of an arc. Sets `*gap` to the
 * degrees that it bridges. */
static filling plan_filling(const sm_blank_views *blanks, int64_t views, int64_t view,
                            double *gap) {
    filling out = {.view = view};
    double behind = INFINITY, ahead = INFINITY;
    for (int64_t other = 0; other < views; other++) {
        if (blanks->is_blank[other])
            continue;
        double apart = blanks->angles ? blanks->angles[other] - blanks->angles[view]
                                      : 180.0 * (double)(other - view) / (double)views;
        if (!blanks->is_helix)
            apart = remainder(apart, 360);
        if (apart <= 0 && -apart < behind) {
            behind = -apart;
            out.before = other;
        } else if (apart > 0 && apart < ahead) {
            ahead = apart;
            out.after = other;
        }
    }
    *gap = fmin(behind + ahead, 2 * fmin(behind, ahead));
    if (behind > 3 * WIDEST_GAP && ahead < behind)
        out.before = out.after;
    else if (ahead > 3 * WIDEST_GAP)
        out.after = out.before;
    else
        out.share = (float)(behind / (behind + ahead));
    return out;
}

static void plan_fillings(sm_projections *base, sm_context *context) {
    filled *self = (filled *)base;
    sm_blank_views own = self->blanks;
    own.is_blank += base->volume * base->views;
    double widest = 0;
    self->count = 0;
    for (int64_t view = 0; view < base->views; view++) {
        double gap = 0;
        if (own.is_blank[view])
            self->fillings[self->count++] = plan_filling(&own, base->views, view, &gap);
        widest = fmax(widest, gap);
    }
    if (self->count == base->views)
        sm_bad_usage(context, "--blank-views leaves no view");
    else if (widest > WIDEST_GAP)
        sm_warn(context,
                "blank views leave a gap of %.3g degrees, so the image has streaks; see "
                "--blank-views and --take-views",
                widest);
}

sm_projections *sm_blanks_filled(sm_context *context, sm_projections *inner,
                                 const sm_blank_views *blanks) {
    if (!blanks->is_blank)
        return inner;
    filled *self = sm_new_step(context, inner, filled);
    if (!self || !(self->fillings = sm_new(context, inner->pool, inner->views, filling)))
        return NULL;
    self->base.read = read_filled;
    self->base.change_volume = plan_fillings;
    self->blanks = *blanks;
    plan_fillings(&self->base, context);
    return &self->base;
}
