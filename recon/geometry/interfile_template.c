#include "recon/geometry/interfile_template.h"

#include "io/emission/camera_views.h"
#include "io/emission/interfile_acquisition.h"
#include "io/emission/interfile_place.h"
#include "io/emission/interfile_template.h"
#include "io/emission/interfile_views.h"
#include "io/formats.h"
#include "io/list_mode/petlink.h"
#include "recon/geometry/camera_template.h"
#include "recon/geometry/crystals.h"

#include <string.h>

static void take_count(sm_context *context, sm_integer_field *field, double value) {
    sm_offer_integer(context, field, value, SM_FROM_FILE);
}

static void take_number(sm_context *context, sm_number_field *field, double value) {
    sm_offer_number(context, field, sm_round_length(value), SM_FROM_FILE);
}

static void take_scanner(sm_context *context, sm_geometry *geometry, const sm_template *from) {
    bool is_arc_corrected = sm_value(geometry->arc_corrected);
    sm_offer_word(context, &geometry->scanner, from->preset, SM_FROM_FILE);
    take_number(context, &geometry->tilt, from->tilt);
    /* Arc-corrected bins have forgotten the detectors, so any number of views will do. */
    if (is_arc_corrected && fmod(from->detectors, 2.0 * from->layout.views) > 0 &&
        !sm_is_stated(geometry->mash))
        take_count(context, &geometry->detectors, 2.0 * from->layout.views);
    take_count(context, &geometry->rings, from->rings);
    take_count(context, &geometry->detectors, from->detectors);
    take_number(context, &geometry->ring_radius, from->radius);
    take_number(context, &geometry->ring_pitch, from->pitch);
    if (is_arc_corrected)
        take_number(context, &geometry->bin_width, from->bin_width);
    if (sm_is_stated(geometry->scanner))
        return;
    const sm_provenance *needed[] = {&geometry->rings.from, &geometry->detectors.from,
                                     &geometry->ring_radius.from, &geometry->ring_pitch.from,
                                     is_arc_corrected ? &geometry->bin_width.from : NULL};
    for (int i = 0; i < SM_COUNT(needed); i++)
        if (needed[i] && needed[i]->origin == SM_FROM_DEFAULT)
            sm_bad_input(context,
                         "it leaves out a fact of its scanner, which sysmat does not know by name; "
                         "give --%s",
                         needed[i]->flag);
}

