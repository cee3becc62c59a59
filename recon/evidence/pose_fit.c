/* Two things are measured twice in a scan: a ray, from the opposite side; and a plane through two
 * sources, in which the integral of g(a) / cos(a) over the fan is the same from both (Lesaint and
 * others, 2017). Gauss and Newton's method makes each kind agree. */
#include "recon/evidence/pose_fit.h"

#include "sysmat/model/portable.h"

#include <math.h>

enum { MOST_VIEWS = 48, MOST_LINES = 48, BANDS = 6, MOST_STEPS = 12, LEAST_ROWS = 6 };
#define RADIANS (SM_PI / 180)
/* Degrees between the two sources of a plane. */
#define PAIR_ANGLE 100

/* The roll in radians; and in bins, the shifts of the axis across the detector and of the central
 * row along the axis. Beam hardening spoils sums, so they are of g + BEND g^2. */
enum { ROLL, ACROSS, UP, BEND, UNKNOWNS };

/* Two views, and how far an angle lies from the first towards the second. */
typedef struct {
    int views[2];
    double share; /* NaN if the scan has no such angle */
} blend;

/* The normal equations of a band of lines in one view, whose errors go together. */
typedef struct {
    double matrix[UNKNOWNS][UNKNOWNS], slope[UNKNOWNS];
} equations;

typedef struct fit fit;
struct fit {
    sm_context *context;
    const sm_array *frames;
    const sm_beam_layout *layout;
    int views, lines; /* that are compared */
    int view[MOST_VIEWS];
    int partner[MOST_VIEWS]; /* planes: the other source's view */
    blend *opposites;        /* rays: [compared view][bin] */
    /* Writes a line's differences, each NaN if it is not measured, and returns how many. */
    int (*compare)(const fit *self, int index, double up, const double *unknowns, float *out);
    double nudges[UNKNOWNS]; /* for derivatives: wide, to hold little noise; 0 if not fitted */
};

enum { MOST_DIFFERENCES = 256 };

/* A place on the detector, turned about the axis' point in the central row. */
typedef struct {
    double row, bin;
} place;

static place place_of(const sm_beam_layout *layout, double sine, double cosine, double across,
                      double up) {
    return (place){layout->center_row + (up * cosine - across * sine) / layout->row_aspect,
                   layout->center + across * cosine + up * sine};
}

static bool is_in_rows(const fit *self, place at) {
    return at.row >= 0.5 && at.row <= (double)self->frames->shape[1] - 1.5;
}

static bool is_inside(const fit *self, place at) {
    return is_in_rows(self, at) && at.bin >= 0.5 && at.bin <= (double)self->frames->shape[2] - 1.5;
}

static double value_at(const fit *self, int view, place at) {
    return sm_frame_value_at(self->frames, view, at.row, at.bin);
}

static int compare_rays(const fit *self, int index, double up, const double *unknowns, float *out) {
    const int bins = (int)self->frames->shape[2], count = SM_MIN(bins, MOST_DIFFERENCES);
    const double sine = sin(unknowns[ROLL]), cosine = cos(unknowns[ROLL]);
    for (int i = 0; i < count; i++) {
        const int bin = i * bins / count;
        const blend far = self->opposites[index * bins + bin];
        const double across = bin - self->layout->center;
        const place own = place_of(self->layout, sine, cosine, unknowns[ACROSS] + across, up);
        const place other = place_of(self->layout, sine, cosine, unknowns[ACROSS] - across, up);
        out[i] = NAN;
        if (!isnan(far.share) && is_inside(self, own) && is_inside(self, other))
            out[i] = (float)(value_at(self, self->view[index], own) -
                             (1 - far.share) * value_at(self, far.views[0], other) -
                             far.share * value_at(self, far.views[1], other));
    }
    return count;
}

/* The plane meets the axis at `up`. Its other source is twice `half` radians further on. */
static double plane_sum(const fit *self, int view, double half, double up, const double *unknowns) {
    const sm_beam_layout *layout = self->layout;
    const double sine = sin(unknowns[ROLL]), cosine = cos(unknowns[ROLL]), slant = tan(half);
    /* The same plane of the object is looked at, wherever the central row is tried. */
    const double shift = unknowns[UP];
    up -= shift;
    double sum = 0;
    for (int64_t bin = 0; bin < self->frames->shape[2]; bin++) {
        const double across = (double)bin - layout->center,
                     u = (across - unknowns[ACROSS]) * layout->fan_pitch;
        const double depth = 1 - u * slant, v = up * depth * layout->fan_pitch;
        const place at = place_of(layout, sine, cosine, across, up * depth + shift);
        if (!is_in_rows(self, at) || depth < 0.2)
            return NAN;
        const double value = value_at(self, view, at);
        sum += value * (1 + unknowns[BEND] * value) / (depth * sqrt(1 + u * u + v * v));
    }
    return sum;
}

