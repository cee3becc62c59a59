#include "recon/geometry/scan_reading.h"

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

bool sm_choose_layout(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_expected_sizes expected,
                      sm_preparation *preparation) {
    if (!sm_check_projections(context, stored))
        return false;
    sm_found_axes found = find_axes(context, stored, settings, expected);
    if (!sm_settle_layout(context, stored, settings, found.axes, found.origin, preparation))
        return false;
    if (!stored->facts.kind || !stored->facts.doubts_axes || found.origin != SM_FROM_DEFAULT)
        return true;
    sm_air air = sm_sample_air(context, stored, preparation);
    if (!(air.stray[0] > CLEARLY_MORE_STRAY * air.stray[1]))
        return sm_ok(context);
    sm_note(context, "the file does not state the tilt axis, and the object runs out of the frames "
                     "along x, so it is taken as x: --axes view,bin,row");
    return sm_settle_layout(context, stored, settings, (sm_axes){.view = 0, .bin = 1, .row = 2},
                            SM_FROM_DATA, preparation);
}

void sm_choose_levels(sm_context *context, sm_stored_array *stored,
                      const sm_preparation_settings *settings, sm_preparation *preparation) {
    const sm_scan_facts *facts = &stored->facts;
    if (facts->flats || facts->white > 0 || facts->white_file || stored->outline.white ||
        settings->white.is_given || settings->background.is_given)
        return;
    if (facts->are_counts) {
        preparation->finds_white = true;
        return;
    }
    sm_air air = sm_sample_air(context, stored, preparation);
    if (!isnan(facts->dark)) {
        air.brighter -= facts->dark;
        air.darker -= facts->dark;
        air.mean -= facts->dark;
    }
    if (sm_looks_like_counts(&air)) {
        sm_note(context,
                "%s is brightest at its edges, so it is taken as counts; --background 0 takes it "
                "as line integrals",
                stored->name);
        preparation->finds_white = true;
    } else if (facts->may_have_background) {
        preparation->finds_background = true;
    }
}
