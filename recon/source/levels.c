#include "recon/source/levels.h"

#include "recon/evidence/exposure.h"
#include "recon/evidence/statistics.h"
#include "recon/evidence/values.h"
#include "recon/source/drift.h"
#include "recon/source/flats.h"

/* Shares of the contrast. Air that reads less than the first is left as it is. Air is doubted if
 * values lie further than the second below it, or if it changes by more than the third while the
 * object hardly stands out from the noise. */
#define LEAST_LEVEL 0.01
#define MOST_DIP 0.05
#define MOST_UNREST 0.03
#define CLEAR_OF_NOISE 12
/* The share of the counts that may be saturated, as hot pixels are. */
#define MOST_SATURATED 0.02
/* Ends that are no air, and read more than so many times the contrast, are mostly an offset. */
#define MOST_OVERHANG 8

typedef struct {
    sm_context *context;
    sm_stored_array *stored;
    const sm_preparation_settings *settings;
    sm_preparation *preparation;
    sm_sampling sampling;
    sm_sample *sample;
    bool decides;
} levels;

static void subtract(sm_array *frames, double level) {
    for (int64_t i = 0, count = sm_array_count(frames); i < count; i++)
        frames->values[i] -= (float)level;
}

static bool is_stored_by_rows(const sm_stored_array *stored, sm_axes axes) {
    return !stored->whole && axes.row == 0;
}

/* With the flats as they stand. */
static bool take_sample(const levels *self) {
    sm_context *context = self->context;
    const sm_preparation *preparation = self->preparation;
    sm_projections *step = sm_ordered(context, self->stored, preparation->axes);
    step = sm_flat_fielded(context, step, preparation->flats, SM_QUICKLY);
    step =
        sm_taken(context, step, preparation->views, preparation->bins, preparation->series.stride);
    step = sm_less_background(context, step, 0, preparation->air_levels);
    step = sm_downsampled(context, step, preparation->averaged_rows, preparation->averaged_bins);
    return sm_take_sample(context, step, self->sampling,
                          is_stored_by_rows(self->stored, preparation->axes), self->sample);
}

/* What a count of 0 reads, as in a file of signed numbers. */
static double zero_count(const sm_stored_array *stored) {
    return isnan(stored->facts.dark) ? 0 : stored->facts.dark;
}

static sm_value_kind weigh_values(sm_context *context, const sm_stored_array *stored,
                                  const sm_array *frames) {
    if (stored->facts.are_counts)
        return (sm_value_kind){.are_counts = true, .is_sure = true};
    sm_array *above_zero = sm_array_copy(context, frames);
    if (!above_zero)
        return (sm_value_kind){0};
    subtract(above_zero, zero_count(stored));
    sm_value_kind kind = sm_weigh_values(context, above_zero);
    sysmat_array_free(above_zero);
    return kind;
}

static bool are_counts(const levels *self) {
    const char *name = self->stored->name;
    sm_value_kind kind = weigh_values(self->context, self->stored, self->sample->frames);
    if (!kind.is_sure)
        sm_warn(self->context,
                "%s may hold counts or line integrals, and is taken as %s; say which, with --white "
                "or --background 0",
                name, kind.are_counts ? "counts" : "line integrals");
    else if (kind.are_counts && !self->stored->facts.are_counts)
        sm_note(self->context,
                "%s is brightest at its edges, so it is taken as counts; --background 0 takes it "
                "as line integrals",
                name);
    else if (!kind.are_counts && kind.may_be_counts &&
             sm_sampled_quantile(self->context, self->sample->frames, 0.01) > 0)
        sm_note(self->context,
                "%s reads most in its middle, so it is taken as line integrals; --white takes it "
                "as counts, and --white 1 as a transmission",
                name);
    return kind.are_counts;
}

/* Of the stored values in the middle frames. Saved recipes, checkpoints and unfinished outputs of
 * earlier releases hold to these very numbers, so they are taken wherever the edges bear them out.
 */
static sm_end_medians read_end_medians(const levels *self) {
    enum { LINES = 1024 };
    sm_context *context = self->context;
    sm_projection_sizes sizes = self->preparation->stored;
    int64_t count = SM_MIN(sizes.views, sm_divide_up(LINES, sizes.rows));
    int64_t first = (sizes.views - count) / 2;
    sm_projections *ordered = sm_ordered(context, self->stored, self->preparation->axes);
    sm_array *frames =
        sm_read_projections(context, ordered, (sm_window){SM_VIEW_AXIS, first, first + count});
    sm_end_medians medians = {.lower = NAN, .higher = NAN};
    if (frames)
        medians = sm_read_end_medians(context, frames);
    sysmat_array_free(frames);
    return medians;
}

