#include "recon/system/mu_map.h"

#include "sysmat/geometry/spect.h"

/* Tissue attenuates 511 keV by 0.003 to 0.02 per mm, so this value parts the two units. */
#define PER_MM_BELOW 0.028

/* The value that the bulk of the attenuation has: the mean, weighted by the values themselves. */
static double typical_value(const float *map, int64_t count) {
    double sum = 0, squares = 0;
    for (int64_t i = 0; i < count; i++) {
        sum += fmaxf(map[i], 0);
        squares += (double)fmaxf(map[i], 0) * map[i];
    }
    return sum > 0 ? squares / sum : 0;
}

double sm_unit_of_map(sm_problem *self, const float *map, sm_per_length per) {
    const sm_scan *scan = self->matrix.scan;
    double value = typical_value(map, sm_columns(&self->matrix.shape) * self->slices);
    bool is_per_cm = per == SM_PER_CM || (per == SM_PER_EITHER && value > PER_MM_BELOW);
    if (per == SM_PER_EITHER)
        sm_note(self->context,
                "--mu-map came to Interfile with no unit; by its values it is per %s",
                is_per_cm ? "cm" : "mm");
    bool is_in_mm = per != SM_PER_OWN_LENGTH ||
                    (scan && scan->shape.is_pet && scan->setup.lengths.ring_pitch >= 1) ||
                    (sm_scan_is_spect(scan) && scan->shape.pixel[0] >= 1);
    double per_mm = is_per_cm ? value / 10 : value;
    if (is_in_mm && value > 0 && (per_mm > 2 * PER_MM_BELOW || per_mm < 0.0018))
        sm_warn(self->context,
                "--mu-map is taken as per %s, but its values, about %.3g, are not those of tissue, "
                "which is near %s; scale it",
                is_per_cm ? "cm" : "mm", value, is_per_cm ? "0.096" : "0.0096");
    return is_per_cm ? 0.1 : 1;
}

const float *sm_problem_camera_map(sm_problem *self) {
    sm_per_length per = SM_PER_OWN_LENGTH;
    float *map = sm_problem_spread(self, "mu-map", false, &per);
    if (!map)
        return NULL;
    float unit = (float)sm_unit_of_map(self, map, per);
    for (int64_t i = 0; i < sm_columns(&self->matrix.shape); i++)
        map[i] = fmaxf(map[i] * unit, 0);
    sm_check_orbit(self->context, self->matrix.scan, map, "--mu-map");
    return map;
}
