#include "recon/geometry/scanners.h"

#include "io/emission/interfile_template.h"
#include "io/list_mode/petlink.h"
#include "recon/geometry/crystals.h"
#include "recon/options/settings.h"
#include "sysmat/geometry/cylinder.h"

#include <string.h>

/* In the order of the --scanner choices; figures from STIR's list of scanners. */
static const struct {
    int rings, detectors;
    double radius, pitch;
    int bins, arc_bins;
    double bin_width;
    int span, most_difference;
    const char *order;
} presets[] = {{24, 560, 451.5, 6.54, 329, 293, 2.397, 2, 23, "alternating"},
               {18, 672, 471.875, 8.5, 283, 281, 1.970177, 2, 17, "alternating"},
               {64, 504, 335, 4.0625, 344, 344, 2.08626, 11, 60, "ascending"},
               {32, 576, 419, 4.85, 288, 288, 2.25, 9, 22, "ascending"}};

static void fall_back(sm_context *context, sm_options *recipe, const char *name, double value) {
    if (!sm_given(recipe, name))
        sm_option_set_number(context, recipe, name, value);
}

static void apply_preset(sm_context *context, sm_options *recipe, int which) {
    bool is_arc_corrected = sm_option_on(recipe, "arc-corrected");
    fall_back(context, recipe, "rings", presets[which].rings);
    fall_back(context, recipe, "detectors", presets[which].detectors);
    fall_back(context, recipe, "ring-radius", presets[which].radius);
    fall_back(context, recipe, "ring-pitch", presets[which].pitch);
    fall_back(context, recipe, "bins",
              is_arc_corrected ? presets[which].arc_bins : presets[which].bins);
    if (is_arc_corrected)
        fall_back(context, recipe, "bin-width", presets[which].bin_width);
    if (sm_given(recipe, "segments"))
        return;
    fall_back(context, recipe, "span", presets[which].span);
    fall_back(context, recipe, "max-ring-difference",
              SM_MIN(presets[which].most_difference, sm_option_integer(recipe, "rings") - 1));
    if (!sm_given(recipe, "segment-order"))
        sm_option_set(context, recipe, "segment-order", presets[which].order);
}

bool sm_complete_pet_recipe(sm_context *context, sm_options *recipe) {
    if (sm_given(recipe, "crystals"))
        return sm_complete_crystal_recipe(context, recipe);
    if (sm_given(recipe, "scanner"))
        apply_preset(context, recipe, sm_option_choice(recipe, "scanner"));
    sm_scan_settings settings = sm_scan_settings_of(recipe);
    sm_cylinder cylinder;
    if (!sm_read_cylinder(context, &settings, &cylinder))
        return false;
    double size[4] = {sm_integer(settings.bins) | 1}, plane = sm_number(settings.ring_pitch) / 2;
    int sizes = sm_sizes(settings.image, size);
    sm_label text;
    if (sizes == 0 && !settings.pixel.is_given) {
        sm_snprintf(text.text, sizeof text.text, "%.9gx%.9gx%.17g", cylinder.bin_width,
                    cylinder.bin_width, plane);
        sm_option_set(context, recipe, "pixel", text.text);
    } else if (!settings.pixel.is_given) {
        sm_warn(context,
                "--pixel is not given, so voxels have size 1; this scanner's bins are %.4g "
                "wide, and its planes %.4g apart",
                cylinder.bin_width, plane);
    }
    if (sizes < 3) {
        sm_snprintf(text.text, sizeof text.text, "%.0fx%.0fx%d", size[0], size[sizes > 1],
                    2 * cylinder.rings - 1);
        sm_option_set(context, recipe, "image", text.text);
    }
    return sm_ok(context);
}

