#include "recon/geometry/hardening.h"

#include "recon/evidence/flatness.h"
#include "recon/evidence/statistics.h"
#include "recon/geometry/scan_grid.h"
#include "recon/geometry/scan_vectors.h"

enum { SLICES = 3, LEAST_PIXELS = 200, MOST_BINS = 512 };
/* Shares of the object's value: the cupping that is worth correcting, and the unevenness that one
 * material may keep. And the share of the object that may be of others. */
#define LEAST_CUPPING 0.005
#define MOST_UNEVENNESS 0.04
#define MOST_OTHER_MATERIAL 0.2

static void give_up(const sm_calibration *self, const char *cause) {
    sm_warn(self->context,
            "--beam-hardening auto corrects nothing, as %s; find C2,C3 on a scan of a plain piece "
            "of the material, and give those",
            cause);
}

/* In the pixels of a preview: the circle that the scan measures in full, less a rim. */
static double seen_radius(const sm_calibration *self, const sm_array *image) {
    const sm_detector_pose *pose = &self->preparation.pose;
    double bins = (double)self->preparation.taken.bins;
    double near = fmin(pose->center, bins - 1 - pose->center);
    double side = sm_is_whole_turn(self) ? bins / 2 : near;
    double cosine = 1;
    if (pose->distance > 0)
        cosine = cos(atan(side * pose->width / pose->distance));
    return side * cosine * (double)image->shape[0] / bins - 2;
}

/* A preview samples its views, so with more bins than pixels it would keep all of their noise. */
static void smooth_bins(sm_context *context, sm_array *rows) {
    int64_t bins = rows->shape[2], reach = bins / MOST_BINS / 2;
    double *sums = reach > 0 ? sm_new(context, &rows->pool, bins + 1, double) : NULL;
    for (int64_t line = 0; sums && line < rows->shape[0] * rows->shape[1]; line++) {
        float *values = rows->values + line * bins;
        for (int64_t bin = 0; bin < bins; bin++)
            sums[bin + 1] = sums[bin] + (isnan(values[bin]) ? 0 : values[bin]);
        for (int64_t bin = 0; bin < bins; bin++) {
            int64_t first = SM_MAX(bin - reach, 0), end = SM_MIN(bin + reach + 1, bins);
            values[bin] = (float)((sums[end] - sums[first]) / (double)(end - first));
        }
    }
}

/* The images of one row's powers. Returns its longest line integral. */
static double reconstruct_powers(const sm_calibration *self, int64_t row, sm_array **images) {
    sm_context *context = self->context;
    sm_array *lines = sm_sample_row(self, row);
    if (!lines)
        return 0;
    smooth_bins(context, lines);
    double longest = sm_sampled_quantile(context, lines, 0.999);
    sm_array *raised = sm_array_copy(context, lines);
    for (int power = 0; raised && power < SM_POWERS; power++) {
        images[power] = sm_preview(self, raised, 0, self->preparation.pose.center);
        for (int64_t i = 0; i < sm_array_count(lines); i++)
            raised->values[i] *= lines->values[i];
    }
    sysmat_array_free(raised);
    sysmat_array_free(lines);
    return longest;
}

/* The row of a cone that is as high as its source. */
static double level_row(const sm_calibration *self) {
    const double center_row = self->preparation.pose.center_row;
    const sm_view *view = self->views;
    if (!view)
        return center_row;
    return center_row + (view->source[2] - view->detector[2]) / view->row_step[2];
}

/* The rows in which the sample shows the most matter. A cone's row is taken for a fan, which holds
 * near the central one, so those are favoured. Returns how many there are. */
static int choose_rows(const sm_calibration *self, int64_t *rows) {
    const sm_array *frames = self->sample.frames;
    const sm_detector_pose *pose = &self->preparation.pose;
    int64_t count = self->preparation.taken.rows;
    double best = -INFINITY, best_row = 0;
    for (int64_t row = 0; row < frames->shape[1]; row++) {
        double mass = 0, at = sm_from_sample_row(&self->sample, (double)row);
        for (int64_t view = 0; view < frames->shape[0]; view++) {
            const float *line = frames->values + (view * frames->shape[1] + row) * frames->shape[2];
            for (int64_t bin = 0; bin < frames->shape[2]; bin++)
                mass += isnan(line[bin]) ? 0 : line[bin];
        }
        if (self->kind == SM_CONE) {
            double elevation = (at - level_row(self)) * pose->height / pose->distance;
            mass /= 1 + pow(elevation / 0.02, 2);
        }
        if (mass > best) {
            best = mass;
            best_row = at;
        }
    }
    int chosen = (int)SM_MIN(SLICES, count);
    int64_t first = (int64_t)sm_clamp(round(best_row) - 1, 0, (double)(count - chosen));
    for (int i = 0; i < chosen; i++)
        rows[i] = first + i;
    return chosen;
}

static sm_flatness_fit fit_slices(const sm_calibration *self) {
    sm_context *context = self->context;
    sm_flat_patches patches = {0};
    int64_t rows[SLICES];
    double longest = 0;
    int count = choose_rows(self, rows);
    for (int i = 0; i < count; i++) {
        sm_array *images[SM_POWERS] = {0};
        longest = fmax(longest, reconstruct_powers(self, rows[i], images));
        if (images[0] && sm_ok(context)) {
            double radius = seen_radius(self, images[0]);
            sm_add_patches(context, &patches, images, radius,
                           sm_material_level(context, images[0], radius));
        }
        for (int power = 0; power < SM_POWERS; power++)
            sysmat_array_free(images[power]);
    }
    sm_flatness_fit fit = sm_fit_flatness(context, &patches, longest);
    sm_buffer_free(&patches.buffer);
    return fit;
}

/* To the digits that are printed, so that giving them as a flag gives the same image. */
static double rounded(double value) {
    sm_label text;
    sm_snprintf(text.text, sizeof text.text, "%.4g", value);
    const char *end = NULL;
    return sm_to_double(text.text, &end);
}

void sm_find_hardening(sm_calibration *calibration) {
    sm_calibration *self = calibration;
    if (self->helix != 0) {
        give_up(self, "no row of a helix sees one slice from all sides");
        return;
    }
    if (self->views && !sm_vectors_make_upright_circle(self)) {
        give_up(self, "it needs an upright detector that goes round a circle, which --laminography "
                      "or these --vectors have not");
        return;
    }
    if (sm_overhangs(self)) {
        give_up(self, "the object reaches past the detector, which bends its values too");
        return;
    }
    sm_flatness_fit fit = fit_slices(self);
    if (!sm_ok(self->context))
        return;
    if (fit.pixels < LEAST_PIXELS) {
        give_up(self, "the object has no thick parts to compare");
    } else if (!(fit.unevenness < MOST_UNEVENNESS && fit.other_material < MOST_OTHER_MATERIAL)) {
        give_up(self, "the object is not of one material, or is too noisy to tell");
    } else if (fit.cupping < LEAST_CUPPING) {
        sm_note(self->context, "beam hardening: the object shows no cupping, so none is corrected");
    } else {
        sm_polynomial *found = &self->preparation.hardening;
        *found = (sm_polynomial){.added = {[2] = rounded(fit.c2), [3] = rounded(fit.c3)}};
        sm_note(self->context,
                "beam hardening: the object cups by %.2g%%, which --beam-hardening %.4g,%.4g "
                "corrects (data)",
                100 * fit.cupping, found->added[2], found->added[3]);
    }
}
