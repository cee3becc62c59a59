#include "recon/problem/scatter_tails.h"

/* A cell misses the body if its mean correction for attenuation is below this. */
#define MOST_CORRECTION 1.1
/* The tails are too thin if they hold a smaller share of the scatter. */
#define LEAST_COVERAGE 0.01
/* They are too noisy if the scale's standard error is above this, and above this share of it. */
#define MOST_ERROR 0.15
/* A plane's scale takes in its neighbours until its error is below this share. */
#define PLANE_ERROR 0.025

/* The activity beyond an end is at most so many times that in the last plane. */
#define MOST_OUTSIDE 4.0

/* Whether the nearest cell with lines to one side meets the body. */
static bool is_beside_body(const sm_cell_sums *view, int bins, int bin, int side) {
    for (bin += side; bin >= 0 && bin < bins; bin += side)
        if (view[bin].lines.plain > 0)
            return view[bin].lines.corrected > MOST_CORRECTION * view[bin].lines.plain;
    return false;
}

static bool is_in_tails(const sm_scatter_cells *cells, const sm_cell_sums *sums, int64_t cell) {
    const int bin = (int)(cell % cells->bins);
    const sm_cell_sums *view = sums + cell - bin;
    return sums[cell].lines.corrected < MOST_CORRECTION * sums[cell].lines.plain &&
           !is_beside_body(view, cells->bins, bin, -1) &&
           !is_beside_body(view, cells->bins, bin, 1);
}

/* ---- The regions ---- */

/* Over the tails of one pair of rings. */
typedef struct {
    double net, models[SM_BODY_REGIONS];
} region_sums;

/* Least squares, one unknown at a time. A sum's variance is taken to follow its model. */
static void fit_regions(const region_sums *pairs, int count, double *scales) {
    enum { SWEEPS = 100 };
    for (int step = 0; step < SWEEPS * SM_BODY_REGIONS; step++) {
        const int region = step % SM_BODY_REGIONS;
        double slope = 0, curvature = 0;
        for (const region_sums *pair = pairs; pair < pairs + count; pair++) {
            double residual = pair->net, variance = 0;
            for (int other = 0; other < SM_BODY_REGIONS; other++) {
                residual -= scales[other] * pair->models[other];
                variance += pair->models[other];
            }
            if (variance > 0) {
                slope += residual * pair->models[region] / variance;
                curvature += pair->models[region] * pair->models[region] / variance;
            }
        }
        if (curvature > 0)
            scales[region] = fmax(scales[region] + slope / curvature, 0);
    }
}

void sm_weigh_regions(sm_context *context, const sm_scatter_cells *cells, const sm_cell_sums *sums,
                      float *const scatters[SM_BODY_REGIONS], double weights[SM_BODY_REGIONS]) {
    region_sums pairs[SM_MOST_CELL_RINGS * SM_MOST_CELL_RINGS];
    const int count = cells->rings * cells->rings;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int rings = 0; rings < count; rings++) {
        region_sums pair = {0};
        for (int64_t cell = rings * cells->chords; cell < (rings + 1) * cells->chords; cell++) {
            if (!is_in_tails(cells, sums, cell))
                continue;
            pair.net += sums[cell].counts.plain - sums[cell].randoms.plain;
            for (int region = 0; region < SM_BODY_REGIONS; region++)
                pair.models[region] += sums[cell].lines.plain * scatters[region][cell];
        }
        pairs[rings] = pair;
    }
    double scales[SM_BODY_REGIONS] = {1, 1, 1};
    fit_regions(pairs, count, scales);
    const double within = scales[SM_WITHIN_SCANNER];
    for (int region = 0; region < SM_BODY_REGIONS; region++)
        weights[region] = within > 0 ? fmin(scales[region] / within, MOST_OUTSIDE) : 1;
}

/* ---- The scale ---- */

/* Sums over some cells of the tails. */
typedef struct {
    double net;   /* counts less randoms */
    double model; /* the simulated counts */
    double counts, lines;
    double squares;                /* of the residuals */
    double model_squares, product; /* model² / lines, and model net / lines */
} tail_sums;

