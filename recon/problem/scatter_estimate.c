#include "recon/problem/scatter_estimate.h"

#include "recon/options/settings.h"
#include "recon/problem/scatter_tails.h"
#include "recon/system/matrices.h"
#include "recon/system/projector.h"
#include "sysmat/cpu/kernels.h"

/* Each round goes on from the last one's image, with so many iterations of MLEM. */
enum { ROUNDS = 3, ITERATIONS = 10 };
/* The scale that physics suggests is taken to be right to this share. The tails may raise it by at
 * most this factor. */
#define PHYSICAL_ERROR 0.15
#define MOST_EXCESS 2.0
/* The tails' relative error, for each share of their counts that is taken for trues. */
#define STRAY_ERROR 1.5
/* The outer regions' weights need about so many times the counts that the scale does. */
#define OUTSIDE_DOUBT 10
/* Less than this times the single scatter draws a warning. */
#define LEAST_SCALE 0.5
/* Tails that have less of a say in the scale than these draw a note, and if noise is the cause,
 * a warning. */
#define NOTED_SAY 0.9
#define LEAST_SAY 0.6
/* No body scatters a larger share of its counts. */
#define MOST_FRACTION 0.8
/* These shares of the tails draw a warning; see sm_tail_fit. */
#define MOST_STRAY 0.06
#define MOST_FLAT 0.5

sm_scatter_estimator *sm_new_scatter_estimator(sm_context *context, sm_pool *pool,
                                               const sm_scan *scan, sm_scattering_body body,
                                               sm_energy_window window, sm_setting isa) {
    const sm_kernels *kernels = sm_choose_kernels(context, isa);
    sm_scatter_estimator *self = sm_new(context, pool, 1, sm_scatter_estimator);
    sm_scatter_detectors *detectors = sm_new_scatter_detectors(context, pool, scan);
    if (!kernels || !self || !detectors ||
        !sm_lay_scatter_cells(context, pool, detectors, &self->cells))
        return NULL;
    self->isa = isa;
    for (body.region = 0; body.region < SM_BODY_REGIONS; body.region++)
        self->simulations[body.region] =
            sm_new_scatter_simulation(context, pool, detectors, body, window, kernels->compton);
    sm_coarsen(context, pool, body.shape, body.values, 1, self->cells.bin_width, &self->map);
    return sm_ok(context) ? self : NULL;
}

/* ---- The coarse image's grid ---- */

/* How far the body reaches along x or y. */
static double reach_of(const sm_coarse_volume *mu, double least) {
    double reach = 0;
    for (int64_t i = 0; i < sm_coarse_voxels(mu); i++)
        if (mu->values[i] > least)
            reach = fmax(reach, fmaxf(fabsf(mu->centroids[i][0]), fabsf(mu->centroids[i][1])));
    return reach;
}

/* The body's shadow along the axis, and a voxel more. */
static void mark_support(const sm_coarse_volume *mu, double least, const sm_shape *shape,
                         float *support) {
    const int width = shape->image[0];
    for (int64_t i = 0; i < sm_coarse_voxels(mu); i++) {
        if (mu->values[i] <= least)
            continue;
        for (int corner = 0; corner < 4; corner++) {
            const double x = mu->centroids[i][0] / shape->pixel[0] + (corner & 1) - 0.5;
            const double y = mu->centroids[i][1] / shape->pixel[1] + (corner >> 1) - 0.5;
            support[sm_cell(-y, width) * width + sm_cell(x, width)] = 1;
        }
    }
    for (int64_t i = sm_plane(shape); i < sm_columns(shape); i++)
        support[i] = support[i - sm_plane(shape)];
}

/* ---- The rounds ---- */

