#include "recon/problem/event_scatter.h"

#include "io/list_mode/events.h"
#include "recon/plan/plan_scatter.h"
#include "recon/problem/scatter.h"
#include "sysmat/base/tuning.h"

struct sm_event_scatter_setup {
    sm_scatter_estimator *estimator;
    sm_lines_of_events lines;
    const float *factor; /* [row] */
    sm_row_weights weights;
    const sm_cell_sums *tallies; /* of the lines, with no counts yet */
};

struct sm_event_scatter {
    const sm_event_scatter_setup *setup;
    sm_scatter_table table;
};

static float efficiency_of(const sm_event_scatter_setup *self, int64_t row) {
    return self->weights.of_row ? self->weights.of_row[row] : 1;
}

/* ---- The lines that events can lie on: those of the sensitivity ---- */

/* How many pairs of a ring's crystals fall on each chord of a cylinder. */
static const float *count_crystal_pairs(sm_context *context, sm_pool *pool,
                                        const sm_lines_of_events *lines) {
    const sm_scan *scan = lines->scan;
    const int crystals = scan->cylinder.detectors;
    const int64_t chords = (int64_t)scan->shape.views * scan->shape.bins;
    int *counts = sm_new(context, pool, chords, int);
    float *pairs = sm_new(context, pool, chords, float);
    if (!counts || !pairs)
        return NULL;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int first = 0; first < crystals; first++) {
        for (int second = first + 1; second < crystals; second++) {
            sm_chord chord = {0};
            for (int end = 0; end < 2; end++) {
                const double degrees = lines->tilt + (end ? second : first) * 360.0 / crystals;
                chord.end[end][0] = lines->radius * sin(degrees * SM_PI / 180);
                chord.end[end][1] = lines->radius * cos(degrees * SM_PI / 180);
            }
            const int32_t found = sm_place_chord(lines, &chord).chord;
            if (found >= 0) {
#pragma omp atomic
                counts[found]++;
            }
        }
    }
    for (int64_t chord = 0; chord < chords; chord++)
        pairs[chord] = (float)counts[chord];
    return pairs;
}

static sm_row_weights lines_of_rows(sm_context *context, sm_pool *pool,
                                    const sm_lines_of_events *lines, const float *efficiency) {
    const sm_scan *scan = lines->scan;
    if (lines->kind == SM_MODEL_LINES || scan->crystals.count)
        return (sm_row_weights){.of_row = efficiency,
                                .of_sinogram = sm_lines_of_sinograms(context, pool, scan)};
    float *ring_pairs = sm_new(context, pool, scan->shape.rows, float);
    for (int sinogram = 0; ring_pairs && sinogram < scan->shape.rows; sinogram++)
        ring_pairs[sinogram] = (float)sm_beam_count(&scan->setup, &scan->tables, sinogram);
    return (sm_row_weights){.of_row = efficiency,
                            .of_chord = count_crystal_pairs(context, pool, lines),
                            .of_sinogram = ring_pairs};
}

const sm_event_scatter_setup *sm_set_up_event_scatter(sm_problem *problem,
                                                      const sm_lines_of_events *lines) {
    sm_context *context = problem->context;
    sm_event_scatter_setup *self = sm_new(context, &problem->pool, 1, sm_event_scatter_setup);
    sm_scatter_estimator *estimator = sm_scatter_estimator_of(problem, &problem->pool, 0);
    if (!self || !estimator)
        return NULL;
    *self = (sm_event_scatter_setup){
        .estimator = estimator,
        .lines = *lines,
        .factor = problem->factor,
        .weights = lines_of_rows(context, &problem->pool, lines, problem->efficiency)};
    self->tallies = sm_tally_rows(
        context, &problem->pool, &estimator->cells,
        (sm_measured_rows){.factor = self->factor, .lines = self->weights, .times = 1});
    return self->tallies ? self : NULL;
}

/* ---- Events into cells ---- */

