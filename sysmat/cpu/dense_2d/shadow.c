#include "sysmat/cpu/dense_2d/shadow.h"

#include "sysmat/model/models.h"

#include <string.h>

#define LEAST_SLOPE 0.01

sm_scan sm_canonical_view_scan(const sm_scan *scan, const sm_canonical_view *canonical_view) {
    sm_scan own = {
        .shape = scan->shape, .setup = scan->setup, .tables.views = &canonical_view->view};
    memset(own.shape.offset, 0, sizeof own.shape.offset);
    return own;
}

static void on_grid(const sm_scan *scan, const double *vector, double *out) {
    out[0] = vector[0] / scan->shape.pixel[0];
    out[1] = -vector[1] / scan->shape.pixel[1];
}

static void aim_parallel(const sm_scan *scan, sm_canonical_view *canonical_view) {
    double ray[2], step[2], origin[2];
    on_grid(scan, canonical_view->view.source, ray);
    on_grid(scan, canonical_view->view.bin_step, step);
    on_grid(scan, canonical_view->view.detector, origin);
    double area = sm_cross(ray, step);
    canonical_view->bin = -sm_cross(ray, origin) / area;
    canonical_view->rise[0] = -ray[1] / area;
    canonical_view->rise[1] = ray[0] / area;
    canonical_view->depth = 1;
    sm_scan own = sm_canonical_view_scan(scan, canonical_view);
    sm_planar_ray line = sm_scan_ray(&own, 0, 0);
    /* Beside an edge that a ray follows, the rounding of a position is itself a weight. */
    double noise =
        line.middle.narrow < 0.01 || scan->setup.counts.model != SM_STRIP ? 4e-6 / line.width : 0;
    canonical_view->common = (sm_patch_geometry){
        .rise = {(float)canonical_view->rise[0], (float)canonical_view->rise[1]},
        .faintest = (float)fmax(scan->setup.lengths.faintest, noise),
        .spacing = (float)(1 / fabs(canonical_view->rise[line.axis == 0])),
        .slope = (float)line.middle.slope,
        .step = (float)line.step,
        .width = (float)line.width,
        .is_diagonal = line.is_diagonal != 0};
}

/* The source on the grid; and the central ray and a bin's step, for a ray about one pixel long. */
static void fan_vectors(const sm_scan *scan, const sm_canonical_view *canonical_view,
                        double *source, double *ahead, double *aside) {
    on_grid(scan, canonical_view->view.source, source);
    on_grid(scan, canonical_view->view.detector, ahead);
    on_grid(scan, canonical_view->view.bin_step, aside);
    double over = 1 / (fabs(ahead[0] - source[0]) + fabs(ahead[1] - source[1]));
    for (int axis = 0; axis < 2; axis++) {
        ahead[axis] = (ahead[axis] - source[axis]) * over;
        aside[axis] *= over;
    }
}

void sm_aim_canonical_view(const sm_scan *scan, sm_canonical_view *canonical_view) {
    if (!sm_scan_diverges(scan)) {
        aim_parallel(scan, canonical_view);
        return;
    }
    const sm_view *view = &canonical_view->view;
    double source[2], ahead[2], aside[2];
    fan_vectors(scan, canonical_view, source, ahead, aside);
    double area = sm_cross(ahead, aside);
    canonical_view->rise[0] = -ahead[1] / area;
    canonical_view->rise[1] = ahead[0] / area;
    canonical_view->bin = -sm_cross(ahead, source) / area;
    canonical_view->depth_rise[0] = aside[1] / area;
    canonical_view->depth_rise[1] = -aside[0] / area;
    canonical_view->depth = -sm_cross(source, aside) / area;
    if (scan->setup.counts.is_curved)
        canonical_view->pitch =
            hypot(view->bin_step[0], view->bin_step[1]) /
            hypot(view->detector[0] - view->source[0], view->detector[1] - view->source[1]);
}

sm_tile_shadow sm_shadow_of(const sm_patch_plan *plan, const sm_canonical_view *canonical_view,
                            int tile) {
    const sm_scan *scan = plan->scan;
    sm_tile_shadow out = {plan->corners[tile][0] + 0.5 * (SM_EDGE - scan->shape.image[0]),
                          plan->corners[tile][1] + 0.5 * (SM_EDGE - scan->shape.image[1])};
    out.bin = sm_canonical_view_bin(scan, canonical_view, out.x, out.y);
    double steepest[] = {fabs(canonical_view->rise[0]), fabs(canonical_view->rise[1])};
    if (sm_scan_diverges(scan)) {
        double depth = canonical_view->depth + canonical_view->depth_rise[0] * out.x +
                       canonical_view->depth_rise[1] * out.y;
        double across = (canonical_view->bin + canonical_view->rise[0] * out.x +
                         canonical_view->rise[1] * out.y) /
                        depth;
        double least = depth - SM_STRIPS * (fabs(canonical_view->depth_rise[0]) +
                                            fabs(canonical_view->depth_rise[1]));
        for (int axis = 0; axis < 2; axis++)
            steepest[axis] =
                fabs(canonical_view->rise[axis] - across * canonical_view->depth_rise[axis]) /
                least;
        double reach = SM_STRIPS * (steepest[0] + steepest[1]);
        double bend = canonical_view->pitch * SM_MAX(fabs(across) - reach, 0);
        for (int axis = 0; axis < 2; axis++)
            steepest[axis] =
                least > 0
                    ? (steepest[axis] + reach * fabs(canonical_view->depth_rise[axis]) / least) /
                          (1 + bend * bend)
                    : INFINITY;
    }
    int model = scan->setup.counts.model;
    double own = 0.5 * (steepest[0] + steepest[1]);
    own = sm_model_takes(model, SM_IS_THIN)    ? own - 0.5
          : !sm_model_takes(model, SM_IS_WIDE) ? own
          : sm_scan_diverges(scan)             ? 0.75
                                               : 0.5;
    out.reach = SM_STRIPS * (steepest[0] + steepest[1]) + 1;
    out.half[0] = own + 0.5 * steepest[1] + SM_PATCH_SLACK;
    out.half[1] = own + 0.5 * steepest[0] + SM_PATCH_SLACK;
    return out;
}