static bool is_level_of(const sm_edges *edges, double level) {
    return fabs(level - edges->level) <= LEAST_LEVEL * edges->contrast;
}

/* From a sample of counts, which it spoils. */
static double find_open_beam(const levels *self, bool was_asked) {
    sm_context *context = self->context;
    sm_array *frames = self->sample->frames;
    double brightest = sm_sampled_quantile(context, frames, 0.998);
    subtract(frames, zero_count(self->stored));
    sm_take_logarithm(frames);
    sm_edges edges = sm_read_edges(context, frames);
    double beam = exp(-edges.level) + zero_count(self->stored);
    if (!edges.has_air && !was_asked && brightest > 0 && brightest < SM_MOST_TRANSMISSION) {
        sm_note(context, "no edge of the frames is air, so they are taken as a transmission, with "
                         "--white 1");
        return 1;
    }
    double median = read_end_medians(self).higher;
    if (is_level_of(&edges, -log(median - zero_count(self->stored))))
        beam = median;
    sm_note(context, "--white air is %.6g, from the frames' edges", beam);
    if (!edges.has_air || edges.dip > 0.5)
        sm_warn(context, "the edges of the frames may not be air, so the open beam is a guess; "
                         "give --white a value, or --background 0 if they are line integrals");
    return beam;
}

/* Whether one end reads the same level in all views and rows. */
static bool has_quiet_end(const sm_array *frames, const sm_edges *edges) {
    double unrest = fmin(sm_end_departure(frames, edges, SM_FIRST_END, edges->level),
                         sm_end_departure(frames, edges, SM_LAST_END, edges->level));
    return unrest < MOST_UNREST * edges->contrast;
}

/* The inside of a large, even object is also flat at the detector's ends. */
static bool is_surely_air(const sm_array *frames, const sm_edges *edges) {
    if (!edges->has_air || edges->dip > MOST_DIP)
        return false;
    return has_quiet_end(frames, edges) || edges->contrast > CLEAR_OF_NOISE * edges->noise;
}

static void settle_background(const levels *self) {
    sm_context *context = self->context;
    sm_preparation *preparation = self->preparation;
    sm_array *frames = self->sample->frames;
    const sm_edges edges = sm_read_edges(context, frames);
    const bool has_flats = preparation->flats.white.values, is_air = is_surely_air(frames, &edges);
    const bool is_off = fabs(edges.level) > LEAST_LEVEL * edges.contrast;
    const bool may_have_background = !has_flats && self->stored->facts.may_have_background;
    const bool could_be_object = edges.level >= 0 && edges.level < MOST_OVERHANG * edges.contrast;
    if (self->settings->background.is_given && !isnan(preparation->background)) {
        subtract(frames, preparation->background);
    } else if (self->settings->background.is_given ||
               (may_have_background && (is_air || !could_be_object))) {
        double median = has_flats ? NAN : read_end_medians(self).lower;
        preparation->background = is_level_of(&edges, median) ? median : edges.level;
        preparation->finds_background = true;
        sm_note(context, "--background auto is %.6g, from the frames' edges",
                preparation->background);
        if (!is_air && !self->settings->background.is_given)
            sm_warn(context, "no edge of the frames is air, so their background is a guess; give "
                             "--background a value");
        subtract(frames, edges.level);
    } else if (preparation->may_be_plate && is_off && edges.level > 0) {
        if (is_air)
            sm_note(context,
                    "the frames' edges read %.4g, which is taken for a plate that covers them; if "
                    "they are air, give --background auto",
                    edges.level);
    } else if (is_air || edges.level < 0) {
        /* No object reads less than nothing, and counts of emission keep their background. */
        bool may_subtract = !self->settings->has_corrections &&
                            (has_flats || !self->settings->takes_counts) && edges.dip < 0.5;
        if (is_off && may_subtract && self->decides) {
            preparation->background = edges.level;
            preparation->finds_background = true;
            sm_note(context, "air reads %.4g%s, so that is subtracted; --background 0 leaves it",
                    edges.level, has_flats ? ", as after flats of another exposure" : "");
            /* A beam that drifts moves both ends too, and has its own warning. */
            if (edges.level > 0 && !has_quiet_end(frames, &edges) &&
                !(sm_beam_drift(frames) > SM_MOST_DRIFT * edges.contrast))
                sm_warn(context, "neither end of the detector sees air in every view, so the level "
                                 "that was subtracted may be the object's own; give --background 0 "
                                 "if it is, or else that level");
        }
        subtract(frames, edges.level);
    }
    self->sample->edges = sm_read_edges(context, frames);
}

