#include "recon/problem/corrections.h"

#include "recon/source/inputs.h"
#include "recon/system/mu_map.h"
#include "recon/system/projector.h"
#include "sysmat/geometry/crystal_lines.h"
#include "sysmat/geometry/spect.h"
#include <string.h>

/* exp(-A mu), with true path lengths whatever scaling the matrix has for emission. */
static float *attenuation_from_map(sm_problem *self) {
    /* A camera's map is part of its operator. A projector reads it for itself. */
    if (sm_scan_is_spect(self->matrix.scan)) {
        self->matrix.mu = self->method ? sm_problem_camera_map(self) : NULL;
        return NULL;
    }
    sm_per_length per = SM_PER_OWN_LENGTH;
    const float *map = sm_problem_spread(self, "mu-map", false, &per);
    if (!map)
        return NULL;
    double unit = sm_unit_of_map(self, map, per), thickest = 0;
    sm_matrix plain;
    memcpy(&plain, &self->matrix, sizeof plain);
    plain.normalizes_columns = false;
    plain.factors = (sm_factors){0};
    const sm_scan *scan = plain.scan;
    int64_t count = sm_rows(&plain.shape) * self->slices;
    float *factors = sm_new(self->context, &self->pool, count, float);
    sysmat_projector *projector =
        sm_open_projector(self->context, &plain, self->options, self->slices);
    sm_project(self->context, projector, map, factors);
    sysmat_projector_free(projector);
    if (!sm_ok(self->context))
        return NULL;
#pragma omp parallel for reduction(max : thickest) num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++) {
        double lines = scan && scan->shape.is_pet
                           ? sm_lines_summed(scan, sm_bin_of(&scan->shape, (int32_t)i).row)
                           : 1;
        thickest = fmax(thickest, factors[i] * unit / lines);
        factors[i] = expf((float)(-factors[i] * unit / lines));
    }
    if (thickest > 8.5 && per == SM_PER_OWN_LENGTH && !plain.shape.is_pet)
        sm_warn(self->context,
                "with this --mu-map only %.2g of the photons survive on some lines, which tissue "
                "cannot do; give it per unit of the pixel size",
                exp(-thickest));
    return factors;
}

bool sm_problem_take_efficiencies(sm_problem *self) {
    sm_context *context = self->context;
    const sm_scan *scan = self->matrix.scan;
    if (!scan || !scan->shape.is_pet || self->efficiencies)
        return sm_ok(context);
    sm_array *owned = NULL;
    const sm_array *given = sm_option_input(context, self->options, "efficiencies", false, &owned);
    int count = sm_crystal_count(scan), detectors = scan->cylinder.detectors;
    int period =
        (int)sm_number_or(sm_setting_of(self->options, "gap-every"),
                          self->event_file ? sm_facts_of_events(self->event_file)->gap_period : 0);
    if (given && sm_array_count(given) != count)
        sm_bad_input(context, "%s has %" PRId64 " efficiencies, for %d crystals", given->name,
                     sm_array_count(given), count);
    if ((given || period) && scan->cylinder.is_arc_corrected)
        sm_bad_usage(
            context,
            "arc-corrected bins join no crystals, so efficiencies and gaps go in --normalization");
    if (period && !detectors)
        sm_bad_usage(context,
                     "--gap-every needs a scanner whose crystals are numbered by --detectors");
    float *values =
        sm_new(context, &self->pool, given || period || scan->crystals.count ? count : 0, float);
    for (int i = 0; values && (given || period || scan->crystals.count) && i < count; i++) {
        values[i] = (given ? given->values[i] : 1) *
                    (scan->crystals.count ? scan->crystals.efficiencies[i] : 1);
        if (given && !(values[i] >= 0 && values[i] < 1e15f))
            sm_bad_input(context,
                         "%s: the efficiency of crystal %d (from 0) is negative, or no number",
                         given->name, i);
        values[i] = period && detectors && i % detectors % period == 0 ? 0 : values[i];
        self->efficiencies = values[i] != 1 ? values : self->efficiencies;
    }
    sysmat_array_free(owned);
    return sm_ok(context);
}

/* n, from --normalization and the crystals. */
static float *take_normalization(sm_problem *self) {
    float *given = sm_problem_spread(self, "normalization", true, NULL);
    if (!sm_problem_take_efficiencies(self) || !self->efficiencies)
        return given;
    int64_t rows = sm_rows(&self->matrix.shape);
    float *pairs = sm_new(self->context, &self->pool, rows, float);
    if (pairs)
        sm_pair_values(self->context, self->matrix.scan, self->efficiencies, pairs);
    for (int64_t i = 0; pairs && given && i < rows; i++)
        pairs[i] *= given[i];
    return pairs;
}

bool sm_problem_take_corrections(sm_problem *self) {
    if (sm_given(self->options, "attenuation") && sm_given(self->options, "mu-map"))
        return sm_bad_usage(self->context, "give --attenuation or --mu-map, not both");
    int64_t count = sm_rows(&self->matrix.shape) * self->slices;
    /* A line's factors are the same for all of its time bins. */
    int times = self->matrix.shape.times;
    self->matrix.shape.times = 0;
    float *normalization = take_normalization(self);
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
    float *lines = self->factor = normalization ? normalization : attenuation;
    self->matrix.shape.times = times;
    if (lines && times > 1)
        self->factor = sm_new(self->context, &self->pool, times * count, float);
    for (int k = 0; self->factor && lines && times > 1 && k < times; k++)
        memcpy(self->factor + k * count, lines, (size_t)count * sizeof *lines);
    self->additive = sm_problem_spread(self, "additive", true, NULL);
    if (self->method && self->method->has_weights && sm_given(self->options, "weights"))
        self->weights = sm_problem_spread(self, "weights", true, NULL);
    return sm_ok(self->context);
}