typedef struct {
    sm_context *context;
    sm_scatter_estimator *estimator;
    const sm_cell_sums *sums;
    sm_matrix *matrix; /* from the coarse image to the cells */
    sm_projector *projector;
    float *image, *sensitivity, *back;  /* [voxel] */
    float *rows;                        /* [row of the coarse matrix] */
    float *scatter;                     /* [cell], on one line */
    float *of_regions[SM_BODY_REGIONS]; /* likewise */
    double weights[SM_BODY_REGIONS];
    bool *is_stray;        /* [view][bin] */
    double counts;         /* of all cells */
    sm_cell_sum net;       /* those less the randoms */
    sm_cell_sum scattered; /* the estimate's counts */
    sm_tail_fit fit;
    double scale; /* the estimate, over the single scatter of the trues that it leaves */
    double say;   /* the weight of the tails in that, from 0 to 1 */
    bool is_capped, is_noisy;
} estimation;

static bool open_coarse_scanner(estimation *self, sm_pool *pool) {
    sm_context *context = self->context;
    const sm_scatter_estimator *estimator = self->estimator;
    const double reach = reach_of(&estimator->map, sm_least_matter(estimator->simulations[0]));
    const sm_geometry geometry = sm_geometry_of_cells(context, pool, &estimator->cells, reach);
    if (sm_ok(context))
        self->matrix = sm_derived_matrix(context, geometry, (sm_matrix_use){.isa = estimator->isa});
    if (!self->matrix)
        return false;
    sm_backend_settings backend = sm_backend_settings_of(NULL);
    sm_fill(backend.kind, SM_CPU_BACKEND, SM_FROM_OTHERS);
    backend.isa = estimator->isa;
    self->projector = sm_open_projector(context, sm_plain_task(self->matrix, backend, 1), NULL);
    const sm_shape *shape = &self->matrix->shape;
    self->image = sm_new(context, pool, sm_columns(shape), float);
    self->sensitivity = sm_new(context, pool, sm_columns(shape), float);
    self->back = sm_new(context, pool, sm_columns(shape), float);
    self->rows = sm_new(context, pool, sm_rows(shape), float);
    self->scatter = sm_new(context, pool, estimator->cells.count, float);
    self->is_stray = sm_new(context, pool, estimator->cells.chords, bool);
    for (int region = 0; region < SM_BODY_REGIONS; region++)
        self->of_regions[region] = sm_new(context, pool, estimator->cells.count, float);
    return sm_ok(context);
}

/* The coarse matrix orders its sinograms by segment. */
static float *row_of_cell(const estimation *self, int64_t cell) {
    const int64_t chords = self->estimator->cells.chords;
    return self->rows + self->matrix->scan->cylinder.sinogram_of[cell / chords] * chords +
           cell % chords;
}

/* Even over the body, and 0 outside, where it would take up the scatter of the tails. */
static void start_image(estimation *self) {
    const sm_scatter_estimator *estimator = self->estimator;
    const sm_shape *shape = &self->matrix->shape;
    double counts = 0, weight = 0;
    for (int64_t first = 0; first < estimator->cells.count; first += estimator->cells.chords) {
        float *rows = row_of_cell(self, first);
        for (int64_t i = 0; i < estimator->cells.chords; i++) {
            const sm_cell_sums *sums = &self->sums[first + i];
            rows[i] = (float)sums->lines.plain;
            self->counts += sums->counts.plain;
            self->net.plain += sums->counts.plain - sums->randoms.plain;
            self->net.corrected += sums->counts.corrected - sums->randoms.corrected;
            counts += sm_most(sums->counts.corrected, 0);
        }
    }
    sm_backproject(self->context, self->projector, self->rows, self->sensitivity);
    mark_support(&estimator->map, sm_least_matter(estimator->simulations[0]), shape, self->image);
    for (int64_t i = 0; i < sm_columns(shape); i++)
        weight += self->image[i] * self->sensitivity[i];
    for (int64_t i = 0; i < sm_columns(shape); i++)
        self->image[i] *= weight > 0 ? (float)(counts / weight) : 0;
}

/* MLEM on counts that were corrected for attenuation line by line. A mean correction for a whole
 * cell would be wrong at the body's edge. */
