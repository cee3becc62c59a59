#include "recon/prepare/flat_frames.h"

#include <math.h>

/* Shares of the open beam. Flats from before and after a scan may differ by less than the first. */
#define MOST_FLAT_CHANGE 0.25
#define MOST_LIGHT_IN_DARK 0.02

/* The median of the flats that have at least a quarter of the brightest one's beam. */
static double usual_flat(const sm_frame_levels *flats, double dark) {
    double brightest = dark, usual = INFINITY;
    for (int64_t i = 0; i < flats->count; i++)
        brightest = fmax(brightest, flats->means[i]);
    double least_lit = dark + (brightest - dark) / 4;
    for (int64_t i = 0; i < flats->count; i++) {
        int64_t lit = 0, no_brighter = 0;
        for (int64_t k = 0; k < flats->count; k++) {
            lit += flats->means[k] >= least_lit;
            no_brighter += flats->means[k] >= least_lit && flats->means[k] <= flats->means[i];
        }
        if (2 * no_brighter > lit)
            usual = fmin(usual, flats->means[i]);
    }
    return usual;
}

void sm_find_spoiled_frames(const sm_frame_levels *flats, const sm_frame_levels *darks) {
    double dark = darks->count > 0 ? INFINITY : 0;
    for (int64_t i = 0; i < darks->count; i++)
        dark = fmin(dark, darks->means[i]);
    double flat = usual_flat(flats, dark), beam = flat - dark;
    bool has_beam = beam > 0 && isfinite(beam);
    for (int64_t i = 0; i < flats->count; i++)
        flats->is_spoiled[i] = has_beam && fabs(flats->means[i] - flat) > MOST_FLAT_CHANGE * beam;
    for (int64_t i = 0; i < darks->count; i++)
        darks->is_spoiled[i] = has_beam && darks->means[i] - dark > MOST_LIGHT_IN_DARK * beam;
}