typedef struct {
    int32_t tally; /* -1 if it is left out */
    float weight, correction;
    float randoms; /* r / n, from its additive term */
    float flight;
} placed_event;

typedef struct {
    sm_context *context;
    const sm_event_scatter_setup *setup;
    const sm_scatter_cells *cells;
    sm_events *events;
    float *table;
    placed_event *placed;
    sm_cell_sums *tallies;
    double longest_flight;
    bool is_divided;
} tallying;

static placed_event place_event(const tallying *self, float *event) {
    const int64_t row = sm_place_event(&self->setup->lines, event, NULL);
    if (row < 0 || !(self->setup->factor[row] > 0))
        return (placed_event){.tally = -1};
    const float efficiency = efficiency_of(self->setup, row);
    const float correction = sm_attenuation_correction(self->setup->factor[row], efficiency);
    return (placed_event){.tally = (int32_t)sm_tally_of_row(self->cells, row),
                          .weight = event[SM_EVENT_WEIGHT],
                          .correction = correction,
                          .randoms = event[SM_EVENT_ADDITIVE] /
                                     (self->is_divided ? correction : efficiency),
                          .flight = fabsf(event[SM_EVENT_FLIGHT])};
}

/* Reads and places the next batch, and returns its count. */
static int64_t next_batch(tallying *self, int which, int64_t *cursor) {
    const int64_t count =
        self->events->read(self->events, self->context, which, cursor, self->table);
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int64_t i = 0; i < count; i++)
        self->placed[i] = place_event(self, self->table + i * SM_EVENT_FIELDS);
    return count;
}

/* Until spread_randoms, a tally's plain randoms are the sum of its events' r / n. */
static void tally_prompts(tallying *self) {
    int64_t cursor = 0, count;
    while ((count = next_batch(self, SM_ALL_EVENTS, &cursor)) > 0) {
        for (const placed_event *at = self->placed; at < self->placed + count; at++) {
            if (at->tally < 0)
                continue;
            sm_cell_sums *tally = &self->tallies[at->tally];
            tally->counts.plain += at->weight;
            tally->counts.corrected += at->weight * at->correction;
            tally->randoms.plain += at->weight * at->randoms;
            self->longest_flight = sm_most(self->longest_flight, at->flight);
        }
    }
}

/* Only the lines that have an event tell of their randoms. The others take the mean of their cell's
 * events, or if it has none, that of all events as far from the axis. With time of flight, the
 * randoms are per unit of length, over the times that the events span. */
static void spread_randoms(const tallying *self) {
    const int bins = self->cells->bins;
    const double span = self->events->flight_sigma > 0 ? 2 * self->longest_flight : 1;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int bin = 0; bin < bins; bin++) {
        sm_cell_sums *end = self->tallies + 2 * self->cells->count;
        double randoms = 0, counts = 0;
        for (const sm_cell_sums *tally = self->tallies + bin; tally < end; tally += bins) {
            randoms += tally->randoms.plain;
            counts += tally->counts.plain;
        }
        for (sm_cell_sums *tally = self->tallies + bin; randoms != 0 && tally < end;
             tally += bins) {
            const double mean = tally->counts.plain > 0 ? tally->randoms.plain / tally->counts.plain
                                                        : randoms / counts;
            tally->randoms = (sm_cell_sum){.plain = span * mean * tally->lines.plain,
                                           .corrected = span * mean * tally->lines.corrected};
        }
    }
}

static void tally_delayeds(tallying *self) {
    int64_t cursor = 0, count;
    while ((count = next_batch(self, SM_ALL_DELAYEDS, &cursor)) > 0) {
        for (const placed_event *at = self->placed; at < self->placed + count; at++) {
            if (at->tally < 0)
                continue;
            self->tallies[at->tally].randoms.plain += 1;
            self->tallies[at->tally].randoms.corrected += at->correction;
        }
    }
}

/* ---- The estimate ---- */