static void iterate(estimation *self) {
    const sm_scatter_estimator *estimator = self->estimator;
    sm_project(self->context, self->projector, self->image, self->rows);
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int64_t first = 0; first < estimator->cells.count; first += estimator->cells.chords) {
        float *rows = row_of_cell(self, first);
        for (int64_t i = 0; i < estimator->cells.chords; i++) {
            const sm_cell_sums *sums = &self->sums[first + i];
            const double expected = sums->lines.plain * rows[i] + sums->randoms.corrected +
                                    sums->lines.corrected * self->scatter[first + i];
            const bool counts = rows[i] > 0 && expected > 0 && sums->counts.corrected > 0;
            rows[i] =
                counts
                    ? (float)(sums->lines.plain * sm_least(sums->counts.corrected / expected, 1e6))
                    : 0;
        }
    }
    sm_backproject(self->context, self->projector, self->rows, self->back);
    for (int64_t i = 0; i < sm_columns(&self->matrix->shape); i++)
        self->image[i] *= self->sensitivity[i] > 0 ? self->back[i] / self->sensitivity[i] : 0;
}

/* Overwrites `scatter`, and returns the counts of all cells. */
static sm_cell_sum read_cells(const estimation *self, const sm_scatter_table *table,
                              float *scatter) {
    const sm_scatter_cells *cells = &self->estimator->cells;
    sm_cell_sum counts[SM_MOST_CELL_RINGS * SM_MOST_CELL_RINGS], all = {0};
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(self->context))
    for (int rings = 0; rings < cells->rings * cells->rings; rings++) {
        const int64_t first = rings * cells->chords;
        double z[2];
        sm_cell_sum sum = {0};
        sm_cell_heights(cells, first, z);
        for (int64_t cell = first; cell < first + cells->chords; cell++) {
            if (self->sums[cell].lines.plain > 0)
                scatter[cell] = sm_scatter_on_line(table, cells->places[cell - first], z, 0);
            sum.plain += self->sums[cell].lines.plain * scatter[cell];
            sum.corrected += self->sums[cell].lines.corrected * scatter[cell];
        }
        counts[rings] = sum;
    }
    for (int rings = 0; rings < cells->rings * cells->rings; rings++) {
        all.plain += counts[rings].plain;
        all.corrected += counts[rings].corrected;
    }
    return all;
}

static void scale_table(const estimation *self, const sm_scatter_table *table) {
    const sm_scatter_detectors *detectors = table->detectors;
    const int64_t times = SM_MAX(table->times.count, 1), rings = detectors->rings;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int64_t entry = 0; entry < detectors->pairs * rings * rings; entry++) {
        const double z[] = {sm_scatter_ring_z(detectors, (int)(entry / rings % rings)),
                            sm_scatter_ring_z(detectors, (int)(entry % rings))};
        const float scale = (float)sm_tail_scale(&self->fit, &self->estimator->cells, z);
        for (int64_t time = 0; time < times; time++)
            table->values[entry * times + time] *= scale;
    }
}

/* ---- The scale ---- */

/* The coarse image holds more than the trues: the scatter that the last round missed, and with few
 * counts much of the rest too. So the factor for its simulation is not yet the scale, which is for
 * an image of the trues alone. All three sums are corrected for attenuation. */
typedef struct {
    double net, image, simulated;
} count_balance;

static double factor_for_scale(count_balance sums, double scale) {
    return scale * sums.net / (sums.image + scale * sums.simulated);
}

static double scale_for_factor(count_balance sums, double factor) {
    return factor * sums.image / (sums.net - factor * sums.simulated);
}

/* If k photons scatter once for each that does not, then about k^n / n! scatter n times. */
static double physical_scale(const estimation *self, count_balance sums, double simulated) {
    const double trues = self->net.plain - self->scattered.plain;
    const double corrected = self->net.corrected - self->scattered.corrected;
    if (!(trues > 0 && corrected > 0))
        return 1;
    const double k = sm_clamp(simulated * corrected / (sums.image * trues), 0.01, 1.5);
    return expm1(k) / k;
}

