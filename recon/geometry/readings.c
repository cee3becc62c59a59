#include "recon/geometry/readings.h"

#include "recon/evidence/opposite_rays.h"
#include "recon/source/levels.h"

enum { LEAST_VIEWS = 16, LEAST_BINS = 16 };
/* Of opposite rays' disagreement. No other reading is tried below the first. One that is taken must
 * be below the second, and have at most the third as a share of the usual reading's. */
#define GOOD_ENOUGH 0.01
#define BELIEVABLE 0.1
#define CLEARLY_LESS 0.2
#define LEAST_STRUCTURE 0.01
#define ROUNDING 2e-4 /* that sampling leaves of any reading */

typedef struct {
    sm_axes axes;
    double range;        /* NaN if the angles are listed */
    double disagreement; /* 1 where no axis stands out */
    double structure;    /* the variance of the rays compared, as a share of the squared contrast */
    double
        unrest; /* how far the quieter end of the lines is from air, as a share of the contrast */
} reading;

/* Returns `way` with its scores. */
static reading scored(const sm_calibration *self, const sm_geometry *geometry,
                      const sm_sample *sample, reading way) {
    sm_pool scratch = {0};
    const int64_t count = sample->frames->shape[0];
    const double views = (double)self->stored->outline.shape[way.axes.view];
    double *angles = sm_new(self->context, &scratch, count, double);
    for (int64_t i = 0; angles && i < count; i++)
        angles[i] = isnan(way.range) ? geometry->angles.value.values[sample->views[i]]
                                     : (double)sample->views[i] * way.range / views;
    sm_beam_layout layout = {.angles = angles, .is_curved = self->is_curved};
    if (self->kind != SM_PARALLEL) {
        double width = sm_value_or(geometry->bin_width, geometry->pixel.value.values[0]);
        layout.fan_pitch = width * (double)sample->bin_step / geometry->source_detector.value;
        layout.fan_pitch *= geometry->reversed.value & SM_REVERSED_BINS ? -1 : 1;
    }
    sm_axis axis = {.center = NAN};
    if (angles)
        axis = sm_search_axis(self->context, sample->frames, &layout);
    sm_pool_free(&scratch);
    way.disagreement = isnan(axis.center) || axis.doubt > 4 ? 1 : axis.disagreement;
    way.structure = axis.variance / pow(sample->edges.contrast, 2);
    way.unrest = fmin(sm_end_departure(sample->frames, &sample->edges, SM_FIRST_END, 0),
                      sm_end_departure(sample->frames, &sample->edges, SM_LAST_END, 0)) /
                 sample->edges.contrast;
    return way;
}

static bool beats(reading other, reading best) {
    return other.disagreement < BELIEVABLE &&
           other.disagreement + ROUNDING < CLEARLY_LESS * best.disagreement;
}

/* Several orders may fit. The right one most often has air at an end of its lines. */
static double doubt_of(reading way) {
    return way.disagreement + way.unrest;
}

/* A parallel scan of half a turn may be one of a whole turn, and the reverse. NaN for any other. */
static double other_range(const sm_calibration *self, double range) {
    if (self->kind == SM_PARALLEL && fabs(fabs(range) - 180) < 5)
        return 2 * range;
    if (self->kind == SM_PARALLEL && fabs(fabs(range) - 360) < 10)
        return range / 2;
    return NAN;
}

/* With the axes in that order, and the range that fits them best. */
static reading try_order(const sm_calibration *self, const sm_geometry *geometry, sm_axes axes,
                         double range) {
    reading best = {axes, range, 1}, other = {axes, other_range(self, range), 1};
    sm_sample sample = {0};
    if (sm_sample_as_stored(self->context, self->stored, axes, sm_sampling_of(self), &sample)) {
        best = scored(self, geometry, &sample, best);
        if (!isnan(other.range))
            other = scored(self, geometry, &sample, other);
    }
    sm_free_sample(&sample);
    /* The ends of a half turn are one pair of views, and agree in any view that is symmetric. */
    bool may_agree_by_chance = fabs(other.range) > fabs(best.range);
    return beats(other, best) && (best.disagreement > GOOD_ENOUGH || may_agree_by_chance) ? other
                                                                                          : best;
}