static sm_time_bins times_along_lines(const sm_events *events, double radius) {
    if (!(events->flight_sigma > 0))
        return (sm_time_bins){0};
    /* The bins have a width, which takes up some of the blur. */
    const double width = 2 * radius / (SM_EVENT_SCATTER_TIMES - 1), sigma = events->flight_sigma;
    return (sm_time_bins){.count = SM_EVENT_SCATTER_TIMES,
                          .width = width,
                          .sigma = sqrt(fmax(sigma * sigma - width * width / 4, 0))};
}

static void estimate_from_tallies(sm_problem *problem, const sm_cell_sums *sums,
                                  sm_event_scatter *self) {
    sm_scatter_estimator *estimator = self->setup->estimator;
    const sm_label label = sm_scatter_label(problem, 0);
    const sm_scatter_request request = {
        .sums = sums,
        .wanted = times_along_lines(problem->plan->events, estimator->cells.detectors->radius),
        .label = label.text};
    sm_array *saved = sm_new_saved_scatter(problem);
    sm_scatter_estimate estimate = {0};
    if (sm_estimate_scatter(problem->context, &problem->pool, estimator, request, &estimate) &&
        saved)
        sm_add_scatter(problem->context, &estimate.measured, self->setup->weights, saved->values);
    self->table = estimate.wanted;
    problem->scatter_fractions = sm_new(problem->context, &problem->pool, 1, double);
    if (problem->scatter_fractions)
        problem->scatter_fractions[0] = estimate.fraction;
    sm_save_scatter(problem, saved);
}

const sm_event_scatter *sm_estimate_event_scatter(sm_problem *problem,
                                                  const sm_event_scatter_setup *setup,
                                                  bool is_divided) {
    sm_context *context = problem->context;
    const sm_scatter_cells *cells = &setup->estimator->cells;
    sm_event_scatter *self = sm_new(context, &problem->pool, 1, sm_event_scatter);
    sm_pool scratch = {0};
    tallying job = {.context = context,
                    .setup = setup,
                    .cells = cells,
                    .events = problem->plan->events,
                    .table = sm_new(context, &scratch, SM_EVENT_BATCH * SM_EVENT_FIELDS, float),
                    .placed = sm_new(context, &scratch, SM_EVENT_BATCH, placed_event),
                    .tallies = sm_new(context, &scratch, 2 * cells->count, sm_cell_sums),
                    .is_divided = is_divided};
    if (self && job.table && job.placed && job.tallies) {
        self->setup = setup;
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t i = 0; i < 2 * cells->count; i++)
            job.tallies[i] = setup->tallies[i];
        tally_prompts(&job);
        spread_randoms(&job);
        if (problem->plan->estimates_randoms)
            tally_delayeds(&job);
        sm_fold_tallies(context, cells, job.tallies);
        estimate_from_tallies(problem, job.tallies, self);
    }
    sm_pool_free(&scratch);
    return sm_ok(context) ? self : NULL;
}

/* An event's time counts towards its second end, and a table's towards the row's first. */
static double time_bin_of(const sm_scatter_table *table, const float *event, int64_t row) {
    const sm_scan *scan = table->detectors->scan;
    const sm_chord *chord =
        &scan->tables.chords[row % ((int64_t)scan->shape.views * scan->shape.bins)];
    double sense = 0;
    for (int axis = 0; axis < 2; axis++)
        sense += (event[3 + axis] - event[axis]) * (chord->end[0][axis] - chord->end[1][axis]);
    return copysign(1, sense) * event[SM_EVENT_FLIGHT] / table->times.width +
           (table->times.count - 1) / 2.0;
}

float sm_scatter_of_event(const sm_event_scatter *self, const float *event, int64_t row) {
    if (!(self->setup->factor[row] > 0))
        return 0;
    const sm_scatter_table *table = &self->table;
    const float correction =
        sm_attenuation_correction(self->setup->factor[row], efficiency_of(self->setup, row));
    if (table->times.count == 0)
        return correction * sm_scatter_on_row(table, row, 0);
    return correction * sm_scatter_on_row(table, row, time_bin_of(table, event, row)) /
           (float)table->times.width;
}
