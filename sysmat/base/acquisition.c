#include "sysmat/base/acquisition.h"

#include "sysmat/base/print.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

const char *const sm_value_unit_words[SM_VALUE_UNITS] = {"", "counts/s", "Bq/ml"};

#define HOURS 3600.0
#define DAYS 86400.0

/* The photon is the one that is usually imaged. */
static const struct {
    const char *symbol, *element, *mass;
    double half_life, branching, photon_energy;
} isotopes[] = {{"C", "carbon", "11", 1221.7, 0.9975, 511},
                {"N", "nitrogen", "13", 597.9, 0.9982, 511},
                {"O", "oxygen", "15", 122.24, 0.999, 511},
                {"F", "fluorine", "18", 6586.2, 0.9673, 511},
                {"Na", "sodium", "22", 950.6 * DAYS, 0.903, 511},
                {"Cu", "copper", "64", 12.7 * HOURS, 0.1752, 511},
                {"Ga", "gallium", "68", 4062.6, 0.8891, 511},
                {"Ge", "germanium", "68", 270.95 * DAYS, 0.8891, 511},
                {"Rb", "rubidium", "82", 75.45, 0.9543, 511},
                {"Zr", "zirconium", "89", 78.41 * HOURS, 0.2274, 511},
                {"I", "iodine", "124", 4.176 * DAYS, 0.227, 511},
                {"Tc", "technetium", "99m", 6.0067 * HOURS, NAN, 140.5},
                {"In", "indium", "111", 2.8047 * DAYS, NAN, NAN},
                {"I", "iodine", "123", 13.223 * HOURS, NAN, 159},
                {"I", "iodine", "131", 8.0233 * DAYS, NAN, 364.5},
                {"Lu", "lutetium", "177", 6.644 * DAYS, NAN, 208.4},
                {"Tl", "thallium", "201", 3.0421 * DAYS, NAN, NAN}};

sm_acquisition sm_silent_acquisition(void) {
    return (sm_acquisition){.start = NAN,
                            .duration = NAN,
                            .half_life = NAN,
                            .branching = NAN,
                            .photon_energy = NAN,
                            .calibration = NAN,
                            .energy_window = {NAN, NAN},
                            .energy_resolution = NAN};
}

static bool is_pair(const char *letters, const char *one, const char *other) {
    sm_label forwards, backwards;
    sm_snprintf(forwards.text, sizeof forwards.text, "%s%s", one, other);
    sm_snprintf(backwards.text, sizeof backwards.text, "%s%s", other, one);
    return strcasecmp(letters, forwards.text) == 0 || strcasecmp(letters, backwards.text) == 0;
}

static double known_or(double stated, double otherwise) {
    return isnan(stated) ? otherwise : stated;
}

void sm_name_isotope(sm_acquisition *self, const char *name) {
    char letters[32] = {0};
    for (size_t used = 0; *name && used + 1 < sizeof letters; name++)
        if (!strchr(" ^-_", *name))
            letters[used++] = *name;
    for (int i = 0; i < SM_COUNT(isotopes); i++) {
        if (!is_pair(letters, isotopes[i].symbol, isotopes[i].mass) &&
            !is_pair(letters, isotopes[i].element, isotopes[i].mass))
            continue;
        sm_snprintf(self->isotope, sizeof self->isotope, "%s-%s", isotopes[i].symbol,
                    isotopes[i].mass);
        self->half_life = known_or(self->half_life, isotopes[i].half_life);
        self->branching = known_or(self->branching, isotopes[i].branching);
        self->photon_energy = known_or(self->photon_energy, isotopes[i].photon_energy);
        return;
    }
    sm_snprintf(self->isotope, sizeof self->isotope, "%s", letters);
}

double sm_decay_factor(double half_life, sm_time_frame frame) {
    const double rate = log(2) / half_life, span = rate * frame.duration;
    return exp(rate * frame.start) * (span > 0 ? span / -expm1(-span) : 1);
}