bool sm_complete_spect_recipe(sm_context *context, sm_options *recipe) {
    double size[4] = {0}, pixel[4] = {0},
           width = sm_number_or(sm_setting_of(recipe, "bin-width"), 1);
    int sizes = sm_sizes(sm_setting_of(recipe, "image"), size),
        pixels = sm_sizes(sm_setting_of(recipe, "pixel"), pixel);
    sm_label text;
    if (sm_given(recipe, "model") && !sm_option_is(recipe, "model", "siddon"))
        sm_warn(context, "--model is ignored; a SPECT camera has its own");
    sm_option_set(context, recipe, "model", "siddon");
    if (!sm_given(recipe, "pixel")) {
        sm_snprintf(text.text, sizeof text.text, "%.17gx%.17gx%.17g", width, width,
                    sm_number_or(sm_setting_of(recipe, "row-height"), width));
        sm_option_set(context, recipe, "pixel", text.text);
    } else {
        fall_back(context, recipe, "row-height", pixel[pixels > 2 ? 2 : 0]);
    }
    size[0] = sizes ? size[0] : sm_option_integer(recipe, "bins");
    if (size[0] > 0)
        fall_back(context, recipe, "rows", size[sizes > 2 ? 2 : 0]);
    sm_snprintf(text.text, sizeof text.text, "%.0fx%.0fx%d", size[0], size[sizes > 1],
                sm_option_integer(recipe, "rows"));
    if (sizes < 3 && size[0] > 0)
        sm_option_set(context, recipe, "image", text.text);
    if (!sm_given(recipe, "angles"))
        fall_back(context, recipe, "range", 360);
    return sm_ok(context);
}

/* Twelve digits drop the rounding of a change of unit, which could break the axial symmetry. */
static void take(sm_context *context, sm_options *options, const char *name, double value) {
    sm_label text;
    sm_snprintf(text.text, sizeof text.text, "%.12g", value);
    if (!isnan(value) && !sm_given(options, name))
        sm_option_set(context, options, name, text.text);
}

static void take_scanner(sm_context *context, sm_options *options, const sm_template *from) {
    bool is_arc_corrected = sm_option_on(options, "arc-corrected");
    if (from->preset && !sm_given(options, "scanner"))
        sm_option_set(context, options, "scanner", from->preset);
    take(context, options, "tilt", from->tilt);
    /* Arc-corrected bins have forgotten the detectors, so any number of views will do. */
    if (is_arc_corrected && fmod(from->detectors, 2.0 * from->layout.views) > 0 &&
        !sm_given(options, "mash"))
        take(context, options, "detectors", 2.0 * from->layout.views);
    const char *needed[] = {"rings", "detectors", "ring-radius", "ring-pitch", "bin-width"};
    double values[] = {from->rings, from->detectors, from->radius, from->pitch, from->bin_width};
    for (int i = 0; i < SM_COUNT(needed) - !is_arc_corrected; i++) {
        take(context, options, needed[i], values[i]);
        if (!sm_given(options, needed[i]) && !sm_given(options, "scanner"))
            sm_bad_input(context,
                         "it leaves out a fact of its scanner, which sysmat does not know by name; "
                         "give --%s",
                         needed[i]);
    }
}

static void take_segments(sm_context *context, sm_options *options, sm_interfile *header,
                          const sm_interfile_layout *layout) {
    double *bounds = sm_new(context, &header->pool, 2 * layout->segment_count, double);
    int rings = sm_option_integer(options, "rings");
    for (int64_t i = 0; bounds && i < layout->segment_count; i++) {
        sm_segment segment = layout->segments[i];
        bounds[2 * i] = segment.least;
        bounds[2 * i + 1] = segment.most;
        int nearest = SM_MAX(SM_MAX(segment.least, -segment.most), 0);
        int sinograms = segment.least == segment.most ? rings - nearest : 2 * (rings - nearest) - 1;
        if (rings > 0 && sinograms != segment.sinograms)
            sm_bad_input(context,
                         "ring differences %d to %d of %d rings make %d sinograms, not its %d",
                         segment.least, segment.most, rings, sinograms, segment.sinograms);
    }
    if (bounds && !sm_given(options, "segments") && !sm_given(options, "span") &&
        !sm_given(options, "max-ring-difference"))
        sm_option_set_list(context, options, "segments", bounds,
                           2 * (int64_t)layout->segment_count);
}

