/* The distance-driven beams of events, as paths. */
#include "sysmat/cpu/list_mode/sweep.h"

#include "sysmat/model/models.h"

/* Of a voxel. A beam along the scanner's axis has no height across it. */
#define THINNEST 1e-3

/* Axes are counted as in a sweep: 0 crosses the planes, 1 is p and 2 is q. */
static double rate_along(const sm_path *path, int axis) {
    return axis == 0 ? 1 : path->slope[axis - 1];
}

/* The half sides of the beam's rectangle on planes across `axis`, as sm_trace_planes has them. */
static void find_half_sides(const sm_path *path, const sm_path_tied *sides, int axis,
                            double *half) {
    const int p = axis == 0 ? 1 : 0, q = axis == 2 ? 1 : 2;
    double bin[3], row[3];
    for (int i = 0; i < 3; i++) {
        const double slope = rate_along(path, i) / rate_along(path, axis);
        bin[i] = fabs(sides->half_bin[i] - sides->half_bin[axis] * slope);
        row[i] = fabs(sides->half_row[i] - sides->half_row[axis] * slope);
    }
    const bool has_bins_along_p =
        sides->half_row[q] != 0 || (sides->half_row[p] == 0 && bin[p] >= bin[q]);
    half[axis] = 0;
    half[p] = sm_most(has_bins_along_p ? bin[p] : row[p], THINNEST);
    half[q] = sm_most(has_bins_along_p ? row[q] : bin[q], THINNEST);
}

/* The planes from `enter` to `leave` on the line, and so many more at each end. */
static void cover_planes(sm_path *path, int planes, double enter, double leave, double more) {
    const double ends[] = {(enter - path->t) / path->step, (leave - path->t) / path->step};
    const double from = sm_most(sm_least(ends[0], ends[1]) - more, 0);
    const double to = sm_least(sm_most(ends[0], ends[1]) + more, planes);
    if (from < to) {
        path->first = (int32_t)from;
        path->last = (int32_t)sm_least(to, planes - 1);
    }
}

/* Leaves out the planes on which the line is further than `reach` from the image's side. */
static void keep_near_image(sm_path *path, int side, int size, double reach) {
    const double at = path->at[side] + 0.5 * path->slope[side], slope = path->slope[side];
    if (fabs(slope) < 1e-9) {
        if (at < -reach || at > size + reach)
            path->last = -1;
        return;
    }
    const double ends[] = {(-reach - at) / slope, (size + reach - at) / slope};
    const double from = sm_most(floor(sm_least(ends[0], ends[1])), path->first);
    const double to = sm_least(ceil(sm_most(ends[0], ends[1])), path->last);
    path->first = from <= to ? (int32_t)from : 0;
    path->last = from <= to ? (int32_t)to : -1;
}

