#include "recon/geometry/scanners.h"

#include "recon/geometry/crystals.h"
#include "sysmat/geometry/cylinder.h"
#include "sysmat/model/models.h"

/* In the order of the --scanner choices; figures from STIR's list of scanners. */
static const struct preset {
    int rings, detectors;
    double radius, pitch;
    int bins, arc_bins;
    double bin_width;
    int span, most_difference, segment_order;
} presets[] = {{24, 560, 451.5, 6.54, 329, 293, 2.397, 2, 23, SM_ALTERNATING_SEGMENTS},
               {18, 672, 471.875, 8.5, 283, 281, 1.970177, 2, 17, SM_ALTERNATING_SEGMENTS},
               {64, 504, 335, 4.0625, 344, 344, 2.08626, 11, 60, SM_ASCENDING_SEGMENTS},
               {32, 576, 419, 4.85, 288, 288, 2.25, 9, 22, SM_ASCENDING_SEGMENTS}};

/* All that a double has. */
enum { ALL_DIGITS = 17 };

static void apply_preset(sm_context *context, sm_geometry *geometry, const struct preset *preset) {
    bool is_arc_corrected = sm_value(geometry->arc_corrected);
    sm_offer_integer(context, &geometry->rings, preset->rings, SM_FROM_PRESET);
    sm_offer_integer(context, &geometry->detectors, preset->detectors, SM_FROM_PRESET);
    sm_offer_number(context, &geometry->ring_radius, preset->radius, SM_FROM_PRESET);
    sm_offer_number(context, &geometry->ring_pitch, preset->pitch, SM_FROM_PRESET);
    sm_offer_integer(context, &geometry->bins, is_arc_corrected ? preset->arc_bins : preset->bins,
                     SM_FROM_PRESET);
    if (is_arc_corrected)
        sm_offer_number(context, &geometry->bin_width, preset->bin_width, SM_FROM_PRESET);
    if (sm_is_stated(geometry->segments))
        return;
    sm_offer_integer(context, &geometry->span, preset->span, SM_FROM_PRESET);
    sm_offer_integer(context, &geometry->max_ring_difference,
                     SM_MIN(preset->most_difference, geometry->rings.value - 1), SM_FROM_PRESET);
    if (!sm_is_stated(geometry->segment_order))
        sm_fill(geometry->segment_order, preset->segment_order, SM_FROM_PRESET);
}

/* Gives a grid its third size, and `across` for those before it that are not stated. */
static void complete_image(sm_context *context, sm_geometry *geometry, int across, int planes) {
    sm_triple image = sm_value(geometry->image);
    if (image.count == 3)
        return;
    double width = image.count > 0 ? image.values[0] : across;
    double height = image.count > 1 ? image.values[1] : width;
    sm_set_triple(context, &geometry->image, (sm_triple){3, {width, height, planes}},
                  SM_FROM_OTHERS);
}

bool sm_complete_pet_geometry(sm_context *context, sm_geometry *geometry) {
    if (sm_is_stated(geometry->crystals))
        return sm_complete_crystal_geometry(context, geometry);
    if (sm_is_stated(geometry->scanner))
        apply_preset(context, geometry, &presets[sm_value(geometry->scanner)]);
    sm_cylinder cylinder;
    if (!sm_read_cylinder(context, geometry, &cylinder))
        return false;
    double width = cylinder.bin_width, plane = sm_value(geometry->ring_pitch) / 2;
    if (!sm_is_stated(geometry->pixel) && !sm_is_stated(geometry->image))
        sm_set_triple(context, &geometry->pixel,
                      (sm_triple){3, {width, width, plane}, .digits = {9, 9, ALL_DIGITS}},
                      SM_FROM_OTHERS);
    else if (!sm_is_stated(geometry->pixel))
        sm_warn(context,
                "--pixel is not given, so voxels have size 1; this scanner's bins are %.4g "
                "wide, and its planes %.4g apart",
                width, plane);
    complete_image(context, geometry, sm_value(geometry->bins) | 1, 2 * cylinder.rings - 1);
    return sm_ok(context);
}

bool sm_complete_spect_geometry(sm_context *context, sm_geometry *geometry) {
    if (sm_is_stated(geometry->model) && sm_value(geometry->model) != SM_SIDDON)
        sm_warn(context, "--model is ignored; a SPECT camera has its own");
    sm_fill(geometry->model, SM_SIDDON, SM_FROM_OTHERS);

    if (sm_is_stated(geometry->pixel)) {
        sm_triple pixel = sm_value(geometry->pixel);
        sm_offer_number(context, &geometry->row_height, pixel.values[pixel.count > 2 ? 2 : 0],
                        SM_FROM_OTHERS);
    } else {
        double width = sm_value_or(geometry->bin_width, 1);
        double height = sm_value_or(geometry->row_height, width);
        sm_set_triple(
            context, &geometry->pixel,
            (sm_triple){3, {width, width, height}, .digits = {ALL_DIGITS, ALL_DIGITS, ALL_DIGITS}},
            SM_FROM_OTHERS);
    }
    sm_triple image = sm_value(geometry->image);
    double rows = sm_value(geometry->bins);
    if (image.count > 0)
        rows = image.values[image.count > 2 ? 2 : 0];
    if (rows > 0) {
        sm_offer_integer(context, &geometry->rows, rows, SM_FROM_OTHERS);
        complete_image(context, geometry, geometry->bins.value, sm_value(geometry->rows));
    }
    if (!sm_is_stated(geometry->angles))
        sm_offer_number(context, &geometry->range, 360, SM_FROM_OTHERS);
    return sm_ok(context);
}
