/* A scanner, an image grid and a weight model, as plain numbers. Flags, files, presets and
 * calibration fill it in, and sm_scan_new makes it ready to trace. Each field means what the flag
 * of its name does in docs/commands.md. */
#ifndef SYSMAT_GEOMETRY_GEOMETRY_H
#define SYSMAT_GEOMETRY_GEOMETRY_H

#include "sysmat/base/context.h"
#include "sysmat/base/field.h"
#include "sysmat/model/setup.h"

/* The kinds of geometry are those of model/setup.h, and this one, which is traced as parallel. */
enum { SM_SPECT = SM_PET + 1 };
enum { SM_FLAT_DETECTOR, SM_CURVED_DETECTOR };
enum { SM_REVERSED_BINS = 1, SM_REVERSED_ROWS = 2 };
enum { SM_ROLL, SM_TILT, SM_YAW, SM_POSE_ANGLES };
enum { SM_DEGREES, SM_RADIANS };
enum { SM_ASCENDING_SEGMENTS, SM_ALTERNATING_SEGMENTS };
enum { SM_MERGE_MEAN, SM_MERGE_SUM };

typedef struct sm_geometry {
    sm_integer_field kind;

    /* The image grid. */
    sm_triple_field image, pixel, image_offset;

    /* The weight model. */
    sm_integer_field model, rays, normalize_columns;
    sm_number_field fwhm, cutoff, fwhm_along, fwhm_radial;

    /* The detector. */
    sm_integer_field views, bins, rows, detector, reversed;
    sm_number_field bin_width, row_height, center, center_row;
    sm_number_field detector_pose[SM_POSE_ANGLES];

    /* The trajectory of a parallel, fan or cone scan. */
    sm_number_field range, first_angle, helix, laminography, source_origin, source_detector;
    sm_list_field angles, vectors;
    sm_integer_field angle_unit;

    /* PET. */
    sm_integer_field scanner, rings, detectors, span, max_ring_difference, segment_order;
    sm_integer_field mash, arc_corrected, merge;
    sm_number_field ring_radius, ring_pitch, tilt, crystal_size, min_angle;
    sm_list_field segments, crystals;

    /* SPECT. */
    sm_list_field orbit_radius, collimator, collimator_holes;
    double photon_energy; /* for the holes, in keV; not above 0 unless it is known */
    /* What a PET template's header states, in keV and as a share; or else not above 0. */
    double energy_window[2], energy_resolution;

    /* These change no weight. sm_take_orientation reads them. */
    sm_integer_field patient_position, scanner_axes;

    /* The resolution model. */
    sm_triple_field psf;
    sm_integer_field tof_bins;
    sm_number_field tof_bin_width, tof_fwhm;
} sm_geometry;

/* As --geometry spells it. */
const char *sm_geometry_name(const sm_geometry *geometry);

/* Whether --laminography tilts the rays. */
bool sm_is_laminography(const sm_geometry *geometry);

/* The degrees that the views of a parallel, fan or cone scan cover if nothing states them. */
double sm_usual_range(const sm_geometry *geometry);

/* Whether the image has three axes. */
bool sm_is_volume(const sm_geometry *geometry);

/* These take pointers to fields. They fail unless each is stated; or if any of them is. */
#define SM_FIELD_LIST(...)                                                                         \
    (const void *[]) {                                                                             \
        __VA_ARGS__, NULL                                                                          \
    }
#define sm_geometry_needs(context, geometry, ...)                                                  \
    sm_need_each(context, geometry, SM_FIELD_LIST(__VA_ARGS__))
#define sm_geometry_refuses(context, reason, ...)                                                  \
    sm_refuse_each(context, reason, SM_FIELD_LIST(__VA_ARGS__))
bool sm_need_each(sm_context *context, const sm_geometry *geometry, const void *const *fields);
bool sm_refuse_each(sm_context *context, const char *reason, const void *const *fields);

#endif
