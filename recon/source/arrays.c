#include "recon/source/arrays.h"

#include "recon/source/flats.h"
#include "recon/source/levels.h"

#include <string.h>

static void flat_field(sm_context *context, sm_array *counts, const sm_array *own, sm_axes axes,
                       const sm_preparation_settings *settings) {
    sm_pool scratch = {0};
    sm_flat_sources sources = {.air = NAN,
                               .white = settings->white,
                               .dark = settings->dark,
                               .keeps_all = settings->all_flats,
                               .reading = settings->reading};
    sm_flats flats = sm_choose_flats(context, &scratch, own, axes, &sources);
    if (flats.white.values)
        sm_flat_field(context, counts, axes, flats, settings->wants_counts ? SM_KEEPS_COUNTS : 0);
    sm_pool_free(&scratch);
}

/* Turns counts into line integrals, in place. `own` has the frames that came with them. */
static void take_logarithm(sm_context *context, sm_array *counts, const sm_array *own, sm_axes axes,
                           const sm_preparation_settings *settings) {
    if (counts->rank != 4 || !own->white) {
        flat_field(context, counts, own, axes, settings);
        return;
    }
    /* Four axes that come with flats are a time series, whose volumes share those. */
    int64_t shape[4];
    memcpy(shape, counts->shape, sizeof shape);
    sm_array merged = *own;
    sm_merge_first_axes(&merged);
    sm_merge_first_axes(counts);
    flat_field(context, counts, &merged, sm_usual_axes(3), settings);
    memcpy(counts->shape, shape, sizeof shape);
    counts->rank = 4;
}

static bool has_flags_for_counts(const sm_preparation_settings *settings) {
    return settings->white.is_given || settings->dark.is_given || settings->axes.is_given;
}

static sm_array *load(sm_context *context, const char *source, const sm_options *options,
                      bool is_image) {
    sm_preparation_settings settings = sm_preparation_settings_of(options);
    sm_reading reading = settings.reading;
    if (is_image)
        reading.slices = (sm_setting){0};
    sm_array *array = sm_read_array(context, source, &reading);
    if (!array || has_flags_for_counts(&settings) || sm_asks_for_steps(&settings))
        return array;
    take_logarithm(context, array, array, sm_usual_axes(array->rank), &settings);
    sysmat_array_free(array->white);
    sysmat_array_free(array->dark);
    array->white = array->dark = NULL;
    sm_blame(context, array->name);
    return sm_array_finish(context, array);
}

sm_array *sm_load_array(sm_context *context, const char *source, const sm_options *options) {
    return load(context, source, options, false);
}

sm_array *sm_load_image(sm_context *context, const char *source, const sm_options *options) {
    return load(context, source, options, true);
}

sm_array *sm_correct_array(sm_context *context, const sm_array *data,
                           const sm_preparation_settings *settings, const sm_shape *shape) {
    if (!has_flags_for_counts(settings) && !data->white && !data->dark)
        return NULL;
    sm_axes axes = sm_find_axes(context, data, settings->axes, sm_expected_sizes_of(shape)).axes;
    sm_array *copy = sm_array_copy(context, data);
    if (copy)
        take_logarithm(context, copy, data, axes, settings);
    if (copy && settings->axes.is_given)
        sm_apply_axes(context, copy, axes, shape && shape->is_pet);
    return sm_array_finish(context, copy);
}

static sm_array *apply_steps(sm_context *context, sm_stored_array *stored,
                             const sm_preparation_settings *settings) {
    sm_preparation preparation = {0};
    if (!sm_check_projections(context, stored))
        return NULL;
    sm_found_axes found =
        sm_find_axes(context, &stored->outline, settings->axes, sm_expected_sizes_of(NULL));
    if (!sm_settle_layout(context, stored, settings, found.axes, found.origin, &preparation) ||
        !sm_settle_levels(context, stored, settings, &preparation) ||
        !sm_settle_steps(context, stored, settings, (sm_object_scale){.bin_width = 1},
                         &preparation))
        return NULL;
    if (sm_is_on(settings->pad))
        preparation.padding[0] = preparation.padding[1] = preparation.taken.bins / 2;
    sm_projections *prepared = sm_prepare_sinograms(
        context, sm_prepare_frames(context, stored, &preparation), &preparation);
    sm_array *out = sm_read_rows_of(context, prepared, 0, preparation.taken.rows);
    if (!out)
        return NULL;
    sm_report_steps(context, prepared);
    if (stored->outline.rank == 2) {
        out->shape[1] = out->shape[2];
        out->rank = 2;
    }
    out->name = sm_print(context, &out->pool, "%s", stored->name);
    out->has_known_axes = out->is_data = true;
    out->is_sliced = stored->outline.is_sliced;
    if (stored->outline.geometry.anchor != SM_UNPLACED)
        sm_warn(context,
                "%s is an image, and these steps take it as projections, [view, row, bin]; the "
                "result has no voxel size, orientation or place. --slices alone keeps those",
                stored->name);
    else if (stored->outline.geometry.pixel[0] > 0)
        sm_note(context, "%s: its pixel size is not kept through these steps", stored->name);
    out->geometry = (sm_image_geometry){0};
    return sm_array_finish(context, out);
}

sm_array *sm_prepare_array(sm_context *context, const sm_array *data, const sm_options *options) {
    sm_preparation_settings settings = sm_preparation_settings_of(options);
    if (!sm_asks_for_steps(&settings)) {
        sm_use(settings.mend);
        return sm_correct_array(context, data, &settings, NULL);
    }
    settings.may_be_quick = true;
    sm_stored_array *stored = sm_open_stored_array(context, data);
    sm_array *out = stored ? apply_steps(context, stored, &settings) : NULL;
    sm_close_stored(stored);
    return out;
}
