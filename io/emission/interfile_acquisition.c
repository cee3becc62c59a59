#include "io/emission/interfile_acquisition.h"

#include "io/file/text_file.h"

#include <math.h>
#include <string.h>

/* The first of some keys, up to a NULL, that is there with the index 1 or with none. */
static const char *first_text(const sm_interfile *header, const char *const *keys) {
    for (; *keys; keys++) {
        for (int index = 1; index >= 0; index--) {
            const char *text = sm_interfile_text(header, *keys, index);
            if (text)
                return text;
        }
    }
    return NULL;
}

static double first_number(const sm_interfile *header, const char *const *keys) {
    const char *text = first_text(header, keys);
    sm_label copy;
    sm_snprintf(copy.text, sizeof copy.text, "%s", text ? text : "");
    double value = NAN;
    return sm_parse_typed_number(copy.text, &value) && fabs(value) < 1e30 ? value : NAN;
}

/* STIR writes -1 or 0 for what it does not know. */
static double first_positive(const sm_interfile *header, const char *const *keys) {
    double value = first_number(header, keys);
    return value > 0 ? value : NAN;
}

#define KEYS(...) ((const char *const[]){__VA_ARGS__, NULL})

sm_acquisition sm_interfile_acquisition(const sm_interfile *header) {
    sm_acquisition facts = sm_silent_acquisition();
    facts.start = first_number(header, KEYS("image relative start time (sec)"));
    facts.duration = first_positive(header, KEYS("image duration (sec)"));
    if (isnan(facts.duration))
        facts.duration = first_positive(header, KEYS("time per projection (sec)")) *
                         first_positive(header, KEYS("number of projections"));
    facts.half_life =
        first_positive(header, KEYS("radionuclide halflife (sec)", "isotope gamma halflife (sec)",
                                    "isotope beta halflife (sec)"));
    facts.branching =
        first_positive(header, KEYS("radionuclide branching factor", "isotope branching factor"));
    facts.calibration = first_positive(header, KEYS("calibration factor"));
    facts.energy_window[0] = first_positive(
        header, KEYS("energy window lower level", "%energy window lower level (kev)"));
    facts.energy_window[1] = first_positive(
        header, KEYS("energy window upper level", "%energy window upper level (kev)"));
    facts.energy_resolution = first_positive(header, KEYS("energy resolution"));
    /* PET's is kept as it is at 511 keV. It goes as one over the energy's square root. */
    const double reference = first_positive(header, KEYS("reference energy (in kev)"));
    if (reference > 0 && sm_interfile_has_projections(header))
        facts.energy_resolution *= sqrt(reference / 511);
    const char *isotope = first_text(header, KEYS("radionuclide name", "isotope name"));
    if (isotope && !sm_same_word(isotope, "unknown"))
        sm_name_isotope(&facts, isotope);
    return facts;
}

sm_corrections_made sm_interfile_corrections(const sm_interfile *header) {
    const char *list = sm_interfile_text(header, "applied corrections", 0);
    const char *decay = sm_interfile_text(header, "decay corrected", 0);
    if (!list)
        list = "";
    return (sm_corrections_made){.decay =
                                     strcasestr(list, "decay") || (decay && strchr("Yy", *decay)),
                                 .attenuation = strcasestr(list, "atten"),
                                 .scatter = strcasestr(list, "scatter"),
                                 .randoms = strcasestr(list, "random"),
                                 .normalization = strcasestr(list, "norm")};
}
