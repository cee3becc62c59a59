#include "recon/source/preparation.h"

#include "recon/options/settings.h"
#include "solvers/methods.h"

#include <stdlib.h>

/* A series' volumes of more values than this are likely to be solved in slabs. */
enum { LARGE_VOLUME = 1 << 25 };

sm_preparation_settings sm_preparation_settings_of(const sm_options *options) {
    const sm_method *method = sm_method_at(sm_integer_field_of(options, "algorithm").value);
    return (sm_preparation_settings){
        .axes = sm_setting_of(options, "axes"),
        .white = sm_setting_of(options, "white"),
        .dark = sm_setting_of(options, "dark"),
        .take_views = sm_setting_of(options, "take-views"),
        .take_bins = sm_setting_of(options, "take-bins"),
        .downsample = sm_setting_of(options, "downsample"),
        .background = sm_setting_of(options, "background"),
        .mend = sm_setting_of(options, "mend"),
        .phase = {.paganin = sm_setting_of(options, "paganin"),
                  .delta_beta = sm_setting_of(options, "delta-beta"),
                  .energy = sm_setting_of(options, "energy"),
                  .propagation_distance = sm_setting_of(options, "propagation-distance"),
                  .unit = sm_setting_of(options, "unit")},
        .drift = sm_setting_of(options, "drift"),
        .destripe = sm_setting_of(options, "destripe"),
        .stripe_width = sm_setting_of(options, "stripe-width"),
        .stripe_filter = sm_setting_of(options, "stripe-filter"),
        .beam_hardening = sm_setting_of(options, "beam-hardening"),
        .pad = sm_setting_of(options, "pad"),
        .pad_attenuation = sm_setting_of(options, "pad-attenuation"),
        .all_flats = sm_setting_of(options, "all-flats"),
        .blank_views = sm_setting_of(options, "blank-views"),
        .outside = sm_setting_of(options, "outside"),
        .takes_counts = method->is_em,
        .has_corrections = sm_given(options, "normalization") || sm_given(options, "attenuation") ||
                           sm_given(options, "mu-map") || sm_given(options, "ct") ||
                           sm_given(options, "additive"),
        .reading = sm_reading_of(options),
        .wants_counts = method->has_weights && !sm_given(options, "weights"),
        .reads_all_rows = !sm_given(options, "slices")};
}

bool sm_asks_for_air(const sm_preparation_settings *settings) {
    return settings->white.text && sm_same_word(settings->white.text, "air");
}

bool sm_seeks_hardening(const sm_preparation_settings *settings) {
    return settings->beam_hardening.text && sm_same_word(settings->beam_hardening.text, "auto");
}

bool sm_asks_for_steps(const sm_preparation_settings *settings) {
    return sm_asks_for_air(settings) || settings->take_views.is_given ||
           settings->take_bins.is_given || settings->downsample.is_given ||
           settings->background.is_given || sm_peek(settings->mend, 0) != 0 ||
           settings->phase.paganin.is_given || settings->destripe.is_given ||
           settings->pad.is_given || settings->blank_views.is_given || settings->outside.is_given ||
           settings->beam_hardening.is_given || settings->phase.delta_beta.is_given ||
           settings->drift.is_given || settings->views_per_volume.is_given;
}

bool sm_check_projections(sm_context *context, const sm_stored_array *stored) {
    if (stored->outline.rank == 2 || stored->outline.rank == 3)
        return sm_ok(context);
    return sm_bad_input(context,
                        "%s: projections are [view, bin] or [view, row, bin], and this is %s",
                        stored->name, sm_array_label(&stored->outline).text);
}

bool sm_settle_layout(sm_context *context, const sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_axes axes, sm_origin axes_from,
                      sm_preparation *preparation) {
    if (!sm_ok(context))
        return false;
    const int64_t *shape = stored->outline.shape;
    sm_projection_sizes sizes = {.views = shape[axes.view],
                                 .rows = axes.row < 0 ? 1 : shape[axes.row],
                                 .bins = shape[axes.bin]};
    if (SM_MAX(sizes.views, sizes.bins) > 1 << 28)
        return sm_bad_input(context, "%s: it has over 2^28 views or bins", stored->name);
    preparation->axes = axes;
    preparation->axes_from = axes_from;
    preparation->stored = sizes;
    preparation->views = sm_select(context, settings->take_views, sizes.views, true);
    preparation->bins = sm_select(context, settings->take_bins, sizes.bins, false);
    if (stored->views_per_volume > 0 && axes.view != 0)
        return sm_bad_usage(context, "%s: in an array of four axes, time and then view come first",
                            stored->name);
    preparation->series = sm_divide_into_volumes(context, stored, settings->views_per_volume,
                                                 settings->take_views, &preparation->views);
    int averaged = (int)sm_number_or(settings->downsample, 1);
    if (averaged > preparation->bins.count)
        return sm_bad_usage(context, "--downsample %d is more than the %" PRId64 " bins", averaged,
                            preparation->bins.count);
    preparation->averaged_bins = averaged;
    preparation->averaged_rows = (int)SM_MIN(averaged, sizes.rows);
    preparation->taken = (sm_projection_sizes){.views = preparation->views.count,
                                               .rows = sizes.rows / preparation->averaged_rows,
                                               .bins = preparation->bins.count / averaged};
    return sm_ok(context);
}

