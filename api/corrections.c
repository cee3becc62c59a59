#include "api/corrections.h"

#include "api/projector.h"

#include <string.h>

/* exp(-A mu), with true path lengths whatever scaling the matrix has for emission. */
static float *attenuation_from_map(sm_problem *self) {
    bool is_per_cm = false;
    const float *map = sm_problem_spread(self, "mu-map", false, &is_per_cm);
    if (!map)
        return NULL;
    sm_matrix plain;
    memcpy(&plain, &self->matrix, sizeof plain);
    plain.normalizes_columns = false;
    const sm_scan *scan = plain.scan;
    int64_t count = sm_rows(&plain.shape) * self->slices;
    float *factors = sm_new(self->context, &self->pool, count, float);
    sysmat_projector *projector =
        sm_open_projector(self->context, &plain, self->options, self->slices);
    sm_project(self->context, projector, map, factors);
    sysmat_projector_free(projector);
    if (!sm_ok(self->context))
        return NULL;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++) {
        double lines = scan && scan->shape.is_pet
                           ? sm_lines_summed(scan, sm_bin_of(&scan->shape, (int32_t)i).row)
                           : 1;
        factors[i] = expf((float)(-factors[i] * (is_per_cm ? 0.1 : 1) / lines));
    }
    return factors;
}

bool sm_problem_take_corrections(sm_problem *self) {
    if (sm_given(self->options, "attenuation") && sm_given(self->options, "mu-map"))
        return sm_bad_usage(self->context, "give --attenuation or --mu-map, not both");
    int64_t count = sm_rows(&self->matrix.shape) * self->slices;
    float *normalization = sm_problem_spread(self, "normalization", true, NULL);
    float *attenuation = sm_problem_spread(self, "attenuation", true, NULL);
    int64_t above_one = 0;
    for (int64_t i = 0; attenuation && i < count; i++)
        above_one += attenuation[i] > 1.05f;
    if (above_one > count / 10)
        sm_warn(self->context,
                "many --attenuation values are above 1; it takes the fraction of photons that "
                "survive, which is 1 over a correction factor");
    attenuation = attenuation ? attenuation : attenuation_from_map(self);
    for (int64_t i = 0; normalization && attenuation && i < count; i++)
        normalization[i] *= attenuation[i];
    self->factor = normalization ? normalization : attenuation;
    self->additive = sm_problem_spread(self, "additive", true, NULL);
    return sm_ok(self->context);
}
