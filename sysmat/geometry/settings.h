/* What a scan is made from. docs/commands.md says what each setting means. */
#ifndef SYSMAT_GEOMETRY_SETTINGS_H
#define SYSMAT_GEOMETRY_SETTINGS_H

#include "sysmat/base/setting.h"

/* Lists are numbers, and no longer name files. A preset or a template has been applied. */
typedef struct {
    sm_setting geometry, image, pixel, image_offset, views, bins, bin_width;
    sm_setting model, rays, fwhm, cutoff, fwhm_along, fwhm_radial;
    /* Parallel, fan and cone: */
    sm_setting range, first_angle, angles, helix, vectors, center, source_origin, source_detector,
        detector;
    sm_setting rows, row_height, center_row, reversed, turn[3];
    /* PET: */
    sm_setting rings, detectors, ring_radius, ring_pitch, span, max_ring_difference, segment_order;
    sm_setting segments, mash, arc_corrected, tilt, merge, crystals, crystal_size, min_angle;
    /* SPECT: */
    sm_setting orbit_radius, collimator;
} sm_scan_settings;

/* Fail unless each of the settings is given; or if any of them is. */
#define SM_SETTING_LIST(...)                                                                       \
    (const sm_setting *[]) {                                                                       \
        __VA_ARGS__, NULL                                                                          \
    }
#define sm_scan_needs(context, settings, ...)                                                      \
    sm_need_each(context, (settings)->geometry.text, SM_SETTING_LIST(__VA_ARGS__))
#define sm_scan_refuses(context, reason, ...)                                                      \
    sm_refuse_each(context, reason, SM_SETTING_LIST(__VA_ARGS__))

static inline bool sm_need_each(sm_context *context, const char *geometry,
                                const sm_setting *const *list) {
    for (; *list; list++)
        if (!(*list)->is_given)
            return sm_bad_usage(context, "a %s scan needs --%s", geometry, (*list)->name);
    return sm_ok(context);
}

static inline bool sm_refuse_each(sm_context *context, const char *reason,
                                  const sm_setting *const *list) {
    for (; *list; list++)
        if ((*list)->is_given)
            return sm_bad_usage(context, "--%s %s", (*list)->name, reason);
    return sm_ok(context);
}

#endif