static double turn_between(const fit *self, int from, int to) {
    return remainder(self->layout->angles[to] - self->layout->angles[from], 360);
}

static int compare_planes(const fit *self, int index, double up, const double *unknowns,
                          float *out) {
    const int own = self->view[index], other = self->partner[index];
    const double half = turn_between(self, own, other) * RADIANS / 2;
    out[0] = (float)(plane_sum(self, own, half, up, unknowns) -
                     plane_sum(self, other, -half, up, unknowns));
    return 1;
}

static void add_line(const fit *self, int index, double up, const double *unknowns, equations *to) {
    float here[MOST_DIFFERENCES], slopes[UNKNOWNS][MOST_DIFFERENCES] = {{0}};
    const int count = self->compare(self, index, up, unknowns, here);
    for (int k = 0; k < UNKNOWNS; k++) {
        if (self->nudges[k] == 0)
            continue;
        for (int side = -1; side <= 1; side += 2) {
            float nudged[MOST_DIFFERENCES] = {0};
            double moved[] = {unknowns[ROLL], unknowns[ACROSS], unknowns[UP], unknowns[BEND]};
            moved[k] += side * self->nudges[k];
            self->compare(self, index, up, moved, nudged);
            for (int i = 0; i < count; i++)
                slopes[k][i] += nudged[i] * (float)(side / (2 * self->nudges[k]));
        }
    }
    for (int i = 0; i < count; i++) {
        if (!isfinite(here[i] + slopes[ROLL][i] + slopes[ACROSS][i] + slopes[UP][i] +
                      slopes[BEND][i]))
            continue;
        for (int k = 0; k < UNKNOWNS; k++) {
            to->slope[k] += (double)slopes[k][i] * here[i];
            for (int j = 0; j < UNKNOWNS; j++)
                to->matrix[k][j] += (double)slopes[k][i] * slopes[j][i];
        }
    }
}

static void fill_equations(const fit *self, const double *unknowns, equations *parts) {
    const double last_row = (double)self->frames->shape[1] - 1;
#pragma omp parallel for schedule(dynamic) num_threads(sm_threads(self->context))
    for (int part = 0; part < self->views * BANDS; part++) {
        const int band = part % BANDS;
        equations sums = {0};
        for (int line = band * self->lines / BANDS; line < (band + 1) * self->lines / BANDS;
             line++) {
            double row = (line + 1) * last_row / (self->lines + 1);
            double up = (row - self->layout->center_row) * self->layout->row_aspect;
            add_line(self, part / BANDS, up, unknowns, &sums);
        }
        parts[part] = sums;
    }
}

/* By elimination. An unknown that is not fitted comes out as 0. */
static void solve(const fit *self, equations all, const double *slope, double *out) {
    for (int k = 0; k < UNKNOWNS; k++)
        out[k] = slope[k];
    for (int k = 0; k < UNKNOWNS; k++) {
        if (self->nudges[k] == 0)
            all.matrix[k][k] = 1;
        for (int i = 0; i < UNKNOWNS; i++) {
            const double share = i == k ? 0 : all.matrix[i][k] / all.matrix[k][k];
            for (int j = 0; j < UNKNOWNS; j++)
                all.matrix[i][j] -= share * all.matrix[k][j];
            out[i] -= share * out[k];
        }
    }
    for (int k = 0; k < UNKNOWNS; k++)
        out[k] /= all.matrix[k][k];
}

/* The parts disagree by noise and by all that the model lacks. Neighbouring views err alike, so
 * a band's parts are pooled over an eighth of the views. */
static void find_doubts(const fit *self, const equations *parts, const equations *all,
                        sm_estimate *found) {
    enum { GROUPS = 8 };
    double slopes[GROUPS * BANDS][UNKNOWNS] = {{0}}, squares[UNKNOWNS] = {0}, used = 0;
    for (int part = 0; part < self->views * BANDS; part++)
        for (int k = 0; k < UNKNOWNS; k++)
            slopes[part / BANDS * GROUPS / self->views * BANDS + part % BANDS][k] +=
                parts[part].slope[k];
    for (int group = 0; group < SM_COUNT(slopes); group++) {
        double pull[UNKNOWNS];
        solve(self, *all, slopes[group], pull);
        used += slopes[group][ROLL] != 0;
        for (int k = 0; k < UNKNOWNS; k++)
            squares[k] += pull[k] * pull[k];
    }
    for (int k = 0; k < UNKNOWNS && used >= BANDS; k++)
        found[k].doubt = sqrt(squares[k] * used / (used - UNKNOWNS));
}