/* The mean of the tails' factor and that of physics, each weighted by its precision. */
static double choose_factor(estimation *self, sm_cell_sum simulated) {
    const sm_tail_fit *fit = &self->fit;
    count_balance sums = {.net = self->net.corrected, .simulated = simulated.corrected};
    for (int64_t i = 0; i < sm_columns(&self->matrix->shape); i++)
        sums.image += (double)self->image[i] * self->sensitivity[i];
    self->scale = self->say = 0;
    self->is_capped = self->is_noisy = false;
    if (!(self->net.plain > 0 && sums.net > 0 && sums.image > 0 && simulated.plain > 0))
        return 0;
    const double physical = physical_scale(self, sums, simulated.plain);
    const double usual = factor_for_scale(sums, physical);
    if (!fit->is_too_thin) {
        /* Tails that happen to be low are no more precise for it. */
        const double noise = fit->error * fit->error + fmax(usual - fit->scale, 0) * fit->one_count;
        const double doubt = PHYSICAL_ERROR * usual * PHYSICAL_ERROR * usual;
        /* A map that misses activity gives the simulated tails a wrong shape too. */
        const double misfit = STRAY_ERROR * fit->stray * fit->scale;
        self->say = doubt / (doubt + noise + misfit * misfit);
        self->is_noisy = doubt / (doubt + noise) < LEAST_SAY;
    }
    const double asked = usual + self->say * (fit->scale - usual);
    const double most = fmin(factor_for_scale(sums, MOST_EXCESS * physical),
                             MOST_FRACTION * self->net.plain / simulated.plain);
    self->is_capped = asked > most || fit->scale - 3 * fit->error > most;
    self->scale = scale_for_factor(sums, fmin(asked, most));
    return fmin(asked, most);
}

static void fit_table(estimation *self, const sm_scatter_table *table) {
    const sm_cell_sum simulated = read_cells(self, table, self->scatter);
    sm_tail_fit *fit = &self->fit;
    *fit = sm_fit_tails(self->context, &self->estimator->cells, self->sums, self->scatter,
                        self->is_stray);
    const double factor = choose_factor(self, simulated);
    for (int plane = 0; plane < SM_MOST_TAIL_PLANES; plane++)
        fit->scales[plane] = fit->scale > 0 ? factor * fit->scales[plane] / fit->scale : factor;
    scale_table(self, table);
    self->scattered = read_cells(self, table, self->scatter);
}

/* ---- What it says ---- */

static void warn_of_fit(const estimation *self, const char *label) {
    sm_context *context = self->context;
    const sm_tail_fit *fit = &self->fit;
    if (fit->is_too_thin)
        sm_warn(context,
                "%sthe scatter's tails are too thin to fit: only %.1f%% of it is on lines that "
                "miss the body, so its scale is the usual one for such a body",
                label, 100 * fit->coverage);
    else if (self->is_noisy && !self->is_capped)
        sm_warn(context,
                "%sthe scatter's tails hold too few counts to fit, so its scale leans on the usual "
                "one for such a body",
                label);
    else if (self->is_capped)
        sm_warn(context,
                "%sthe tails ask for more scatter than the counts can hold, so the scale is cut to "
                "%.2f, and the image is not quantitative; check that the randoms are given, and "
                "the energy window and the mu-map",
                label, self->scale);
    else if (self->scale < LEAST_SCALE)
        sm_warn(context,
                "%sthe tails hold only %.2f times the simulated scatter, where 1 to 2 is usual; "
                "check that neither the data nor the additive term allow for scatter already, and "
                "the energy window",
                label, self->scale);
    else if (fit->flat > MOST_FLAT)
        sm_warn(context,
                "%sthe tails are flatter than scatter is, so the estimate is likely to be too "
                "high; check that the randoms are given, and are in the data's counts",
                label);
    if (fit->stray > MOST_STRAY)
        sm_warn(context,
                "%s%.0f%% of the counts on lines that miss the mu-map are too many to be scatter, "
                "and were not fitted; there is activity outside the map, or the map is misplaced "
                "(see --mu-offset)",
                label, 100 * fit->stray);
}

