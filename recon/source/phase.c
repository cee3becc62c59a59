#include "recon/source/phase.h"

#include "io/file/facts.h"

/* A photon's wavelength times its energy, in mm keV. */
#define WAVELENGTH_AT_ONE_KEV 1.239842e-6
/* In keV. X-ray phase contrast is done well below this, so more is likely to be in eV. */
#define MOST_ENERGY 1000

typedef struct {
    double value;
    const char *from;
} sourced;

static sourced flag_or(sm_setting flag, double otherwise, const char *from) {
    if (flag.is_given)
        return (sourced){sm_number(flag), "flag"};
    return (sourced){otherwise, from};
}

/* By Fresnel's scaling theorem, a cone's frame is the enlarged one of a parallel beam that has gone
 * the distance to the detector over the magnification. */
static double alpha_of_beam(sm_context *context, const sm_stored_array *stored,
                            const sm_phase_settings *settings, sm_object_scale scale) {
    const sm_setting unit = settings->unit;
    const double millimetres = unit.is_given ? sm_millimetres(sm_text_of(unit)) : 1;
    const sourced energy = flag_or(settings->energy, stored->facts.energy, "file");
    sourced distance =
        flag_or(settings->propagation_distance, stored->facts.propagation_distance, "file");
    double magnification = 1;
    if (scale.source_detector > 0) {
        magnification = scale.source_detector / scale.source_origin;
        distance = flag_or(settings->propagation_distance,
                           scale.source_detector - scale.source_origin, "geometry");
    }
    if (settings->paganin.is_given)
        sm_bad_usage(context, "--delta-beta works out the alpha of --paganin; give only one");
    else if (!scale.is_length || !(millimetres > 0))
        sm_bad_usage(context,
                     "--delta-beta needs the bins' true width, which a scan has from "
                     "--bin-width in mm or --unit; or give the alpha of --paganin, in square bins");
    else if (!(energy.value > 0) || !(distance.value > 0))
        sm_bad_usage(context, "--delta-beta needs%s%s%s, which %s does not state",
                     energy.value > 0 ? "" : " --energy",
                     energy.value > 0 || distance.value > 0 ? "" : " and",
                     distance.value > 0 ? "" : " --propagation-distance", stored->name);
    if (!sm_ok(context))
        return 0;
    if (energy.value >= MOST_ENERGY)
        sm_warn(context,
                "an energy of %.6g keV (%s) is far above that of phase contrast; if it is "
                "in eV, give --energy %.6g",
                energy.value, energy.from, energy.value / 1000);
    const double wavelength = WAVELENGTH_AT_ONE_KEV / energy.value / millimetres;
    const double alpha =
        SM_PI * wavelength * distance.value / magnification * sm_number(settings->delta_beta);
    sm_note(context,
            "phase: %.6g keV (%s), a distance of %.6g (%s) and a magnification of %.4g give "
            "--paganin %.6g",
            energy.value, energy.from, distance.value, distance.from, magnification, alpha);
    return alpha;
}

double sm_phase_alpha(sm_context *context, const sm_stored_array *stored,
                      const sm_phase_settings *settings, sm_object_scale scale) {
    double alpha = sm_number_or(settings->paganin, 0);
    if (settings->delta_beta.is_given)
        alpha = alpha_of_beam(context, stored, settings, scale);
    alpha /= scale.bin_width * scale.bin_width;
    if (alpha > 0)
        sm_note(context, "--paganin smooths over %.3g bins, as its lengths are those at the object",
                sqrt(alpha) / (2 * SM_PI));
    return alpha;
}