/* Flats, or the file itself, would show which axes are a frame's. */
static bool is_order_open(const sm_calibration *self) {
    const sm_stored_array *stored = self->stored;
    const sm_preparation_settings *settings = self->settings;
    bool has_white_frames =
        settings->white.is_given && settings->white.count == 0 && !sm_asks_for_air(settings);
    return self->preparation.axes_from == SM_FROM_DEFAULT && !stored->outline.has_known_axes &&
           !stored->facts.kind && !stored->outline.white && !has_white_frames;
}

static bool may_be_order(const sm_calibration *self, const sm_geometry *geometry, sm_axes axes) {
    const int64_t *shape = self->stored->outline.shape, views = shape[axes.view];
    bool is_usual =
        axes.view == self->preparation.axes.view && axes.bin == self->preparation.axes.bin;
    return !is_usual && views >= LEAST_VIEWS && shape[axes.bin] >= LEAST_BINS &&
           (!sm_is_stated(geometry->angles) || views == geometry->angles.value.count) &&
           (!sm_is_stated(geometry->views) || views == geometry->views.value) &&
           (!sm_is_stated(geometry->bins) || shape[axes.bin] == geometry->bins.value);
}

/* Returns how many other orders the axes may have. */
static int list_orders(const sm_calibration *self, const sm_geometry *geometry, sm_axes *orders) {
    const int rank = self->stored->outline.rank;
    int count = 0;
    for (int view = 0; view < rank; view++) {
        for (int bin = 0; bin < rank; bin++) {
            sm_axes axes = {.view = view, .row = rank == 3 ? 3 - view - bin : -1, .bin = bin};
            if (view != bin && may_be_order(self, geometry, axes))
                orders[count++] = axes;
        }
    }
    return count;
}

static void take_order(sm_calibration *self, sm_axes axes) {
    sm_note(self->context,
            "%s: opposite rays agree with its axes taken as %s, so they are; --axes says otherwise",
            self->stored->name, sm_axes_label(axes).text);
    sm_settle_layout(self->context, self->stored, self->settings, axes, SM_FROM_DATA,
                     &self->preparation);
}

static void take_range(sm_calibration *self, sm_geometry *geometry, double range) {
    if (sm_is_stated(geometry->range)) {
        sm_warn(self->context,
                "--range is %g, but opposite rays agree only if the views cover %g degrees; give "
                "--range %g",
                geometry->range.value, range, range);
        self->has_warned = true;
        return;
    }
    sm_note(self->context,
            "opposite rays agree if the views cover %g degrees, so they are taken to; see --range "
            "and --angles",
            range);
    sm_fill(geometry->range, range, SM_FROM_DATA);
}

bool sm_choose_reading(sm_calibration *self, sm_geometry *geometry) {
    const bool is_listed = sm_is_stated(geometry->angles);
    const sm_projection_sizes stored = self->preparation.stored;
    if (sm_is_stated(geometry->helix) || self->tilt != 0 || self->preparation.series.volumes > 0 ||
        (is_listed && geometry->angles.value.count != stored.views))
        return sm_ok(self->context);
    double range = NAN;
    if (!is_listed)
        range = sm_value_or(geometry->range, self->kind == SM_PARALLEL ? 180 : 360);
    sm_axes orders[6];
    int count = is_order_open(self) ? list_orders(self, geometry, orders) : 0;
    if (count == 0 && (isnan(other_range(self, range)) || stored.views < LEAST_VIEWS))
        return sm_ok(self->context);

    const reading usual = try_order(self, geometry, self->preparation.axes, range);
    reading best = usual;
    double least_doubt = INFINITY;
    for (int i = 0; i < count && usual.disagreement > GOOD_ENOUGH; i++) {
        reading other = try_order(self, geometry, orders[i], range);
        /* A long object is much the same along its rows, or over its views, which proves little. */
        if (beats(other, usual) && other.structure > LEAST_STRUCTURE &&
            doubt_of(other) < least_doubt) {
            best = other;
            least_doubt = doubt_of(other);
        }
    }
    if (best.axes.view != usual.axes.view || best.axes.bin != usual.axes.bin)
        take_order(self, best.axes);
    if (!is_listed && best.range != range)
        take_range(self, geometry, best.range);
    return sm_ok(self->context);
}
