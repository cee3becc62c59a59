#include "recon/geometry/collimator.h"

#include "recon/geometry/fields.h"
#include "sysmat/base/attenuation.h"

/* In mm. The longest, of some 7 cm, fall below this if they are given in cm. */
#define SHORTEST_HOLES 8.0

/* In mm. `length` is less the way that photons get through the lead at both ends. */
typedef struct {
    double width, length, crystal_fwhm;
} holes;

static double sigma_at(holes self, double distance) {
    return hypot(self.width * (1 + distance / self.length), self.crystal_fwhm) / SM_FWHM_PER_SIGMA;
}

static double mean_of(sm_list list) {
    double sum = 0;
    for (int64_t i = 0; i < list.count; i++)
        sum += list.values[i];
    return sum / (double)list.count;
}

bool sm_take_collimator_holes(sm_context *context, sm_pool *pool, sm_geometry *geometry) {
    if (!sm_is_stated(geometry->collimator_holes))
        return sm_ok(context);
    if (geometry->kind.value != SM_SPECT)
        return sm_bad_usage(context, "--collimator-holes is for SPECT scans");
    if (sm_is_stated(geometry->collimator))
        return sm_bad_usage(context, "give --collimator or --collimator-holes, not both");
    if (!sm_geometry_needs(context, geometry, &geometry->orbit_radius))
        return false;
    const sm_list stated = sm_value(geometry->collimator_holes);
    const bool has_energy = geometry->photon_energy > 0;
    const double energy = has_energy ? geometry->photon_energy : SM_TECHNETIUM_KEV;
    holes self = {0};
    if (stated.values && (stated.count == 2 || stated.count == 3))
        self = (holes){.width = stated.values[0],
                       .length = stated.values[1] - 2 / sm_attenuation_of(SM_LEAD, energy),
                       .crystal_fwhm = stated.count == 3 ? stated.values[2] : 0};
    if (!(self.width > 0 && self.length > self.width && self.crystal_fwhm >= 0))
        return sm_bad_usage(context,
                            "--collimator-holes takes WIDTH,LENGTH[,FWHM] in mm, of holes that are "
                            "much longer than wide and stop photons of %.4g keV",
                            energy);
    if (stated.values[1] < SHORTEST_HOLES)
        sm_warn(context,
                "--collimator-holes is in mm, and holes %g mm long are unheard of; is that in cm?",
                stated.values[1]);
    /* The crystal's blur bends the curve a little. The line meets it on both sides of the axis. */
    const double radius = mean_of(geometry->orbit_radius.value);
    const double near = sigma_at(self, radius / 2), far = sigma_at(self, 3 * radius / 2);
    double *blur = sm_new(context, pool, 2, double);
    if (!blur)
        return false;
    blur[0] = sm_round_length(near - (far - near) / 2);
    blur[1] = radius > 0 ? sm_round_length((far - near) / radius) : 0;
    sm_fill(geometry->collimator, ((sm_list){2, blur}), SM_FROM_OTHERS);
    sm_reset_field(&geometry->collimator_holes);
    sm_note(context, "at %.4g keV%s, these holes give --collimator %.4g,%.4g", energy,
            has_energy ? "" : " (--photopeak states another energy)", blur[0], blur[1]);
    return true;
}