/* The flag counts views as they are stored. */
static void read_blank_views(sm_context *context, sm_stored_array *stored, sm_setting setting,
                             sm_preparation *preparation) {
    const char *text = sm_text_of(setting);
    if (!text || sm_same_word(text, "none"))
        return;
    int64_t count = 0;
    const double *listed = sm_parse_list(context, &stored->pool, text, &count);
    const int64_t views = preparation->taken.views, volumes = sm_volumes_of(preparation);
    bool *is_blank = sm_new(context, &stored->pool, volumes * views, bool);
    bool are_views = listed != NULL;
    for (int64_t i = 0; are_views && is_blank && i < count; i++) {
        are_views = listed[i] >= 0 && listed[i] < (double)preparation->stored.views &&
                    listed[i] == floor(listed[i]);
        for (int64_t volume = 0; volume < volumes; volume++) {
            double taken = (listed[i] - (double)sm_stored_view(preparation, volume, 0)) /
                           (double)preparation->views.step;
            if (taken >= 0 && taken < (double)views && taken == floor(taken))
                is_blank[volume * views + (int64_t)taken] = true;
        }
    }
    if (!are_views)
        sm_bad_usage(context,
                     "--blank-views takes none, or views from 0 to %" PRId64
                     " as 3,17,18, not '%.80s'",
                     preparation->stored.views - 1, text);
    preparation->blanks.is_blank = is_blank;
}

const char *sm_list_blank_views(sm_context *context, sm_pool *pool,
                                const sm_preparation *preparation) {
    sm_text text = {0};
    const int64_t views = preparation->taken.views;
    for (int64_t i = 0; preparation->blanks.is_blank && i < sm_volumes_of(preparation) * views; i++)
        if (preparation->blanks.is_blank[i])
            sm_append(context, &text, "%s%" PRId64, text.length ? "," : "",
                      sm_stored_view(preparation, i / views, i % views));
    const char *list =
        text.length ? sm_print(context, pool, "%s", (char *)text.buffer.bytes) : NULL;
    sm_buffer_free(&text.buffer);
    return list;
}

static sm_stripe_filter settle_stripes(const sm_preparation_settings *settings) {
    if (!sm_is_on(settings->destripe))
        return (sm_stripe_filter){.method = SM_KEEP_STRIPES};
    bool sorts = settings->stripe_width.is_given;
    if (settings->stripe_filter.is_given)
        sorts = sm_is_word(settings->stripe_filter, "sorting");
    if (sorts)
        return (sm_stripe_filter){SM_SORT_STRIPES, .width = sm_integer(settings->stripe_width)};
    return (sm_stripe_filter){.method = SM_SUBTRACT_STRIPES};
}

static void settle_hardening(sm_context *context, sm_stored_array *stored,
                             const sm_preparation_settings *settings, sm_preparation *preparation) {
    const char *text = sm_text_of(settings->beam_hardening);
    if (!text) {
        const sm_polynomial *own = &stored->facts.hardening;
        if (sm_changes_values(own) && settings->is_scan) {
            preparation->hardening = *own;
            sm_note(context,
                    "beam hardening: p becomes %.4g + %.4g p + %.4g p^2 + %.4g p^3 + %.4g p^4 "
                    "(file); --beam-hardening 0 leaves it",
                    own->added[0], 1 + own->added[1], own->added[2], own->added[3], own->added[4]);
        } else if (sm_changes_values(own)) {
            sm_note(context, "%s: its correction of beam hardening is not used with --matrix",
                    stored->name);
        }
        return;
    }
    if (sm_seeks_hardening(settings)) {
        if (!preparation->is_calibrated)
            sm_bad_usage(context, "--beam-hardening auto needs the scan's own geometry; solve with "
                                  "no --matrix, which prints C2,C3, and give those here");
        return;
    }
    int64_t count = 0;
    const double *listed = sm_parse_list(context, &stored->pool, text, &count);
    if (!listed || count < 1 || count > 2 || !isfinite(listed[0] + listed[count - 1])) {
        sm_bad_usage(context, "--beam-hardening takes auto, C2 or C2,C3, not '%.80s'", text);
        return;
    }
    for (int64_t i = 0; i < count; i++)
        preparation->hardening.added[2 + i] = listed[i];
}