/* Takes the grid's axes as [along, across] the tile's own ray, and mirrors the second if need be,
 * so that the rays rise from bin to bin. */
static void frame_fan(const sm_scan *scan, const sm_canonical_view *canonical_view,
                      const sm_tile_shadow *shadow, double bin, sm_patch_geometry *geometry) {
    double source[2], central[2], step[2], ahead[2], aside[2], pitch = canonical_view->pitch;
    fan_vectors(scan, canonical_view, source, central, step);
    bin -= scan->setup.lengths.center;
    double cosine = pitch > 0 ? cos(bin * pitch) : 1,
           sine = pitch > 0 ? sin(bin * pitch) / pitch : bin;
    for (int axis = 0; axis < 2; axis++) {
        ahead[axis] = cosine * central[axis] + sine * step[axis];
        aside[axis] = cosine * step[axis] - sine * pitch * pitch * central[axis];
        source[axis] -= axis ? shadow->y : shadow->x;
    }
    int along = fabs(ahead[1]) > fabs(ahead[0]), across = !along;
    double depth = aside[along] * source[across] - aside[across] * source[along];
    double sign = depth * ahead[along] > 0 ? 1 : -1;
    const double *pixel = scan->shape.pixel;
    double size = sqrt(pixel[0] * pixel[1]);
    geometry->bin = (float)(sign * (ahead[across] * source[along] - ahead[along] * source[across]));
    geometry->rise[along] = (float)(-sign * ahead[across]);
    geometry->rise[across] = (float)(sign * ahead[along]);
    geometry->depth = (float)(sign * depth);
    geometry->depth_rise[along] = (float)(sign * aside[across]);
    geometry->depth_rise[across] = (float)(-sign * aside[along]);
    for (int i = 0; i < 2; i++) {
        int axis = i ? across : along;
        geometry->ahead[i] = (float)(ahead[axis] * (i ? sign : 1));
        geometry->aside[i] = (float)(aside[axis] * (i ? sign : 1));
        geometry->from_source[i][axis] = (float)(i ? sign : 1);
        geometry->from_source[i][2] = (float)(-source[axis] * (i ? sign : 1));
        geometry->stretch[i] = (float)(pixel[axis] / pixel[!axis]);
    }
    geometry->spread = (float)(fabs(sm_cross(ahead, aside)) / size);
    geometry->pitch = (float)pitch;
    geometry->step = (float)size;
    geometry->faintest = (float)scan->setup.lengths.faintest;
}

/* A thin ray's weights jump where it follows an edge. It and a distance-driven one also need the
 * axis that they follow most, which must then be the tile's. */
static bool is_touchy(const sm_scan *scan, const sm_patch_geometry *geometry, double reach) {
    int model = scan->setup.counts.model;
    bool is_thin = sm_model_takes(model, SM_IS_THIN);
    if (!sm_scan_diverges(scan))
        return is_thin && fabs((double)geometry->slope) < LEAST_SLOPE;
    double slopes[2];
    for (int i = 0; i < 2; i++) {
        double f = 1.05 * (i ? reach + 1 : -reach - 1);
        slopes[i] = (geometry->ahead[1] + f * geometry->aside[1]) /
                    (geometry->ahead[0] + f * geometry->aside[0]);
    }
    double low = fmin(slopes[0], slopes[1]), high = fmax(slopes[0], slopes[1]);
    return ((is_thin || model == SM_DISTANCE) && fmax(-low, high) > 0.999) ||
           (is_thin && low < LEAST_SLOPE && high > -LEAST_SLOPE);
}

void sm_find_patch_geometry(const sm_patch_plan *plan, const sm_canonical_view *canonical_view,
                            int tile, bool is_across, sm_patch_geometry *geometry) {
    sm_tile_shadow shadow = sm_shadow_of(plan, canonical_view, tile);
    *geometry = canonical_view->common;
    int64_t bin =
        (int64_t)(shadow.bin - canonical_view->first_bin + 0.5) + canonical_view->first_bin;
    geometry->slot = sm_slot_of(plan, canonical_view, bin);
    geometry->half = (float)shadow.half[is_across];
    geometry->bin = (float)(shadow.bin - (double)bin);
    if (sm_scan_diverges(plan->scan))
        frame_fan(plan->scan, canonical_view, &shadow, (double)bin, geometry);
    geometry->needs_double = is_touchy(plan->scan, geometry, shadow.reach);
}