static void add_cell(tail_sums *self, const sm_cell_sums *cell, double scatter, double scale) {
    const double net = cell->counts.plain - cell->randoms.plain;
    const double model = cell->lines.plain * scatter;
    self->net += net;
    self->model += model;
    self->counts += cell->counts.plain;
    self->lines += cell->lines.plain;
    self->squares += (net - scale * model) * (net - scale * model);
    self->model_squares += model * scatter;
    self->product += net * scatter;
}

static void add_sums(tail_sums *self, const tail_sums *other, double weight) {
    self->net += weight * other->net;
    self->model += weight * other->model;
    self->counts += weight * other->counts;
    self->lines += weight * other->lines;
    self->squares += weight * weight * other->squares;
    self->model_squares += weight * other->model_squares;
    self->product += weight * other->product;
}

typedef struct {
    const sm_scatter_cells *cells;
    const sm_cell_sums *sums;
    const float *scatter;
    bool *is_tail;     /* [cell] */
    tail_sums *chords; /* [view][bin]: over all pairs of rings */
    bool *is_stray;    /* likewise */
    double peak;       /* of the scatter */
    double one_count;  /* the least that a cell of the tails holds, whatever the data's unit */
} tails;

static void find_tails(sm_context *context, tails *self) {
    const sm_scatter_cells *cells = self->cells;
    double one_count = INFINITY, peak = 0;
#pragma omp parallel for reduction(min                                                             \
                                   : one_count) reduction(max                                      \
                                                          : peak) num_threads(sm_threads(context))
    for (int64_t chord = 0; chord < cells->chords; chord++) {
        for (int64_t cell = chord; cell < cells->count; cell += cells->chords) {
            peak = sm_most(peak, self->scatter[cell]);
            self->is_tail[cell] = is_in_tails(cells, self->sums, cell);
            if (!self->is_tail[cell])
                continue;
            add_cell(&self->chords[chord], &self->sums[cell], self->scatter[cell], 0);
            if (self->sums[cell].counts.plain > 0)
                one_count = sm_least(one_count, self->sums[cell].counts.plain);
        }
    }
    self->one_count = isfinite(one_count) ? one_count : 0;
    self->peak = peak;
}

/* Activity outside the mu-map puts trues into the tails. So lines are left out that hold clearly
 * more than the scatter does anywhere. Returns the scale of the others. */
static double leave_out_strays(const tails *self, double *stray_share) {
    enum { ROUNDS = 6 };
    double scale = 0;
    for (int round = 0; round < ROUNDS; round++) {
        tail_sums kept = {0};
        double stray = 0;
        for (int64_t chord = 0; chord < self->cells->chords; chord++) {
            const tail_sums *sums = &self->chords[chord];
            const double most = 1.25 * fmax(scale, 1) * self->peak * sums->lines;
            self->is_stray[chord] =
                round > 0 && sums->net > most + 4 * sqrt(fabs(sums->counts) * self->one_count);
            if (self->is_stray[chord])
                stray += sums->net;
            else
                add_sums(&kept, sums, 1);
        }
        scale = kept.model > 0 ? fmax(kept.net / kept.model, 0) : 0;
        *stray_share = stray > 0 ? stray / (stray + fmax(kept.net, 0)) : 0;
    }
    return scale;
}

/* Overwrites each plane's sums. Returns the simulated counts of all cells, in the tails or not. */
static double sum_planes(sm_context *context, const tails *self, double scale, tail_sums *planes) {
    const sm_scatter_cells *cells = self->cells;
    double models[SM_MOST_TAIL_PLANES], all = 0;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(context))
    for (int plane = 0; plane < 2 * cells->rings - 1; plane++) {
        tail_sums sums = {0};
        double model = 0;
        const int last = SM_MIN(plane, cells->rings - 1);
        for (int ring = plane - last; ring <= last; ring++) {
            const int64_t first = (ring * cells->rings + plane - ring) * cells->chords;
            for (int64_t cell = first; cell < first + cells->chords; cell++) {
                model += self->sums[cell].lines.plain * self->scatter[cell];
                if (self->is_tail[cell] && !self->is_stray[cell - first])
                    add_cell(&sums, &self->sums[cell], self->scatter[cell], scale);
            }
        }
        planes[plane] = sums;
        models[plane] = model;
    }
    for (int plane = 0; plane < 2 * cells->rings - 1; plane++)
        all += models[plane];
    return all;
}

