#include "recon/problem/scatter_estimate.h"

#include "recon/options/settings.h"
#include "recon/problem/scatter_tails.h"
#include "recon/system/matrices.h"
#include "recon/system/projector.h"
#include "sysmat/cpu/kernels.h"

/* Each round goes on from the last one's image, with so many iterations of MLEM. */
enum { ROUNDS = 3, ITERATIONS = 10 };
/* Multiple scatter and outside activity make the scale 1 to 2. One beyond these draws a warning. */
#define LEAST_SCALE 0.5
#define MOST_SCALE 2.5
/* No body scatters a larger share of its counts. */
#define MOST_FRACTION 0.8
/* These shares of the tails draw a warning; see sm_tail_fit. */
#define MOST_STRAY 0.2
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
    double net;       /* all counts, less the randoms */
    double scattered; /* the estimate's counts */
    sm_tail_fit fit;
    bool is_capped;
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
            self->net += sums->counts.plain - sums->randoms.plain;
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
static double read_cells(const estimation *self, const sm_scatter_table *table, float *scatter) {
    const sm_scatter_cells *cells = &self->estimator->cells;
    double counts[SM_MOST_CELL_RINGS * SM_MOST_CELL_RINGS], all = 0;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(self->context))
    for (int rings = 0; rings < cells->rings * cells->rings; rings++) {
        const int64_t first = rings * cells->chords;
        double z[2], sum = 0;
        sm_cell_heights(cells, first, z);
        for (int64_t cell = first; cell < first + cells->chords; cell++) {
            if (self->sums[cell].lines.plain > 0)
                scatter[cell] = sm_scatter_on_line(table, cells->places[cell - first], z, 0);
            sum += self->sums[cell].lines.plain * scatter[cell];
        }
        counts[rings] = sum;
    }
    for (int rings = 0; rings < cells->rings * cells->rings; rings++)
        all += counts[rings];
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

static void multiply_scales(sm_tail_fit *fit, double factor) {
    for (int plane = 0; plane < SM_MOST_TAIL_PLANES; plane++)
        fit->scales[plane] *= factor;
}

static void fit_table(estimation *self, const sm_scatter_table *table) {
    const double simulated = read_cells(self, table, self->scatter), net = fmax(self->net, 0);
    self->fit = sm_fit_tails(self->context, &self->estimator->cells, self->sums, self->scatter);
    /* The image holds the counts that the last estimate left. With no tails to go by, its scatter
     * is scaled as the image will be once trues and scatter share the counts. */
    const double trues = net - self->scattered;
    if (self->fit.verdict != SM_TAILS_FITTED && trues + simulated > 0)
        multiply_scales(&self->fit, net / (trues + simulated));
    const double expected = simulated * self->fit.scale;
    self->is_capped = self->fit.verdict == SM_TAILS_FITTED && expected > MOST_FRACTION * net;
    if (self->is_capped)
        multiply_scales(&self->fit, MOST_FRACTION * net / expected);
    scale_table(self, table);
    self->scattered = read_cells(self, table, self->scatter);
}

static void tell(const estimation *self, const char *label) {
    sm_context *context = self->context;
    const sm_tail_fit *fit = &self->fit;
    if (!(self->net > 0)) {
        sm_warn(context, "%sthere are no more counts than randoms, so the scatter is taken as 0",
                label);
        return;
    }
    const double percent = 100 * self->scattered / self->net;
    if (fit->verdict == SM_TAILS_FITTED)
        sm_note(context, "%sscatter fraction %.1f%%; the tails scale the simulation by %.2f", label,
                percent, fit->scale);
    else
        sm_note(context, "%sscatter fraction %.1f%%, as simulated", label, percent);

    const char *unscaled = "so the estimate is of single scatter alone, and may be too low";
    if (fit->verdict == SM_TAILS_TOO_THIN)
        sm_warn(context,
                "%sthe scatter's tails are too thin to fit: only %.1f%% of it is on lines that "
                "miss the mu-map, %s",
                label, 100 * fit->coverage, unscaled);
    else if (fit->verdict == SM_TAILS_TOO_NOISY)
        sm_warn(context, "%sthe scatter's tails hold too few counts to fit, %s", label, unscaled);
    else if (self->is_capped)
        sm_warn(context,
                "%sthe tails ask for more scatter than the counts can hold, so it is cut to %.0f%% "
                "of them, and the image is not quantitative; check that the randoms are given, and "
                "that the mu-map covers the body",
                label, 100 * MOST_FRACTION);
    else if (fit->scale > MOST_SCALE)
        sm_warn(context,
                "%sthe tails hold %.1f times the simulated scatter, where 1 to 2 is usual; check "
                "that the randoms are given, and the energy window and the mu-map",
                label, fit->scale);
    else if (fit->scale < LEAST_SCALE)
        sm_warn(context,
                "%sthe tails hold only %.2f times the simulated scatter, where 1 to 2 is usual; "
                "check that neither the data nor the additive term allow for scatter already, and "
                "the energy window",
                label, fit->scale);
    else if (fit->flat > MOST_FLAT)
        sm_warn(context,
                "%sthe tails are flatter than scatter is, so the estimate is likely to be too "
                "high; check that the randoms are given, and are in the data's counts",
                label);
    if (fit->stray > MOST_STRAY)
        sm_warn(context,
                "%s%.0f%% of the counts on lines that miss the mu-map are too many to be scatter, "
                "and were not fitted; there is activity outside the map, or the map is misplaced",
                label, 100 * fit->stray);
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
        if (weighs)
            sm_weigh_regions(context, &estimator->cells, self->sums, self->of_regions,
                             self->weights);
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
    estimation state = {.context = context, .estimator = self, .sums = request.sums};
    if (open_coarse_scanner(&state, &scratch))
        run_rounds(&state, out);
    if (sm_ok(context))
        tell(&state, request.label);
    sm_close_projector(state.projector);
    sysmat_matrix_free(state.matrix);
    sm_pool_free(&scratch);
    return sm_ok(context);
}
