#include "recon/evidence/moments.h"

#include "sysmat/model/beam.h"

#include <math.h>

typedef struct {
    double mass, middle;
} view_moments;

/* A value that is no number counts as its neighbour does. */
static view_moments moments_of(const sm_array *frames, const sm_beam_layout *layout, double roll,
                               int64_t view) {
    const int64_t rows = frames->shape[1], bins = frames->shape[2];
    double mass = 0, moment = 0, rise = 0;
    for (int64_t row = 0; row < rows; row++) {
        const float *line = frames->values + (view * rows + row) * bins;
        double value = 0;
        for (int64_t bin = 0; bin < bins; bin++) {
            value = isfinite(line[bin]) ? line[bin] : value;
            mass += value;
            moment += value * (double)bin;
            rise += value * ((double)row - layout->center_row) * layout->row_aspect;
        }
    }
    return (view_moments){mass, (moment - tan(roll * SM_PI / 180) * rise) / mass};
}

sm_moments sm_find_moments(const sm_array *frames, const sm_beam_layout *layout, double roll,
                           double noise) {
    const double views = (double)frames->shape[0], bins = (double)frames->shape[2];
    double normal[3][3] = {{0}}, right[3] = {0}, masses = 0, mass_squares = 0, middle_squares = 0;
    for (int64_t view = 0; view < frames->shape[0]; view++) {
        view_moments own = moments_of(frames, layout, roll, view);
        if (!(own.mass > 0))
            return (sm_moments){.center = NAN};
        double angle = layout->angles[view] * SM_PI / 180, terms[] = {1, cos(angle), sin(angle)};
        masses += own.mass;
        mass_squares += own.mass * own.mass;
        middle_squares += own.middle * own.middle;
        for (int i = 0; i < 3; i++) {
            right[i] += terms[i] * own.middle;
            for (int k = 0; k < 3; k++)
                normal[i][k] += terms[i] * terms[k];
        }
    }
    double mass = masses / views;
    double of_noise = 2 * noise * noise * (double)frames->shape[1] * bins / (mass * mass);
    sm_moments found = {.sum_spread =
                            sqrt(fmax(mass_squares / views / (mass * mass) - 1 - of_noise, 0)),
                        .center = NAN};
    double whole = sm_determinant(normal[0], normal[1], normal[2]);
    if (!(whole > 0.004 * pow(views, 3)))
        return found;
    const double curve[] = {sm_determinant(right, normal[1], normal[2]) / whole,
                            sm_determinant(normal[0], right, normal[2]) / whole,
                            sm_determinant(normal[0], normal[1], right) / whole};
    double misfit = (middle_squares - sm_dot(curve, right)) / views;
    found.wobble = sqrt(fmax(misfit - of_noise * bins * bins / 12, 0));
    if (curve[0] > 0 && curve[0] < bins - 1)
        found.center = curve[0];
    return found;
}
