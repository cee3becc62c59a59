#include "recon/input/energy_window.h"

#include "sysmat/base/range.h"
#include "sysmat/geometry/geometry.h"

/* A header's resolution beyond these is no share. */
#define LEAST_RESOLUTION 0.001
#define MOST_RESOLUTION 0.6

sm_energy_window sm_pet_energy_window(sm_context *context, const sm_options *options,
                                      const sm_acquisition *stated, const sm_matrix *matrix) {
    sm_energy_window window = {.low = stated->energy_window[0],
                               .high = stated->energy_window[1],
                               .resolution = stated->energy_resolution};
    const sm_geometry *template = matrix->geometry;
    if (template && !(window.high > 0)) {
        window.low = template->energy_window[0];
        window.high = template->energy_window[1];
    }
    if (template && !(window.resolution > 0))
        window.resolution = template->energy_resolution;
    const char *text = sm_option_text(options, "energy-window");
    sm_range range;
    if (text && sm_parse_range(text, ":", &range) && range.count == 2 && range.first >= 0 &&
        range.end > range.first) {
        window.low = range.first;
        window.high = range.end;
    } else if (text) {
        sm_bad_usage(context, "--energy-window takes LOW:HIGH in keV, such as 425:650, and not %s",
                     text);
    }
    if (sm_given(options, "energy-resolution"))
        window.resolution = sm_option_number(options, "energy-resolution");

    if (!(window.low >= 0 && window.high > window.low))
        sm_bad_usage(context,
                     "scatter depends on the energy window, which no header states (a stored "
                     "matrix keeps none); give --energy-window LOW:HIGH in keV, such as 425:650");
    else if (!(window.low < 511 && window.high > 511))
        sm_bad_usage(context,
                     "the energy window, %g to %g keV, does not hold the photons' 511 keV; give "
                     "--energy-window LOW:HIGH",
                     window.low, window.high);
    else if (!(window.resolution >= LEAST_RESOLUTION && window.resolution <= MOST_RESOLUTION))
        sm_bad_usage(context, "scatter depends on the energy resolution, which no header states as "
                              "a share; give --energy-resolution, such as 0.12 for LSO or 0.2 for "
                              "BGO");
    else if (sm_photopeak_share(window) < 0.1)
        sm_bad_usage(context, "the energy window, %g to %g keV, is too narrow to count the photons",
                     window.low, window.high);
    return window;
}