/* A fit that does not settle leaves the doubts infinite. */
static void run_fit(const fit *self, sm_pool *pool, const double *start, sm_estimate *found) {
    double unknowns[UNKNOWNS];
    for (int k = 0; k < UNKNOWNS; k++) {
        unknowns[k] = start[k];
        found[k] = (sm_estimate){start[k], INFINITY};
    }
    equations *parts = sm_new(self->context, pool, self->views * BANDS + 1, equations);
    for (int step = 0; parts && self->views > 0 && step < MOST_STEPS; step++) {
        fill_equations(self, unknowns, parts);
        equations all = {0};
        for (int part = 0; part < self->views * BANDS; part++) {
            for (int k = 0; k < UNKNOWNS; k++) {
                all.slope[k] += parts[part].slope[k];
                for (int j = 0; j < UNKNOWNS; j++)
                    all.matrix[k][j] += parts[part].matrix[k][j];
            }
        }
        double change[UNKNOWNS];
        solve(self, all, all.slope, change);
        if (!isfinite(change[ROLL] + change[ACROSS] + change[UP] + change[BEND]))
            return;
        bool is_settled = true;
        for (int k = 0; k < UNKNOWNS; k++) {
            unknowns[k] -= change[k];
            found[k].value = unknowns[k];
            is_settled &= fabs(change[k]) <= 0.02 * self->nudges[k];
        }
        if (is_settled) {
            find_doubts(self, parts, &all, found);
            return;
        }
    }
}

/* The view nearest to `angle`, on the side that `sense` gives, or on either if that is 0. */
static int nearest_view(const fit *self, double angle, int sense, int but) {
    int best = -1;
    double least = INFINITY;
    for (int view = 0; view < self->frames->shape[0]; view++) {
        double turn = self->layout->angles[view] - angle;
        turn -= 360 * floor(turn / 360 + 0.5);
        if (view != but && turn * sense >= 0 && fabs(turn) < least) {
            least = fabs(turn);
            best = view;
        }
    }
    return best;
}

/* Past the scan's end, as a half turn needs, its last two views are continued for one step. */
static blend blend_at(const fit *self, double angle, double usual_step) {
    const int first = nearest_view(self, angle, 0, -1);
    const double past = remainder(angle - self->layout->angles[first], 360);
    int second = nearest_view(self, angle, past > 0 ? 1 : -1, first);
    if (second < 0 || fabs(turn_between(self, first, second)) > 2.5 * usual_step)
        second = nearest_view(self, angle, 0, first);
    const double share = past / turn_between(self, first, second);
    return (blend){{first, second}, fabs(share) < 1.1 ? share : NAN};
}

static double opposite_angle(const fit *self, int view, double bin) {
    const double across = (bin - self->layout->center) * self->layout->fan_pitch;
    return self->layout->angles[view] + 180 -
           2 * (self->layout->is_curved ? across : atan(across)) / RADIANS;
}

/* Takes an even share of the views that are `usable`. */
static void spread_views(fit *self, const bool *usable) {
    int64_t count = 0, seen = 0;
    for (int view = 0; view < self->frames->shape[0]; view++)
        count += usable[view];
    for (int view = 0; view < self->frames->shape[0]; view++)
        if (usable[view] && seen++ * MOST_VIEWS >= self->views * count && self->views < MOST_VIEWS)
            self->view[self->views++] = view;
}

static void choose_rays(fit *self, sm_pool *pool) {
    const int views = (int)self->frames->shape[0], bins = (int)self->frames->shape[2];
    bool *usable = sm_new(self->context, pool, views, bool);
    self->opposites = sm_new(self->context, pool, MOST_VIEWS * bins, blend);
    if (!usable || !self->opposites)
        return;
    double step = 0;
    for (int view = 1; view < views; view++)
        step += fabs(turn_between(self, view - 1, view)) / (views - 1);
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int view = 0; view < views; view++)
        usable[view] =
            !isnan(blend_at(self, opposite_angle(self, view, self->layout->center), step).share);
    spread_views(self, usable);
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int i = 0; i < self->views * bins; i++)
        self->opposites[i] =
            blend_at(self, opposite_angle(self, self->view[i / bins], i % bins), step);
}

static void choose_planes(fit *self, sm_pool *pool) {
    const int views = (int)self->frames->shape[0];
    bool *usable = sm_new(self->context, pool, views, bool);
    int *partners = sm_new(self->context, pool, views, int);
    if (!usable || !partners)
        return;
#pragma omp parallel for num_threads(sm_threads(self->context))
    for (int view = 0; view < views; view++) {
        partners[view] = nearest_view(self, self->layout->angles[view] + PAIR_ANGLE, 0, view);
        usable[view] = fabs(turn_between(self, view, partners[view]) - PAIR_ANGLE) < 30;
    }
    spread_views(self, usable);
    for (int i = 0; i < self->views; i++)
        self->partner[i] = partners[self->view[i]];
}

