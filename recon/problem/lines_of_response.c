#include "recon/problem/lines_of_response.h"

#include "io/list_mode/events.h"
#include "recon/geometry/fields.h"
#include "recon/problem/corrections.h"
#include "recon/system/matrices.h"
#include "recon/system/projector.h"
#include "solvers/image/overlap.h"
#include "sysmat/base/hash.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/events.h"

#include "recon/problem/randoms.h"
#include <string.h>

static double sinogram_sum(const float *values, const sm_shape *shape, int sinogram) {
    int64_t count = (int64_t)shape->views * shape->bins;
    double sum = 0;
    for (int64_t i = 0; values && i < count; i++)
        sum += sm_counted(values[sinogram * count + i]);
    return values ? sum : 1;
}

/* A sinogram between two of another number of lines has their level, or theirs times the ratio. */
bool sm_check_merging(const sm_problem *problem) {
    const sm_scan *scan = problem->matrix->scan;
    if (!scan || !scan->shape.is_pet || scan->setup.lengths.merged_views > 0 ||
        problem->matrix->shape.times)
        return sm_ok(problem->context);
    double all = 0, following = 0;
    int cases = 0;
    for (int segment = 0, first = 0; segment < scan->cylinder.segment_count;
         first += scan->cylinder.segments[segment++].sinograms) {
        for (int at = first + 1; at + 1 < first + scan->cylinder.segments[segment].sinograms;
             at++) {
            double lines[3], level[3], counts = 0;
            for (int i = 0; i < 3; i++)
                lines[i] = sm_beam_count(&scan->setup, &scan->tables, at - 1 + i);
            if (lines[0] != lines[2] || lines[0] == lines[1])
                continue;
            for (int i = 0; i < 3; i++) {
                counts += level[i] = sinogram_sum(problem->data, &scan->shape, at - 1 + i);
                level[i] /= sinogram_sum(problem->factor, &scan->shape, at - 1 + i);
            }
            double power = log(2 * level[1] / (level[0] + level[2])) / log(lines[1] / lines[0]);
            bool follows = fabs(power - 1) < 0.4;
            all += counts;
            following += follows ? counts : 0;
            cases += follows;
        }
    }
    return cases < 3 || following < 0.8 * all ||
           sm_bad_input(
               problem->context,
               "each sinogram of the data is the sum of its lines of response, and %s takes "
               "their mean; make it with --merge sum, or give --normalization",
               problem->matrix->name);
}

/* Adds A' f to the sensitivity. */
static void add_sensitivity(sm_problem *self, const sm_matrix *matrix, const float *factor,
                            float *sensitivity) {
    sm_pool scratch = {0};
    float *part = sm_new(self->context, &scratch, sm_columns(&matrix->shape), float);
    sm_projector *projector =
        sm_open_projector(self->context, sm_plain_task(matrix, self->plan->backend, 1), NULL);
    for (int64_t i = sm_backproject(self->context, projector, factor, part)
                         ? sm_columns(&matrix->shape)
                         : 0;
         i-- > 0;)
        sensitivity[i] += part[i];
    sm_close_projector(projector);
    sm_pool_free(&scratch);
}

static void add_model_lines(sm_problem *self, float *sensitivity) {
    sm_pool scratch = {0};
    int64_t rows = sm_rows(&self->matrix->shape);
    if (sm_scan_averages(self->matrix->scan))
        sm_warn(
            self->context,
            "the scanner's bins average several lines of response, so the sensitivity counts each "
            "bin once; for measured events, make the matrix with --merge sum or --span 1");
    float *factor = self->factor ? self->factor : sm_new(self->context, &scratch, rows, float);
    for (int64_t i = 0; factor && !self->factor && i < rows; i++)
        factor[i] = 1;
    add_sensitivity(self, self->matrix, factor, sensitivity);
    sm_pool_free(&scratch);
}

/* The scanner with a bin for each pair of crystals in a ring. Its even bins join crystals; its odd
 * ones do so once it is turned back by half a crystal. */
