#include "recon/geometry/scan_reading.h"

#include "recon/source/levels.h"

/* A slab of material runs out of the frames across its tilt axis this much more than along it. */
#define CLEARLY_MORE_STRAY 5

static sm_found_axes find_axes(sm_context *context, const sm_stored_array *stored,
                               const sm_preparation_settings *settings,
                               sm_expected_sizes expected) {
    if (!settings->axes.is_given && stored->facts.axes)
        return (sm_found_axes){sm_parse_axes(context, &stored->outline, stored->facts.axes),
                               SM_FROM_FILE, SM_OWN_ORDER_FITS};
    sm_found_axes found = sm_find_axes(context, &stored->outline, settings->axes, expected);
    if (found.origin != SM_FROM_OTHERS)
        return found;
    sm_label axes = sm_axes_label(found.axes);
    if (found.match == SM_SEVERAL_ORDERS_FIT)
        sm_warn(context, "%s: more than one order of its axes fits, and %s is taken; see --axes",
                stored->name, axes.text);
    else if (expected.bins == 0)
        sm_note(context, "%s: as it has %" PRId64 " angles, its axes are taken as %s", stored->name,
                expected.views, axes.text);
    else
        sm_note(context, "%s: its axes are taken in the one order that fits, %s", stored->name,
                axes.text);
    return found;
}

/* How far the ends of the lines read from air, with the axes in that order. */
static double unrest_of_ends(sm_context *context, sm_stored_array *stored, sm_axes axes) {
    sm_sample sample = {0};
    double unrest = 0;
    if (sm_sample_as_stored(context, stored, axes, SM_FEW_VIEWS, &sample))
        unrest = sm_end_departure(sample.frames, &sample.edges, SM_FIRST_END, 0) +
                 sm_end_departure(sample.frames, &sample.edges, SM_LAST_END, 0) +
                 0.002 * sample.edges.contrast;
    sm_free_sample(&sample);
    return unrest;
}

bool sm_choose_layout(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_expected_sizes expected,
                      sm_preparation *preparation) {
    if (!sm_check_projections(context, stored))
        return false;
    if (stored->views_per_volume > 0 || settings->views_per_volume.is_given)
        expected.views = 0;
    sm_found_axes found = find_axes(context, stored, settings, expected);
    if (!sm_settle_layout(context, stored, settings, found.axes, found.origin, preparation))
        return false;
    if (!stored->facts.kind || !stored->facts.doubts_axes || found.origin != SM_FROM_DEFAULT)
        return true;
    const sm_axes turned = {.view = 0, .bin = 1, .row = 2};
    if (!(unrest_of_ends(context, stored, found.axes) >
          CLEARLY_MORE_STRAY * unrest_of_ends(context, stored, turned)))
        return sm_ok(context);
    sm_note(context, "the file does not state the tilt axis, and the object runs out of the frames "
                     "along x, so it is taken as x: --axes view,bin,row");
    return sm_settle_layout(context, stored, settings, turned, SM_FROM_DATA, preparation);
}