void sm_widen_path(const sm_setup *setup, const float *event, int along, sm_path *path) {
    sm_beam beam;
    sm_event_beam(event, &beam);
    sm_widen_event(setup, &beam);
    const sm_track track = sm_beam_track(setup, &beam, 0, 0);
    const int driving = sm_driving_axes(setup, &track);
    sm_path_tied sides = {.enter = (float)track.enter, .leave = (float)track.leave};
    int tied = 0, sizes[3];
    for (int i = 0; i < 3; i++) {
        const int axis = sm_sweep_axis(along, i);
        sides.half_bin[i] = (float)sm_to_grid(setup, axis, beam.half_bin[0][axis]);
        sides.half_row[i] = (float)sm_to_grid(setup, axis, beam.half_row[0][axis]);
        sizes[i] = setup->counts.size[axis];
        tied |= (driving >> axis & 1) << i;
    }
    if (path->step == 0 || track.enter >= track.leave)
        return;
    /* A rectangle across another axis is met in several planes, and so further from the line. */
    double reach[2] = {0}, more = 0;
    for (int axis = 0; axis < 3; axis++) {
        if (!(tied >> axis & 1))
            continue;
        double half[3];
        find_half_sides(path, &sides, axis, half);
        const double spread = axis == 0 ? 0 : half[0] + 0.5;
        for (int i = 0; i < 2; i++)
            reach[i] = sm_most(reach[i], half[i + 1] + 0.5 + fabs(path->slope[i]) * spread);
        if (axis > 0)
            more = sm_most(more, spread + 0.5 / fabs(rate_along(path, axis)));
    }
    cover_planes(path, sizes[0], track.enter, track.leave, more);
    for (int i = 0; i < 2; i++) {
        sides.reach[i] = (float)reach[i];
        keep_near_image(path, i, sizes[i + 1], reach[i]);
    }
    if (tied != 1) {
        path->tied_axes = (uint8_t)tied;
        path->tied = sides;
        return;
    }
    path->tube =
        (sm_path_tube){.x_p = 1,
                       .y_q = 1,
                       .scale = 0.25f / ((sides.reach[0] - 0.5f) * (sides.reach[1] - 0.5f)),
                       .reach = {sides.reach[0], sides.reach[1]},
                       .enter = sides.enter,
                       .leave = sides.leave};
}

/* Of the voxel `cell`, from the planes across `axis`. */
static double weight_across(const sm_sweep_model *model, const sm_path *path, int axis,
                            const double *half, const int *cell, double share) {
    const double origin[] = {0, path->at[0], path->at[1]};
    const double s = (cell[axis] + 0.5 - origin[axis]) / rate_along(path, axis);
    const double t = path->t + s * path->step;
    const double half_length = 0.5 * fabs(path->step / rate_along(path, axis));
    double weight = share * sm_most(sm_least(t + half_length, path->tied.leave) -
                                        sm_most(t - half_length, path->tied.enter),
                                    0);
    for (int i = 0; i < 3; i++) {
        const double middle = origin[i] + s * rate_along(path, i);
        if (i != axis)
            weight *= sm_share_in_cell(middle - half[i], middle + half[i], cell[i] + 0.5);
    }
    if (weight <= model->faintest)
        return 0;
    const double z = (t - path->flight) * model->flight_unit;
    return model->flight_unit > 0 ? weight * exp2(-z * z) : weight;
}

/* The voxels along p or q that a tied beam may meet in a plane. */
static void find_cells(const sm_planes *image, const sm_path *path, int plane, int side,
                       int *cells) {
    const double middle = path->at[side] + (plane + 0.5) * path->slope[side] - 0.5;
    const int size = image->size[side + 1];
    cells[0] = (int)sm_clamp(ceil(middle - path->tied.reach[side]), 0, size);
    cells[1] = (int)sm_clamp(floor(middle + path->tied.reach[side]) + 1, 0, size);
}

float sm_sweep_tied_beam(const sm_sweep_model *model, const sm_planes *image, const sm_path *path,
                         int first, int count, bool is_back, float value) {
    const double share = 1.0 / __builtin_popcount(path->tied_axes);
    double sum = 0;
    for (int axis = 0; axis < 3; axis++) {
        if (!(path->tied_axes >> axis & 1))
            continue;
        double half[3];
        find_half_sides(path, &path->tied, axis, half);
        for (int plane = first; plane < first + count; plane++) {
            int along_p[2], along_q[2];
            find_cells(image, path, plane, 0, along_p);
            find_cells(image, path, plane, 1, along_q);
            for (int q = along_q[0]; q < along_q[1]; q++) {
                float *row = image->voxels + (plane - image->first_plane) * image->plane +
                             (q - image->first_row) * image->row;
                for (int p = along_p[0]; p < along_p[1]; p++) {
                    const int cell[] = {plane, p, q};
                    const double weight =
                        value * weight_across(model, path, axis, half, cell, share);
                    if (is_back)
                        row[p] += (float)weight;
                    else
                        sum += weight * row[p];
                }
            }
        }
    }
    return (float)sum;
}