/* Over a Gaussian window of planes, as narrow as the noise allows. */
static double scale_of_plane(const tail_sums *planes, int count, int plane, double overall) {
    for (int width = 1; width <= count; width++) {
        tail_sums near = {0};
        for (int other = 0; other < count; other++) {
            const double widths = (double)(other - plane) / width;
            add_sums(&near, &planes[other], exp(-widths * widths / 2));
        }
        if (near.model > 0 && sqrt(near.squares) < PLANE_ERROR * near.net)
            return near.net / near.model;
    }
    return overall;
}

/* Fits net = a model + b lines, and gives the second term's share. */
static double flat_share(const tail_sums *all) {
    const double determinant = all->model_squares * all->lines - all->model * all->model;
    if (!(determinant > 1e-3 * all->model * all->model && all->net > 0))
        return 0;
    const double level = (all->model_squares * all->net - all->model * all->product) / determinant;
    return level * all->lines / all->net;
}

static void judge(sm_context *context, const tails *self, sm_tail_fit *fit) {
    const int count = 2 * self->cells->rings - 1;
    const double scale = leave_out_strays(self, &fit->stray);
    tail_sums planes[SM_MOST_TAIL_PLANES], all = {0};
    const double all_scatter = sum_planes(context, self, scale, planes);
    for (int plane = 0; plane < count; plane++)
        add_sums(&all, &planes[plane], 1);
    if (all_scatter == 0) {
        fit->verdict = SM_TAILS_TOO_NOISY;
        return;
    }
    fit->coverage = all.model / all_scatter;
    if (fit->coverage < LEAST_COVERAGE)
        return;
    fit->error = sqrt(all.squares) / all.model;
    if (fit->error > MOST_ERROR * fmax(scale, 1)) {
        fit->verdict = SM_TAILS_TOO_NOISY;
        return;
    }
    fit->verdict = SM_TAILS_FITTED;
    fit->scale = scale;
    fit->flat = flat_share(&all);
    for (int plane = 0; plane < count; plane++)
        fit->scales[plane] = scale_of_plane(planes, count, plane, scale);
}

sm_tail_fit sm_fit_tails(sm_context *context, const sm_scatter_cells *cells,
                         const sm_cell_sums *sums, const float *scatter) {
    sm_tail_fit fit = {.scale = 1, .verdict = SM_TAILS_TOO_THIN};
    for (int plane = 0; plane < SM_MOST_TAIL_PLANES; plane++)
        fit.scales[plane] = 1;
    sm_pool scratch = {0};
    tails self = {.cells = cells,
                  .sums = sums,
                  .scatter = scatter,
                  .is_tail = sm_new(context, &scratch, cells->count, bool),
                  .chords = sm_new(context, &scratch, cells->chords, tail_sums),
                  .is_stray = sm_new(context, &scratch, cells->chords, bool)};
    if (self.is_tail && self.chords && self.is_stray) {
        find_tails(context, &self);
        judge(context, &self, &fit);
    }
    sm_pool_free(&scratch);
    return fit;
}

double sm_tail_scale(const sm_tail_fit *fit, const sm_scatter_cells *cells, const double *z) {
    const int last = 2 * cells->rings - 2;
    const double plane = sm_clamp((z[0] + z[1]) / cells->ring_pitch + cells->rings - 1, 0, last);
    const int lower = (int)plane, upper = SM_MIN(lower + 1, last);
    return fit->scales[lower] + (plane - lower) * (fit->scales[upper] - fit->scales[lower]);
}
