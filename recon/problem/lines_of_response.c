#include "recon/problem/lines_of_response.h"

#include "io/list_mode/events.h"
#include "recon/problem/corrections.h"
#include "recon/problem/event_scatter.h"
#include "recon/problem/randoms.h"
#include "recon/problem/sensitivity.h"
#include "solvers/image/overlap.h"
#include "sysmat/base/hash.h"
#include "sysmat/base/tuning.h"
#include "sysmat/geometry/events.h"
#include "sysmat/model/models.h"

#include <string.h>

/* In a fixed number of pieces, so that the threads change nothing. */
static double sinogram_sum(const sm_problem *problem, const float *values, int sinogram) {
    enum { PIECES = 128 };
    if (!values)
        return 1;
    const sm_shape *shape = &problem->matrix->scan->shape;
    const int64_t count = (int64_t)shape->views * shape->bins;
    double pieces[PIECES], total = 0;
#pragma omp parallel for num_threads(sm_threads(problem->context)) if (count > SM_PARALLEL_LENGTH)
    for (int piece = 0; piece < PIECES; piece++) {
        double sum = 0;
        for (int64_t i = count * piece / PIECES; i < count * (piece + 1) / PIECES; i++)
            sum += sm_counted(values[sinogram * count + i]);
        pieces[piece] = sum;
    }
    for (int piece = 0; piece < PIECES; piece++)
        total += pieces[piece];
    return total;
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
                counts += level[i] = sinogram_sum(problem, problem->data, at - 1 + i);
                level[i] /= sinogram_sum(problem, problem->factor, at - 1 + i);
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

typedef struct {
    sm_events base, *inner;
    sm_lines_of_events lines;
    const float *efficiencies, *randoms; /* [crystal], or NULL */
    const float *factor;                 /* [row], that divides the additive term; or NULL */
    const sm_event_scatter *scatter;     /* or NULL */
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
    if (self->scatter)
        event[SM_EVENT_ADDITIVE] += sm_scatter_of_event(self->scatter, event, row);
    return !self->factor || self->factor[row] > 0;
}

/* Places the events, and returns how many are kept, which it moves to the table's front. */
static int64_t place_piece(const placed_events *self, float *table, int64_t count) {
    int64_t kept = 0;
    for (int64_t i = 0; i < count; i++)
        if (place(self, table + i * SM_EVENT_FIELDS))
            memmove(table + kept++ * SM_EVENT_FIELDS, table + i * SM_EVENT_FIELDS,
                    SM_EVENT_FIELDS * sizeof(float));
    return kept;
}

static int64_t keep_placed(sm_context *context, const placed_events *self, float *table,
                           int64_t count) {
    enum { PIECES = 256 };
    int64_t kept[PIECES], total = 0;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int piece = 0; piece < PIECES; piece++) {
        int64_t first = count * piece / PIECES, end = count * (piece + 1) / PIECES;
        kept[piece] = place_piece(self, table + first * SM_EVENT_FIELDS, end - first);
    }
    for (int piece = 0; piece < PIECES; piece++) {
        int64_t first = count * piece / PIECES;
        if (total < first)
            memmove(table + total * SM_EVENT_FIELDS, table + first * SM_EVENT_FIELDS,
                    (size_t)kept[piece] * SM_EVENT_FIELDS * sizeof(float));
        total += kept[piece];
    }
    return total;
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

static bool are_left_free(const sm_problem *self, const sm_lines_of_events *lines) {
    return lines->kind == SM_FREE_LINES && self->plan->inputs.of[SM_SENSITIVITY];
}

/* With no lines or randoms yet. */
static placed_events begin_placing(const sm_plan *plan, const float *factor) {
    const sm_event_facts *facts = sm_facts_of_events(plan->events);
    const bool has_counts = plan->estimates_randoms || (facts->has_rates && !facts->is_divided);
    return (placed_events){.base = {plan->events->count, plan->events->flight_sigma, read_placed},
                           .inner = plan->events,
                           .efficiencies = plan->inputs.efficiencies,
                           .factor = has_counts ? factor : NULL};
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
                sm_survey_events(context, self->matrix->scan, table,
                                 sm_facts_of_events(self->plan->events)->has_crystals ? 0 : count);
        if (self->plan->checkpoint_path || self->plan->resume_path)
            self->events_digest = sm_fingerprint(self->events_digest, table,
                                                 (size_t)count * SM_EVENT_FIELDS * sizeof(float));
        int64_t kept = are_left_free(self, &placed->lines)
                           ? count
                           : keep_placed(context, placed, table, count);
        left_out += count - kept;
        for (int64_t i = 0; sample && i < kept; i++)
            sm_sample_event(sample, table + i * SM_EVENT_FIELDS, seen++, self->plan->events->count);
    }
    if (sample && sm_ok(context))
        sm_check_overlap(context, &self->matrix->shape, map, sample);
    sm_pool_free(&scratch);
    return left_out;
}

bool sm_settle_lines(sm_problem *self, sm_event_lines *out) {
    sm_context *context = self->context;
    placed_events placed = begin_placing(self->plan, self->factor);
    const sm_lines_of_events *lines = &placed.lines;
    const int64_t left_out = survey(self, &placed), count = self->plan->events->count;
    if (!sm_ok(context))
        return false;
    out->lines = *lines;
    out->factor = self->factor;
    out->left_out = left_out;
    out->digest = self->events_digest;
    if (are_left_free(self, lines) && self->plan->simulates_scatter)
        return sm_bad_usage(context, "the events join no crystals of this scanner, and --scatter "
                                     "auto needs to move them there; leave --sensitivity out");
    if (are_left_free(self, lines)) {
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
    if (self->plan->estimates_randoms)
        sm_note(context,
                "the randoms are estimated from the delayeds; --randoms none leaves them out");
    if (lines->kind == SM_FREE_LINES)
        sm_note(context, "each event is moved to the nearest pair of crystals");
    if (lines->radius != self->matrix->scan->cylinder.radius)
        sm_note(
            context,
            "the events' crystals lie at a radius of %.6g, which is used in place of --ring-radius",
            lines->radius);
    if (lines->kind != SM_MODEL_LINES && lines->scan->cylinder.is_arc_corrected &&
        lines->scan->setup.counts.model == SM_DISTANCE)
        return sm_bad_usage(context, "these events join crystals, whose beams are not as wide as "
                                     "arc-corrected bins; leave out --arc-corrected or --model");
    if (!self->sensitivity)
        out->sensitivity = sm_compute_sensitivity(self, lines);
    if (self->plan->simulates_scatter && sm_ok(context))
        out->scatter = sm_set_up_event_scatter(self, lines);
    return sm_ok(context);
}

bool sm_place_events(sm_problem *self, const sm_event_lines *settled) {
    const sm_plan *plan = self->plan;
    self->events = plan->events;
    if (are_left_free(self, &settled->lines))
        return true;
    placed_events *placed = sm_new(self->context, &self->pool, 1, placed_events);
    if (!placed)
        return false;
    *placed = begin_placing(plan, settled->factor);
    placed->lines = settled->lines;
    if (plan->estimates_randoms)
        placed->randoms =
            sm_estimate_randoms(self->context, &self->pool, plan->events, &placed->lines, NULL);
    if (settled->scatter)
        placed->scatter = sm_estimate_event_scatter(self, settled->scatter, !placed->factor);
    if (placed->scatter || settled->left_out > 0 || placed->lines.kind != SM_MODEL_LINES)
        self->events = &placed->base;
    return sm_ok(self->context);
}