/* If the object is the same in all slices, the central row settles in the noise near its start. So
 * it must come back from elsewhere. */
static void check_row(const fit *planes, sm_pool *pool, sm_estimate *found) {
    const double away = (double)planes->frames->shape[1] * planes->layout->row_aspect / 12;
    for (int side = -1; side <= 1 && isfinite(found[UP].doubt); side += 2) {
        double start[UNKNOWNS];
        sm_estimate again[UNKNOWNS];
        for (int k = 0; k < UNKNOWNS; k++)
            start[k] = found[k].value;
        start[UP] += side * away;
        run_fit(planes, pool, start, again);
        found[UP].doubt = fmax(found[UP].doubt, fabs(again[UP].value - found[UP].value));
    }
}

/* Weighs each by its certainty. If they differ by more than that allows, the doubt grows. */
static sm_estimate combined(sm_estimate one, sm_estimate other) {
    if (!isfinite(one.doubt + other.doubt))
        return isfinite(one.doubt) ? one : other;
    const double both = hypot(one.doubt, other.doubt) + 1e-12, gap = other.value - one.value;
    return (sm_estimate){one.value + gap * pow(one.doubt / both, 2),
                         one.doubt * other.doubt / both * fmax(fabs(gap) / both, 1)};
}

/* NULL for frames that are too few or too small to fit. */
static sm_array *frames_to_fit(sm_context *context, const sm_array *frames) {
    if (frames->shape[1] < LEAST_ROWS || frames->shape[0] <= 3)
        return NULL;
    return sm_smoothed_frames(context, frames);
}

static fit fit_of_rays(sm_context *context, const sm_array *smooth, const sm_beam_layout *layout,
                       int most_lines) {
    const int64_t rows = smooth->shape[1];
    const double corner = hypot((double)smooth->shape[2], (double)rows * layout->row_aspect) / 2;
    return (fit){.context = context,
                 .frames = smooth,
                 .layout = layout,
                 .lines = (int)SM_MIN(rows - 2, most_lines),
                 .compare = compare_rays,
                 .nudges = {[ROLL] = 1 / corner, [ACROSS] = 0.5}};
}

sm_estimate sm_glance_at_roll(sm_context *context, const sm_array *frames,
                              const sm_beam_layout *layout) {
    sm_array *smooth = frames_to_fit(context, frames);
    if (!smooth)
        return (sm_estimate){0, INFINITY};
    sm_pool scratch = {0};
    fit rays = fit_of_rays(context, smooth, layout, 2 * BANDS);
    sm_estimate found[UNKNOWNS];
    choose_rays(&rays, &scratch);
    run_fit(&rays, &scratch, (const double[UNKNOWNS]){0}, found);
    sm_pool_free(&scratch);
    sysmat_array_free(smooth);
    return (sm_estimate){found[ROLL].value / RADIANS, found[ROLL].doubt / RADIANS};
}

sm_fitted_pose sm_fit_pose(sm_context *context, const sm_array *frames,
                           const sm_beam_layout *layout, double roll, bool is_whole) {
    const int64_t rows = frames->shape[1];
    sm_fitted_pose pose = {{roll, INFINITY}, {layout->center_row, INFINITY}};
    sm_array *smooth = frames_to_fit(context, frames);
    if (!smooth)
        return pose;
    sm_pool scratch = {0};
    fit rays = fit_of_rays(context, smooth, layout, MOST_LINES);
    fit planes = rays;
    sm_estimate of_rays[UNKNOWNS], of_planes[UNKNOWNS];
    choose_rays(&rays, &scratch);
    const double start[UNKNOWNS] = {[ROLL] = roll * RADIANS};
    run_fit(&rays, &scratch, start, of_rays);
    sm_estimate best = of_rays[ROLL];
    if (is_whole && !layout->is_curved) {
        planes.compare = compare_planes;
        planes.nudges[BEND] = 1;
        planes.lines = (int)rows - 2;
        /* The sum over a plane of parallel rays tells neither shift. */
        if (layout->fan_pitch != 0)
            planes.nudges[UP] = layout->row_aspect;
        else
            planes.nudges[ACROSS] = 0;
        choose_planes(&planes, &scratch);
        run_fit(&planes, &scratch, start, of_planes);
        best = combined(best, of_planes[ROLL]);
        if (layout->fan_pitch != 0)
            check_row(&planes, &scratch, of_planes);
        if (layout->fan_pitch != 0)
            pose.center_row =
                (sm_estimate){layout->center_row + of_planes[UP].value / layout->row_aspect,
                              of_planes[UP].doubt / layout->row_aspect};
    }
    if (isfinite(best.doubt))
        pose.roll = (sm_estimate){best.value / RADIANS, best.doubt / RADIANS};
    sm_pool_free(&scratch);
    sysmat_array_free(smooth);
    return pose;
}