static sm_matrix *crystal_matrix(sm_problem *self, const sm_lines_of_events *lines, int parity) {
    const sm_scan *scan = self->matrix->scan;
    const sm_cylinder *cylinder = &scan->cylinder;
    int half = scan->shape.bins / 2;
    if (cylinder->is_arc_corrected)
        half = (int)(asin(fmin((half + 0.5) * cylinder->bin_width / cylinder->radius, 1)) *
                     cylinder->detectors / SM_PI);
    sm_geometry geometry = *self->matrix->geometry;
    sm_reset_field(&geometry.views);
    sm_reset_field(&geometry.arc_corrected);
    sm_reset_field(&geometry.bin_width);
    sm_reset_field(&geometry.rays);
    sm_reset_field(&geometry.tof_bins);
    sm_fill(geometry.merge, SM_MERGE_SUM, SM_FROM_OTHERS);
    sm_fill(geometry.mash, 1, SM_FROM_OTHERS);
    sm_fill(geometry.bins, 2 * SM_MIN(half, (cylinder->detectors - 1) / 2) + 1, SM_FROM_OTHERS);
    sm_fill(geometry.ring_radius, lines->radius, SM_FROM_DATA);
    sm_fill(geometry.tilt, remainder(lines->tilt - parity * 180.0 / cylinder->detectors, 360),
            SM_FROM_DATA);
    return sm_derived_matrix(self->context, geometry, (sm_matrix_use){0});
}

static void add_crystal_lines(sm_problem *self, const sm_lines_of_events *lines, int parity,
                              float *sensitivity) {
    sm_pool scratch = {0};
    sm_matrix *matrix = crystal_matrix(self, lines, parity);
    float *factor = matrix ? sm_new(self->context, &scratch, sm_rows(&matrix->shape), float) : NULL;
    for (int32_t row = 0; factor && row < sm_rows(&matrix->shape); row++) {
        sm_bin at = sm_bin_of(&matrix->shape, row);
        if ((at.bin + matrix->shape.bins / 2) % 2 != parity)
            continue;
        sm_beam beam;
        sm_bin_beam(&matrix->scan->setup, &matrix->scan->tables, at.view, at.row, at.bin, 0, &beam);
        float event[SM_EVENT_FIELDS] = {0};
        for (int field = 0; field < 6; field++)
            event[field] = (float)beam.end[field / 3][field % 3];
        int64_t own = sm_place_event(lines, event, NULL);
        factor[row] = own < 0 ? 0 : self->factor ? self->factor[own] : 1;
    }
    if (factor)
        add_sensitivity(self, matrix, factor, sensitivity);
    sysmat_matrix_free(matrix);
    sm_pool_free(&scratch);
}

typedef struct {
    sm_events base, *inner;
    sm_lines_of_events lines;
    const float *efficiencies, *randoms; /* [crystal], or NULL */
    const float *factor;                 /* [row], that divides the additive term; or NULL */
} placed_events;

static bool place(const placed_events *self, float *event) {
    int crystals[2];
    int64_t row =
        sm_place_event(&self->lines, event, self->efficiencies || self->randoms ? crystals : NULL);
    if (row < 0 || (self->efficiencies && self->lines.kind != SM_MODEL_LINES &&
                    self->efficiencies[crystals[0]] * self->efficiencies[crystals[1]] == 0))
        return false;
    if (self->randoms)
        event[SM_EVENT_ADDITIVE] += self->randoms[crystals[0]] * self->randoms[crystals[1]];
    if (self->factor && self->factor[row] > 0)
        event[SM_EVENT_ADDITIVE] /= self->factor[row];
    return !self->factor || self->factor[row] > 0;
}

static int64_t keep_placed(sm_context *context, const placed_events *self, float *table,
                           int64_t count) {
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t i = 0; i < count; i++)
        if (!place(self, table + i * SM_EVENT_FIELDS))
            table[i * SM_EVENT_FIELDS] = NAN;
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++)
        if (!isnan(table[i * SM_EVENT_FIELDS]))
            memmove(table + kept++ * SM_EVENT_FIELDS, table + i * SM_EVENT_FIELDS,
                    SM_EVENT_FIELDS * sizeof(float));
    return kept;
}

static int64_t read_placed(sm_events *base, sm_context *context, int subset, int64_t *cursor,
                           float *table) {
    placed_events *self = (placed_events *)base;
    int64_t count = 0, kept = 0;
    while (kept == 0 &&
           (count = self->inner->read(self->inner, context, subset, cursor, table)) > 0)
        kept = keep_placed(context, self, table, count);
    return kept;
}