/* Interfile's angle is that of the camera from below the picture, and ours from above. */
static void take_camera(sm_context *context, sm_options *options, sm_interfile *header) {
    const char *sense = sm_interfile_text(header, "direction of rotation", 0),
               *orbit = sm_interfile_text(header, "orbit", 0);
    const char *keys[][2] = {{"views", "number of projections"},
                             {"bins", "matrix size[1]"},
                             {"rows", "matrix size[2]"},
                             {"bin-width", "scaling factor (mm/pixel)[1]"},
                             {"row-height", "scaling factor (mm/pixel)[2]"}};
    for (int i = 0; i < SM_COUNT(keys); i++) {
        take(context, options, keys[i][0],
             sm_interfile_number(context, header, keys[i][1], 0, NAN));
        if (!sm_given(options, keys[i][0]))
            sm_bad_input(context, "it lacks '%s'; give --%s", keys[i][1], keys[i][0]);
    }
    if (sense && !sm_same_word(sense, "CW") && !sm_same_word(sense, "CCW"))
        sm_bad_input(context, "its 'direction of rotation' is '%.20s', and not CW or CCW", sense);
    if (!sm_given(options, "angles")) {
        take(context, options, "first-angle",
             remainder(sm_interfile_number(context, header, "start angle", 0, 0) + 180, 360));
        take(context, options, "range",
             sm_interfile_number(context, header, "extent of rotation", 0, NAN) *
                 (sense && sm_same_word(sense, "CCW") ? 1 : -1));
        if (!sm_given(options, "range"))
            sm_bad_input(context, "it lacks 'extent of rotation'; give --range");
    }
    const char *radii = sm_interfile_text(
        header, orbit && !sm_same_word(orbit, "circular") ? "radii" : "radius", 0);
    char *list = radii ? sm_print(context, &header->pool, "%s", radii + (*radii == '{')) : NULL;
    if (list && !sm_given(options, "orbit-radius")) {
        list[strcspn(list, "}")] = '\0';
        sm_option_set(context, options, "orbit-radius", list);
    }
}

/* Measured events add up in a bin, so its lines do too. */
static void take_petlink(sm_context *context, sm_options *options, const sm_interfile *header) {
    sm_petlink from;
    if (!sm_read_petlink(context, header, &from))
        return;
    const char *names[] = {"rings",       "detectors", "bins", "max-ring-difference",
                           "ring-radius", "ring-pitch"};
    const double values[] = {from.rings,           2 * from.views, from.bins,
                             from.most_difference, from.radius,    from.pitch};
    for (int i = 0; i < SM_COUNT(names); i++)
        take(context, options, names[i], values[i]);
    if (from.is_mmr && !sm_given(options, "scanner"))
        sm_option_set(context, options, "scanner", "siemens-mmr");
    if (!sm_given(options, "merge"))
        sm_option_set(context, options, "merge", "sum");
}

bool sm_read_template(sm_context *context, sm_options *options, const char *path) {
    sm_interfile header;
    sm_template from = {0};
    sm_crystal_table table = {0};
    bool is_spect = sm_read_interfile(context, &header, path) && sm_interfile_has_views(&header);
    if (!sm_given(options, "geometry"))
        sm_option_set(context, options, "geometry", is_spect ? "spect" : "pet");
    if (is_spect) {
        take_camera(context, options, &header);
    } else if (sm_is_petlink(&header)) {
        take_petlink(context, options, &header);
    } else if (sm_ok(context) && sm_interfile_read_template(context, &header, &from) && from.kind) {
        if (!sm_given(options, "crystals") &&
            sm_read_stir_crystals(context, &header, &from, &table))
            sm_take_crystal_table(context, options, &table);
    } else if (sm_ok(context)) {
        if (!sm_given(options, "arc-corrected"))
            sm_option_set(context, options, "arc-corrected",
                          from.layout.is_arc_corrected ? "yes" : "no");
        take(context, options, "bins", from.layout.bins);
        /* One plane of a scanner is a scanner of one ring. */
        if (from.layout.sinograms == 1 && !sm_given(options, "rings")) {
            from.rings = 1;
            from.layout.segments[0] = (sm_segment){0, 0, 1};
        }
        if (!sm_given(options, "mash"))
            take(context, options, "views", from.layout.views);
        if (!isnan(from.old_tilt) && !sm_given(options, "tilt"))
            sm_note(context,
                    "%s is from STIR 3, which put the first mashed view at 0 degrees; --tilt "
                    "overrides that",
                    path);
        take(context, options, "tilt", from.old_tilt);
        if (from.layout.times > 1) {
            take(context, options, "tof-bins", from.layout.times);
            take(context, options, "tof-bin-width", from.time_width);
            take(context, options, "tof-fwhm", from.time_fwhm);
        }
        take_scanner(context, options, &from);
        take_segments(context, options, &header, &from.layout);
    }
    sm_pool_free(&header.pool);
    sm_pool_free(&table.pool);
    if (context->status == SYSMAT_ERROR_USAGE)
        context->status = SYSMAT_ERROR_INPUT;
    sm_blame(context, path);
    return sm_ok(context);
}