bool sm_settle_steps(sm_context *context, sm_stored_array *stored,
                     const sm_preparation_settings *settings, sm_object_scale scale,
                     sm_preparation *preparation) {
    if (!sm_probe_stored(context, stored))
        return false;
    read_blank_views(context, stored, settings->blank_views, preparation);
    bool has_bins_last = preparation->axes.bin == stored->outline.rank - 1;
    preparation->flat_field_ways = (settings->wants_counts ? SM_KEEPS_COUNTS : 0) |
                                   (settings->may_be_quick && has_bins_last ? SM_QUICKLY : 0);
    preparation->mends = settings->mend.is_given ? sm_is_on(settings->mend) : settings->is_scan;
    preparation->stripes = settle_stripes(settings);
    preparation->mends_zingers =
        preparation->mends ||
        (preparation->stripes.method == SM_SUBTRACT_STRIPES && !settings->mend.is_given);
    settle_hardening(context, stored, settings, preparation);
    double alpha = sm_phase_alpha(context, stored, &settings->phase, scale);
    double aspect = stored->facts.row_height / stored->facts.bin_width *
                    preparation->averaged_rows / preparation->averaged_bins;
    if (scale.row_aspect > 0)
        aspect = scale.row_aspect;
    preparation->phase_alpha[0] = alpha / (aspect > 0 ? aspect * aspect : 1);
    preparation->phase_alpha[1] = alpha;
    /* Each slab of a series would read more than its own rows of its own volume. */
    const sm_projection_sizes sizes = preparation->stored;
    bool is_long_series =
        preparation->series.volumes > 1 && !stored->whole &&
        llabs(preparation->series.stride) * sizes.rows * sizes.bins > LARGE_VOLUME;
    /* The scratch file holds no counts. */
    preparation->stages = (stored->facts.is_packed_by_frame || is_long_series) &&
                          settings->reads_all_rows && !settings->wants_counts;
    return sm_ok(context);
}

sm_prepared_frames sm_prepare_frames(sm_context *context, sm_stored_array *stored,
                                     const sm_preparation *preparation) {
    sm_projections *step = sm_ordered(context, stored, preparation->axes);
    step = sm_flat_fielded(context, step, preparation->flats, preparation->flat_field_ways);
    sm_projections *flat_fielded = step;
    step =
        sm_taken(context, step, preparation->views, preparation->bins, preparation->series.stride);
    step = sm_less_background(context, step, preparation->background, preparation->air_levels);
    if (preparation->mends)
        step = sm_mended(context, step);
    step = sm_downsampled(context, step, preparation->averaged_rows, preparation->averaged_bins);

    int64_t floats_per_frame =
        preparation->stored.rows * preparation->stored.bins * llabs(preparation->views.step);
    /* An array of four axes is read a volume at a time, so a volume is staged at once. */
    if (stored->views_per_volume > 0)
        floats_per_frame = 1;
    if (preparation->phase_alpha[1] > 0) {
        step = sm_phase_retrieved(context, step, preparation->phase_alpha);
        step = sm_staged(context, step, floats_per_frame, "paganin");
    } else if (preparation->stages) {
        step = sm_staged(context, step, floats_per_frame, NULL);
    }
    return (sm_prepared_frames){.flat_fielded = flat_fielded, .last = step};
}

sm_projections *sm_prepare_sinograms(sm_context *context, sm_prepared_frames frames,
                                     const sm_preparation *preparation) {
    sm_projections *step = sm_blanks_filled(context, frames.last, &preparation->blanks);
    if (preparation->mends_zingers && step && step->are_from_counts)
        step = sm_without_zingers(context, step);
    /* With no geometry, the axis is taken to be in the middle. */
    double middle = (double)(preparation->taken.bins - 1) / 2;
    step = sm_destriped(context, step, preparation->stripes,
                        preparation->pose.width != 0 ? preparation->pose.center : middle);
    step = sm_linearised(context, step, preparation->hardening);
    step = sm_upright(context, step, &preparation->pose);
    if (preparation->reverses_rows)
        step = sm_rows_reversed(context, step);
    step = sm_padded(context, step, preparation->padding, SM_FADING_ENDS);
    step = sm_padded_as_disc(context, step, preparation->padding, preparation->pose.center,
                             preparation->pad_attenuation);
    if (step && step->are_from_counts && preparation->flat_field_ways & SM_KEEPS_COUNTS)
        step = sm_with_counts(context, step, frames.flat_fielded,
                              preparation->averaged_rows * preparation->averaged_bins);
    return step;
}

sm_projections *sm_follow_preparation(sm_context *context, sm_stored_array *correction,
                                      const sm_preparation *preparation, sm_padding_kind padding) {
    bool has_rows = correction->outline.rank == 3;
    sm_axes axes = has_rows ? preparation->axes : sm_axes_without_rows(preparation->axes);
    sm_projections *step = sm_ordered(context, correction, axes);
    step =
        sm_taken(context, step, preparation->views, preparation->bins, preparation->series.stride);
    step = sm_downsampled(context, step, has_rows ? preparation->averaged_rows : 1,
                          preparation->averaged_bins);
    if (step && step->rows == preparation->taken.rows)
        step = sm_upright(context, step, &preparation->pose);
    if (preparation->reverses_rows)
        step = sm_rows_reversed(context, step);
    return sm_padded(context, step, preparation->padding, padding);
}

double sm_prepared_bin(const sm_preparation *preparation, double bin) {
    return (bin - (double)preparation->bins.first + 0.5) / preparation->averaged_bins - 0.5;
}

double sm_stored_bin(const sm_preparation *preparation, double bin) {
    return (bin + 0.5) * preparation->averaged_bins - 0.5 + (double)preparation->bins.first;
}