/* Reads every event once, on every rank. Returns how many are left out. */
static int64_t survey(sm_problem *self, placed_events *placed) {
    sm_context *context = self->context;
    sm_pool scratch = {0};
    float *table = sm_new(context, &scratch, SM_EVENT_BATCH * SM_EVENT_FIELDS, float);
    const float *map = sm_map_to_check(self);
    sm_line_sample *sample = map ? sm_new(context, &scratch, 1, sm_line_sample) : NULL;
    int64_t cursor = 0, left_out = 0, count = 0, seen = 0;
    while (table && (count = self->plan->events->read(self->plan->events, context, SM_ALL_EVENTS,
                                                      &cursor, table)) > 0) {
        if (!placed->lines.scan)
            placed->lines =
                sm_survey_events(self->matrix->scan, table,
                                 sm_facts_of_events(self->plan->events)->has_crystals ? 0 : count);
        self->events_digest = sm_fingerprint(self->events_digest, table,
                                             (size_t)count * SM_EVENT_FIELDS * sizeof(float));
        int64_t kept = keep_placed(context, placed, table, count);
        left_out += count - kept;
        for (int64_t i = 0; sample && i < kept; i++)
            sm_sample_event(sample, table + i * SM_EVENT_FIELDS, seen++, self->plan->events->count);
    }
    if (sample && sm_ok(context))
        sm_check_overlap(context, &self->matrix->shape, map, sample);
    sm_pool_free(&scratch);
    return left_out;
}

bool sm_settle_lines(sm_problem *self) {
    sm_context *context = self->context;
    placed_events *placed = sm_new(context, &self->pool, 1, placed_events);
    if (!placed)
        return false;
    const sm_lines_of_events *lines = &placed->lines;
    const sm_event_facts *facts = sm_facts_of_events(self->plan->events);
    bool has_delayeds = self->plan->estimates_randoms;
    placed->efficiencies = self->plan->inputs.efficiencies;
    placed->factor = has_delayeds || (facts->has_rates && !facts->is_divided) ? self->factor : NULL;
    int64_t left_out = survey(self, placed), count = self->plan->events->count;
    self->events = self->plan->events;
    if (!sm_ok(context))
        return false;
    if (lines->kind == SM_FREE_LINES && self->sensitivity) {
        sm_note(context, "the events join no crystals of this scanner, and are traced as they are; "
                         "--sensitivity must be over such lines");
        return true;
    }
    if (left_out == count)
        return sm_bad_input(
            context, "none of the events lies on a line of %s; their lengths must be in its unit",
            self->matrix->name);
    if (left_out)
        sm_warn(
            context, "%" PRId64 " of %" PRId64 " events lie %s, and are left out", left_out, count,
            lines->scan->crystals.count ? "on no line between live crystals that meets the image"
                                        : "beyond the scanner's rings, ring differences or bins");
    if (has_delayeds && (placed->randoms = sm_estimate_randoms(context, &self->pool,
                                                               self->plan->events, lines, NULL)))
        sm_note(context,
                "the randoms are estimated from the delayeds; --randoms none leaves them out");
    if (lines->kind == SM_FREE_LINES)
        sm_note(context, "each event is moved to the nearest pair of crystals");
    if (lines->radius != self->matrix->scan->cylinder.radius)
        sm_note(
            context,
            "the events' crystals lie at a radius of %.6g, which is used in place of --ring-radius",
            lines->radius);
    placed->inner = self->plan->events;
    placed->base = (sm_events){count, self->plan->events->flight_sigma, read_placed};
    bool is_by_rows = lines->kind == SM_MODEL_LINES || lines->scan->crystals.count;
    if (left_out || lines->kind != SM_MODEL_LINES)
        self->events = &placed->base;
    float *sensitivity =
        self->sensitivity ? NULL
                          : sm_new(context, &self->pool, sm_columns(&self->matrix->shape), float);
    if (sensitivity && is_by_rows)
        add_model_lines(self, sensitivity);
    for (int parity = 0; sensitivity && !is_by_rows && parity < 2; parity++)
        add_crystal_lines(self, lines, parity, sensitivity);
    self->sensitivity = sensitivity ? sensitivity : self->sensitivity;
    return sm_ok(context);
}