static void take_segments(sm_context *context, sm_pool *pool, sm_geometry *geometry,
                          const sm_interfile_layout *layout) {
    int64_t count = 2 * (int64_t)layout->segment_count;
    double *bounds = sm_new(context, pool, count, double);
    if (!bounds)
        return;
    int rings = sm_value(geometry->rings);
    for (int64_t i = 0; i < layout->segment_count; i++) {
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
    if (!sm_is_stated(geometry->segments) && !sm_is_stated(geometry->span) &&
        !sm_is_stated(geometry->max_ring_difference))
        sm_fill(geometry->segments, ((sm_list){count, bounds}), SM_FROM_FILE);
}

static void take_cylinder(sm_context *context, sm_pool *pool, const char *path,
                          sm_geometry *geometry, sm_template *from) {
    if (!sm_is_stated(geometry->arc_corrected))
        sm_fill(geometry->arc_corrected, from->layout.is_arc_corrected, SM_FROM_FILE);
    take_count(context, &geometry->bins, from->layout.bins);
    /* One plane of a scanner is a scanner of one ring. */
    if (from->layout.sinograms == 1 && !sm_is_stated(geometry->rings)) {
        from->rings = 1;
        from->layout.segments[0] = (sm_segment){0, 0, 1};
    }
    if (!sm_is_stated(geometry->mash))
        take_count(context, &geometry->views, from->layout.views);
    if (!isnan(from->old_tilt) && !sm_is_stated(geometry->tilt))
        sm_note(context,
                "%s is from STIR 3, which put the first mashed view at 0 degrees; --tilt "
                "overrides that",
                path);
    take_number(context, &geometry->tilt, from->old_tilt);
    if (from->layout.times > 1) {
        take_count(context, &geometry->tof_bins, from->layout.times);
        take_number(context, &geometry->tof_bin_width, from->time_width);
        take_number(context, &geometry->tof_fwhm, from->time_fwhm);
    }
    take_scanner(context, geometry, from);
    take_segments(context, pool, geometry, &from->layout);
}

static double needed_number(sm_context *context, sm_interfile *header, const char *key,
                            const sm_provenance *field) {
    double value = sm_interfile_number(context, header, key, 0, NAN);
    if (field->origin != SM_FROM_DEFAULT)
        return value;
    if (isnan(value))
        sm_bad_input(context, "it lacks '%s'; give --%s", key, field->flag);
    else if (value == 0)
        sm_bad_input(context, "its '%s' is 0; correct it, or give --%s", key, field->flag);
    return value;
}

static void take_orbit(sm_context *context, sm_pool *pool, sm_geometry *geometry,
                       sm_interfile *header) {
    const char *key = sm_interfile_orbit_key(header);
    const char *radii = sm_interfile_text(header, key, 0);
    if (!radii || sm_is_stated(geometry->orbit_radius))
        return;
    char *text = sm_print(context, pool, "%s", radii + (*radii == '{'));
    if (!text)
        return;
    text[strcspn(text, "}")] = '\0';
    sm_list list = {0};
    list.values = sm_parse_list(context, pool, text, &list.count);
    if (!list.values) {
        sm_bad_input(context, "its '%s' is not a list of numbers; give --orbit-radius", key);
        return;
    }
    for (int64_t i = 0; i < list.count; i++)
        if (!(list.values[i] > 0))
            sm_bad_input(context, "its '%s' has %g, and must be positive; give --orbit-radius", key,
                         list.values[i]);
    sm_fill(geometry->orbit_radius, list, SM_FROM_FILE);
    geometry->orbit_radius.from.spelling = text;
}

/* Interfile's angle is that of the camera from below the picture, and ours from above. */
static void take_camera(sm_context *context, sm_pool *pool, sm_geometry *geometry,
                        sm_interfile *header) {
    take_count(context, &geometry->views,
               needed_number(context, header, "number of projections", &geometry->views.from));
    take_count(context, &geometry->bins,
               needed_number(context, header, "matrix size[1]", &geometry->bins.from));
    take_count(context, &geometry->rows,
               needed_number(context, header, "matrix size[2]", &geometry->rows.from));
    take_number(
        context, &geometry->bin_width,
        needed_number(context, header, "scaling factor (mm/pixel)[1]", &geometry->bin_width.from));
    take_number(
        context, &geometry->row_height,
        needed_number(context, header, "scaling factor (mm/pixel)[2]", &geometry->row_height.from));
    const char *sense = sm_interfile_text(header, "direction of rotation", 0);
    if (sense && !sm_same_word(sense, "CW") && !sm_same_word(sense, "CCW"))
        sm_bad_input(context, "its 'direction of rotation' is '%.20s', and not CW or CCW", sense);
    if (!sm_is_stated(geometry->angles)) {
        double start = sm_interfile_number(context, header, "start angle", 0, 0);
        double extent = needed_number(context, header, "extent of rotation", &geometry->range.from);
        take_number(context, &geometry->first_angle, remainder(start + 180, 360));
        take_number(context, &geometry->range,
                    sense && sm_same_word(sense, "CCW") ? extent : -extent);
    }
    take_orbit(context, pool, geometry, header);
}

/* Measured events add up in a bin, so its lines do too. */
static void take_petlink(sm_context *context, sm_geometry *geometry, const sm_interfile *header) {
    sm_petlink from;
    if (!sm_read_petlink(context, header, &from))
        return;
    take_count(context, &geometry->rings, from.rings);
    take_count(context, &geometry->detectors, 2 * from.views);
    take_count(context, &geometry->bins, from.bins);
    take_count(context, &geometry->max_ring_difference, from.most_difference);
    take_number(context, &geometry->ring_radius, from.radius);
    take_number(context, &geometry->ring_pitch, from.pitch);
    if (from.is_mmr)
        sm_offer_word(context, &geometry->scanner, "siemens-mmr", SM_FROM_FILE);
    if (!sm_is_stated(geometry->merge))
        sm_fill(geometry->merge, SM_MERGE_SUM, SM_FROM_FILE);
}

static void take_pet(sm_context *context, sm_pool *pool, const char *path, sm_geometry *geometry,
                     sm_interfile *header) {
    sm_template from = {0};
    if (!sm_interfile_read_template(context, header, &from))
        return;
    const sm_acquisition stated = sm_interfile_acquisition(header);
    memcpy(geometry->energy_window, stated.energy_window, sizeof stated.energy_window);
    geometry->energy_resolution = stated.energy_resolution;
    if (!from.kind) {
        take_cylinder(context, pool, path, geometry, &from);
        return;
    }
    sm_crystal_table table = {0};
    if (!sm_is_stated(geometry->crystals) && sm_read_stir_crystals(context, header, &from, &table))
        sm_take_crystal_table(context, pool, &table, SM_FROM_FILE, geometry);
    sm_pool_free(&table.pool);
}

/* The views themselves are read for several heads, or to tell which window the holes are for. */
static void take_spect(sm_context *context, sm_pool *pool, const sm_reading *reading,
                       sm_geometry *geometry, sm_interfile *header) {
    const bool has_windows = sm_interfile_text(header, "energy window lower level", 2);
    if (sm_interfile_heads(context, header) > 1) {
        sm_read_camera_template(context, pool, header->path, reading, geometry);
        return;
    }
    take_camera(context, pool, geometry, header);
    if (!sm_is_stated(geometry->collimator_holes) || geometry->photon_energy > 0)
        return;
    if (has_windows) {
        sm_read_camera_template(context, pool, header->path, reading, geometry);
        return;
    }
    const sm_acquisition stated = sm_interfile_acquisition(header);
    geometry->photon_energy = sm_energy_in_window(
        stated.photon_energy, (sm_energy_window){stated.energy_window[0], stated.energy_window[1]});
}

bool sm_is_emission_template(const char *path) {
    return sm_is_interfile(path) || sm_names_dicom(path);
}

bool sm_read_template(sm_context *context, sm_pool *pool, const char *path,
                      const sm_reading *reading, sm_geometry *geometry) {
    if (sm_names_dicom(path))
        return sm_read_camera_template(context, pool, path, reading, geometry);
    sm_interfile header;
    if (sm_read_interfile(context, &header, path)) {
        bool is_spect = sm_interfile_has_views(&header);
        if (!sm_is_stated(geometry->kind))
            sm_fill(geometry->kind, is_spect ? SM_SPECT : SM_PET, SM_FROM_FILE);
        sm_patient_position position = sm_interfile_position(context, &header);
        if (position != SM_UNSTATED_POSITION)
            sm_offer_word(context, &geometry->patient_position, sm_position_words[position],
                          SM_FROM_FILE);
        if (is_spect)
            take_spect(context, pool, reading, geometry, &header);
        else if (sm_is_petlink(&header))
            take_petlink(context, geometry, &header);
        else
            take_pet(context, pool, path, geometry, &header);
    }
    sm_pool_free(&header.pool);
    if (context->status == SYSMAT_ERROR_USAGE)
        context->status = SYSMAT_ERROR_INPUT;
    sm_blame(context, path);
    return sm_ok(context);
}