/* On the middle frame, or the middle sinogram if that is quicker to read. */
static void check_saturation(const levels *self) {
    sm_context *context = self->context;
    const sm_preparation *preparation = self->preparation;
    const int64_t view = preparation->stored.views / 2, row = preparation->stored.rows / 2;
    sm_window window = {SM_VIEW_AXIS, view, view + 1};
    if (is_stored_by_rows(self->stored, preparation->axes))
        window = (sm_window){SM_ROW_AXIS, row, row + 1};
    sm_array *counts =
        sm_read_projections(context, sm_ordered(context, self->stored, preparation->axes), window);
    double share = counts ? sm_saturated_share(counts) : 0;
    sysmat_array_free(counts);
    if (share > MOST_SATURATED)
        sm_warn(context,
                "the detector is saturated in %.0f%% of its pixels, so thin parts are lost and the "
                "image reads low; scan again with a shorter exposure",
                100 * share);
}

static bool settle(const levels *self) {
    sm_context *context = self->context;
    sm_stored_array *stored = self->stored;
    const sm_preparation_settings *settings = self->settings;
    sm_preparation *preparation = self->preparation;
    if (!sm_probe_stored(context, stored))
        return false;
    sm_use(settings->white);
    sm_flat_sources sources = {.air = NAN,
                               .white = settings->white,
                               .dark = settings->dark,
                               .white_file = stored->facts.white_file,
                               .dark_file = stored->facts.dark_file,
                               .keeps_all = settings->all_flats,
                               .dark_level = zero_count(stored),
                               .places = stored->facts.flat_places,
                               .interpolates = sm_is_on(settings->drift),
                               .reading = settings->reading};
    const bool asks_for_air = sm_asks_for_air(settings);
    const bool is_kind_open = !settings->background.is_given && !settings->has_corrections &&
                              !sm_has_flats(&stored->outline, &sources) &&
                              (self->decides || stored->facts.are_counts);
    preparation->background = settings->background.is_given ? sm_number(settings->background) : 0;
    preparation->air_levels = NULL;
    if ((asks_for_air || is_kind_open) && !take_sample(self))
        return false;
    if (asks_for_air || (is_kind_open && are_counts(self)))
        sources.air = find_open_beam(self, asks_for_air);
    preparation->open_beam = sources.air;
    preparation->flats =
        sm_choose_flats(context, &stored->pool, &stored->outline, preparation->axes, &sources);
    if (sm_is_on(settings->drift))
        sm_settle_drift(context, stored, preparation);
    if (!self->decides && !isnan(preparation->background))
        return sm_ok(context);
    const bool has_changed = preparation->flats.white.values || preparation->air_levels;
    if ((has_changed || !self->sample->frames) && !take_sample(self))
        return false;
    if (self->decides && preparation->flats.white.values)
        check_saturation(self);
    settle_background(self);
    return sm_ok(context);
}

bool sm_settle_levels(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_preparation *preparation) {
    sm_sample sample = {0};
    settle(&(levels){context, stored, settings, preparation, SM_FEW_VIEWS, &sample, false});
    sm_free_sample(&sample);
    return sm_ok(context);
}

bool sm_decide_levels(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_sampling sampling,
                      sm_preparation *preparation, sm_sample *sample) {
    return settle(&(levels){context, stored, settings, preparation, sampling, sample, true});
}

bool sm_sample_as_stored(sm_context *context, sm_stored_array *stored, sm_axes axes,
                         sm_sampling sampling, sm_sample *sample) {
    if (!sm_probe_stored(context, stored) ||
        !sm_take_sample(context, sm_ordered(context, stored, axes), sampling,
                        is_stored_by_rows(stored, axes), sample))
        return false;
    if (weigh_values(context, stored, sample->frames).are_counts) {
        subtract(sample->frames, zero_count(stored));
        sm_take_logarithm(sample->frames);
    }
    sample->edges = sm_read_edges(context, sample->frames);
    subtract(sample->frames, sample->edges.level);
    sample->edges.level = 0;
    return sm_ok(context);
}