static void tell(const estimation *self, const char *label, double fraction) {
    sm_context *context = self->context;
    if (isnan(fraction)) {
        sm_warn(context, "%sthere are %s, so the scatter is taken as 0", label,
                self->counts == 0 ? "no counts" : "no more counts than randoms");
        return;
    }
    if (self->say >= NOTED_SAY)
        sm_note(context, "%sscatter fraction %.1f%%; the tails scale the simulation by %.2f", label,
                100 * fraction, self->scale);
    else
        sm_note(context,
                "%sscatter fraction %.1f%%; the simulation is scaled by %.2f, which rests %.0f%% "
                "on the tails and %.0f%% on the usual share of multiple scatter",
                label, 100 * fraction, self->scale, 100 * self->say, 100 * (1 - self->say));
    warn_of_fit(self, label);
}

/* ---- The whole estimate ---- */

/* The tails tell less of the activity beyond the ends than of the scale. Where they tell nothing,
 * it is taken to be half way between none and that of the last plane. */
static void temper_weights(estimation *self) {
    const double trust = self->say / (self->say + OUTSIDE_DOUBT * (1 - self->say));
    for (int region = 0; region < SM_BODY_REGIONS; region++)
        if (region != SM_WITHIN_SCANNER)
            self->weights[region] = trust * self->weights[region] + (1 - trust) * 0.5;
}

/* Overwrites the table with the sum over the regions, after it `weighs` them anew or not. */
static bool simulate(estimation *self, const sm_scatter_table *table, bool weighs) {
    sm_context *context = self->context;
    const sm_scatter_estimator *estimator = self->estimator;
    sm_pool scratch = {0};
    sm_scatter_table parts[SM_BODY_REGIONS];
    for (int region = 0; region < SM_BODY_REGIONS; region++) {
        parts[region] = sm_new_scatter_table(context, &scratch, table->detectors, table->times);
        const bool is_needed = weighs || self->weights[region] > 0;
        if (is_needed &&
            sm_simulate_scatter(context, estimator->simulations[region], &self->matrix->shape,
                                self->image, &parts[region]) &&
            weighs)
            read_cells(self, &parts[region], self->of_regions[region]);
    }
    if (sm_ok(context)) {
        if (weighs) {
            sm_weigh_regions(context, &estimator->cells, self->sums, self->is_stray,
                             self->of_regions, self->weights);
            temper_weights(self);
        }
#pragma omp parallel for num_threads(sm_threads(context))
        for (int64_t i = 0; i < sm_scatter_table_length(table); i++) {
            double sum = 0;
            for (int region = 0; region < SM_BODY_REGIONS; region++)
                sum += self->weights[region] * parts[region].values[i];
            table->values[i] = (float)sum;
        }
    }
    sm_pool_free(&scratch);
    return sm_ok(context);
}

static void run_rounds(estimation *self, const sm_scatter_estimate *out) {
    start_image(self);
    for (int round = 0; round < ROUNDS; round++) {
        for (int iteration = 0; iteration < ITERATIONS; iteration++)
            iterate(self);
        if (!simulate(self, &out->measured, true))
            return;
        fit_table(self, &out->measured);
    }
    if (out->wanted.times.count > 0 && simulate(self, &out->wanted, false))
        scale_table(self, &out->wanted);
}

bool sm_estimate_scatter(sm_context *context, sm_pool *pool, sm_scatter_estimator *self,
                         sm_scatter_request request, sm_scatter_estimate *out) {
    out->measured = sm_new_scatter_table(context, pool, self->cells.detectors, request.measured);
    out->wanted = out->measured;
    if (request.wanted.count > 0)
        out->wanted = sm_new_scatter_table(context, pool, self->cells.detectors, request.wanted);
    sm_pool scratch = {0};
    estimation state = {.context = context, .estimator = self, .sums = request.sums, .say = 1};
    if (open_coarse_scanner(&state, &scratch))
        run_rounds(&state, out);
    out->fraction = state.net.plain > 0 ? state.scattered.plain / state.net.plain : NAN;
    if (sm_ok(context))
        tell(&state, request.label, out->fraction);
    sm_close_projector(state.projector);
    sysmat_matrix_free(state.matrix);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
