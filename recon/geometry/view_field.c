#include "recon/geometry/view_field.h"

#include "recon/evidence/extent.h"
#include "sysmat/geometry/scan.h"

/* Steep rays see a great length of the axis, and tell little of it. A view counts for at most so
 * many heights of its detector. */
#define MOST_HEIGHTS 2

/* The bins and rows between which a grid falls. */
typedef struct {
    double first_bin, last_bin, first_row, last_row;
} outline;

static outline outline_of(const sm_setup *setup, const sm_view *view, const sm_box *grid,
                          int axes) {
    outline out = {INFINITY, -INFINITY, INFINITY, -INFINITY};
    for (int corner = 0; corner < 1 << axes; corner++) {
        double point[3] = {0}, bin = 0, row = 0;
        for (int axis = 0; axis < axes; axis++)
            point[axis] = grid->middle[axis] + (corner >> axis & 1 ? 1 : -1) * grid->half[axis];
        sm_locate(setup, view, point, &bin, &row);
        out = (outline){fmin(out.first_bin, bin), fmax(out.last_bin, bin), fmin(out.first_row, row),
                        fmax(out.last_row, row)};
    }
    return out;
}

sm_spill sm_spill_in_views(const sm_calibration *self, const sm_box *grid) {
    const sm_sample *sample = &self->sample;
    const sm_setup setup = sm_setup_of(self);
    const int64_t views = sample->frames->shape[0], rows = sample->frames->shape[1];
    /* Level parallel rays meet nothing of what lies above or below the grid. */
    const bool rays_rise = self->kind == SM_CONE || self->tilt != 0;
    int64_t at_sides = 0, at_ends = 0;
    for (int64_t i = 0; i < views; i++) {
        sm_shadow shadow = sm_find_shadow(sample->frames, &sample->edges, i);
        if (shadow.last_bin < shadow.first_bin)
            continue;
        outline own =
            outline_of(&setup, &self->views[sample->views[i]], grid, self->is_volume ? 3 : 2);
        at_sides += sm_from_sample_bin(sample, (double)shadow.first_bin) < own.first_bin ||
                    sm_from_sample_bin(sample, (double)shadow.last_bin) > own.last_bin;
        /* An object that fills an outermost row may go on past it. */
        at_ends += shadow.first_row == 0 || shadow.last_row == rows - 1 ||
                   sm_from_sample_row(sample, (double)shadow.first_row) < own.first_row ||
                   sm_from_sample_row(sample, (double)shadow.last_row) > own.last_row;
    }
    const int64_t few = views / 60;
    return (sm_spill){.at_sides = at_sides > few, .at_ends = rays_rise && at_ends > few};
}

/* Where the ray of a row, at the pose's centre, comes nearest to the z axis. NaN if it runs along
 * that. */
static double height_of_ray(const sm_calibration *self, const sm_view *view, double row) {
    const double up = row - self->preparation.pose.center_row;
    double at[3], ray[3];
    for (int axis = 0; axis < 3; axis++) {
        at[axis] = view->detector[axis] + up * view->row_step[axis];
        ray[axis] = self->kind == SM_PARALLEL ? view->source[axis] : at[axis] - view->source[axis];
    }
    return at[2] - ray[2] * (at[0] * ray[0] + at[1] * ray[1]) / (ray[0] * ray[0] + ray[1] * ray[1]);
}

sm_heights sm_heights_in_views(const sm_calibration *self, double row_height) {
    const double rows = (double)self->preparation.taken.rows;
    const double longest = MOST_HEIGHTS * rows * row_height;
    /* A source above or below the object, as in tomosynthesis, shows only where the origin is. */
    if (self->kind == SM_CONE && self->tilt > 60)
        return (sm_heights){0, rows * row_height};
    double lowest = INFINITY, highest = -INFINITY;
    for (int64_t i = 0; i < self->preparation.taken.views; i++) {
        const double one = height_of_ray(self, &self->views[i], -0.5);
        const double other = height_of_ray(self, &self->views[i], rows - 0.5);
        const double middle = (one + other) / 2, half = fmin(fabs(other - one), longest) / 2;
        lowest = fmin(lowest, middle - half);
        highest = fmax(highest, middle + half);
    }
    if (!(highest > lowest && isfinite(highest - lowest)))
        return (sm_heights){0, rows * row_height};
    /* A middle that is nearly 0 is 0, which keeps the mirror symmetry. */
    const double middle = (lowest + highest) / 2;
    return (sm_heights){fabs(middle) < 1e-3 * row_height ? 0 : middle, highest - lowest};
}
