#include "recon/problem/scatter_tails.h"

#include <string.h>

/* A cell misses the body if its mean correction for attenuation is below this. */
#define MOST_CORRECTION 1.1
/* The tails are too thin if they hold a smaller share of the scatter. */
#define LEAST_COVERAGE 0.01
/* A plane's scale takes in its neighbours until its error is below this share. */
#define PLANE_ERROR 0.025

/* Lines hold trues if their counts are beyond this many times their scatter, plus this share of the
 * scatter on a mean line through the body, plus so many standard deviations. */
#define STRAY_FACTOR 1.25
#define STRAY_FLOOR 0.15
#define STRAY_DEVIATIONS 4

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
                      const bool *is_stray, float *const scatters[SM_BODY_REGIONS],
                      double weights[SM_BODY_REGIONS]) {
    region_sums pairs[SM_MOST_CELL_RINGS * SM_MOST_CELL_RINGS];
    const int count = cells->rings * cells->rings;
#pragma omp parallel for num_threads(sm_threads(context))
    for (int rings = 0; rings < count; rings++) {
        region_sums pair = {0};
        for (int64_t cell = rings * cells->chords; cell < (rings + 1) * cells->chords; cell++) {
            if (is_stray[cell - rings * cells->chords] || !is_in_tails(cells, sums, cell))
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

/* Fits net = a model + b lines, and gives b. */
static double flat_level(const tail_sums *all) {
    const double determinant = all->model_squares * all->lines - all->model * all->model;
    if (!(determinant > 1e-3 * all->model * all->model))
        return 0;
    return (all->model_squares * all->net - all->model * all->product) / determinant;
}

static double scale_of(const tail_sums *sums) {
    return sums->model > 0 ? fmax(sums->net / sums->model, 0) : 0;
}

/* One view and bin, over all pairs of rings. */
typedef struct {
    tail_sums tails;               /* its squares are about its own scale */
    double body_model, body_lines; /* of its cells that are not in the tails */
    double least_count;            /* above 0, of any cell */
} chord_sums;

typedef struct {
    const sm_scatter_cells *cells;
    const sm_cell_sums *sums;
    const float *scatter;
    bool *is_tail;      /* [cell] */
    chord_sums *chords; /* [view][bin] */
    bool *is_stray;     /* likewise */
    double in_body;     /* the scatter on a mean line through the body */
    double one_count;   /* the least that a cell holds, whatever the data's unit */
} tails;

static chord_sums sum_chord(const tails *self, int64_t chord) {
    const sm_scatter_cells *cells = self->cells;
    chord_sums out = {.least_count = INFINITY};
    tail_sums unscaled = {0};
    for (int64_t cell = chord; cell < cells->count; cell += cells->chords) {
        const sm_cell_sums *sums = &self->sums[cell];
        if (sums->counts.plain > 0)
            out.least_count = sm_least(out.least_count, sums->counts.plain);
        self->is_tail[cell] = is_in_tails(cells, self->sums, cell);
        if (self->is_tail[cell]) {
            add_cell(&unscaled, sums, self->scatter[cell], 0);
        } else {
            out.body_model += sums->lines.plain * self->scatter[cell];
            out.body_lines += sums->lines.plain;
        }
    }
    const double scale = scale_of(&unscaled);
    for (int64_t cell = chord; cell < cells->count; cell += cells->chords)
        if (self->is_tail[cell])
            add_cell(&out.tails, &self->sums[cell], self->scatter[cell], scale);
    return out;
}

static void find_tails(sm_context *context, tails *self) {
#pragma omp parallel for num_threads(sm_threads(context))
    for (int64_t chord = 0; chord < self->cells->chords; chord++)
        self->chords[chord] = sum_chord(self, chord);
    double least = INFINITY, model = 0, lines = 0;
    for (int64_t chord = 0; chord < self->cells->chords; chord++) {
        least = fmin(least, self->chords[chord].least_count);
        model += self->chords[chord].body_model;
        lines += self->chords[chord].body_lines;
    }
    self->one_count = isfinite(least) ? least : 0;
    self->in_body = lines > 0 ? model / lines : 0;
}

/* ---- The emission's own support ---- */

/* Over the views within `reach`. Beyond half a turn they come again, with their bins reversed. */
static tail_sums sum_near_views(const tails *self, int64_t chord, int reach) {
    const int views = self->cells->views, bins = self->cells->bins;
    const int view = (int)(chord / bins), bin = (int)(chord % bins);
    tail_sums near = {0};
    for (int other = view - reach; other <= view + reach; other++) {
        const int at = other < 0 || other >= views ? bins - 1 - bin : bin;
        add_sums(&near, &self->chords[(other + views) % views * bins + at].tails, 1);
    }
    return near;
}

/* Whether a chord has clearly more counts than the `kept` tails lead one to expect, by itself or,
 * as few counts need, with its neighbours. A flat excess is of randoms, and no sign of activity. */
static bool holds_trues(const tails *self, int64_t chord, const tail_sums *kept) {
    static const int reaches[] = {0, 2, 5};
    const double scale = scale_of(kept);
    const double level = STRAY_FLOOR * scale * self->in_body + fmax(flat_level(kept), 0);
    const double variance_of_count =
        fmax(self->one_count, kept->counts > 0 ? kept->squares / kept->counts : 0);
    if (self->chords[chord].tails.lines == 0)
        return false;
    for (int i = 0; i < SM_COUNT(reaches); i++) {
        const tail_sums near = sum_near_views(self, chord, reaches[i]);
        const double most = STRAY_FACTOR * scale * near.model + level * near.lines;
        if (near.net > most + STRAY_DEVIATIONS * sqrt(fabs(near.counts) * variance_of_count))
            return true;
    }
    return false;
}

static tail_sums sum_chords(const tails *self, bool are_stray) {
    tail_sums all = {0};
    for (int64_t chord = 0; chord < self->cells->chords; chord++)
        if (self->is_stray[chord] == are_stray)
            add_sums(&all, &self->chords[chord].tails, 1);
    return all;
}

/* A misplaced or truncated mu-map leaves trues on lines that miss it. Those lines are left out,
 * with a margin of one bin. That lowers the scale, which shows up fainter ones. Returns the scale.
 */
static double leave_out_strays(const tails *self, double *stray_share) {
    enum { MOST_ROUNDS = 8 };
    const int bins = self->cells->bins;
    memset(self->is_stray, 0, (size_t)self->cells->chords * sizeof(bool));
    tail_sums kept = sum_chords(self, false);
    for (int round = 0; round < MOST_ROUNDS; round++) {
        for (int64_t chord = 0; chord < self->cells->chords; chord++) {
            if (!holds_trues(self, chord, &kept))
                continue;
            self->is_stray[chord] = true;
            if (chord % bins > 0)
                self->is_stray[chord - 1] = true;
            if (chord % bins < bins - 1)
                self->is_stray[chord + 1] = true;
        }
        const double before = kept.lines;
        kept = sum_chords(self, false);
        if (kept.lines == before)
            break;
    }
    const tail_sums stray = sum_chords(self, true);
    const double trues = stray.net - scale_of(&kept) * stray.model;
    *stray_share = trues > 0 ? trues / (stray.net + fmax(kept.net, 0)) : 0;
    return scale_of(&kept);
}

/* ---- The planes ---- */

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

static void judge(sm_context *context, const tails *self, sm_tail_fit *fit) {
    const int count = 2 * self->cells->rings - 1;
    const double scale = leave_out_strays(self, &fit->stray);
    tail_sums planes[SM_MOST_TAIL_PLANES], all = {0};
    const double all_scatter = sum_planes(context, self, scale, planes);
    for (int plane = 0; plane < count; plane++)
        add_sums(&all, &planes[plane], 1);
    fit->coverage = all_scatter > 0 ? all.model / all_scatter : 0;
    if (fit->coverage < LEAST_COVERAGE)
        return;
    fit->is_too_thin = false;
    fit->scale = scale;
    fit->error = sqrt(all.squares) / all.model;
    fit->one_count = self->one_count / all.model;
    fit->flat = all.net > 0 ? flat_level(&all) * all.lines / all.net : 0;
    for (int plane = 0; plane < count; plane++)
        fit->scales[plane] = scale_of_plane(planes, count, plane, scale);
}

sm_tail_fit sm_fit_tails(sm_context *context, const sm_scatter_cells *cells,
                         const sm_cell_sums *sums, const float *scatter, bool *is_stray) {
    sm_tail_fit fit = {.is_too_thin = true};
    sm_pool scratch = {0};
    tails self = {.cells = cells,
                  .sums = sums,
                  .scatter = scatter,
                  .is_tail = sm_new(context, &scratch, cells->count, bool),
                  .chords = sm_new(context, &scratch, cells->chords, chord_sums),
                  .is_stray = is_stray};
    if (self.is_tail && self.chords) {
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
