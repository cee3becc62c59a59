#include "solvers/analytic/redundancy.h"

#define DEGREES (180 / SM_PI)
/* How far a scan may be from an upright circle: as a share of its radius, and as the sine of an
 * angle. */
#define MOST_ECCENTRICITY 0.01
#define MOST_ROLL 0.05

/* From the source to a place on the detector. */
static void ray_to(const sm_scan *scan, const sm_view *view, double bin, double row, double *ray) {
    double across = bin - scan->setup.lengths.center, up = row - scan->setup.lengths.center_row,
           ahead = 1;
    if (scan->setup.counts.is_curved) {
        double pitch = sm_length(view->bin_step) / hypot(view->detector[0] - view->source[0],
                                                         view->detector[1] - view->source[1]);
        ahead = cos(across * pitch);
        across = sin(across * pitch) / pitch;
    }
    for (int axis = 0; axis < 3; axis++)
        ray[axis] = ahead * (view->detector[axis] - view->source[axis]) +
                    across * view->bin_step[axis] + up * view->row_step[axis];
}

/* A parallel view's bins across its rays: a vector as long as one is wide. */
static void parallel_normal(const sm_view *view, double *normal) {
    double along = sm_dot(view->bin_step, view->source) / sm_dot(view->source, view->source);
    for (int axis = 0; axis < 2; axis++)
        normal[axis] = view->bin_step[axis] - along * view->source[axis];
}

/* A ray's signed distance from the axis. The ray that runs back along it has the opposite one. */
static double distance_from_axis(const sm_trajectory *self, int index, double bin) {
    const sm_scan *scan = self->scan;
    const sm_view *view = &scan->tables.views[index];
    double vector[3];
    if (!sm_scan_diverges(scan)) {
        parallel_normal(view, vector);
        double width = hypot(vector[0], vector[1]);
        return (view->detector[0] * vector[0] + view->detector[1] * vector[1]) / width +
               (bin - scan->setup.lengths.center) * width;
    }
    ray_to(scan, view, bin, scan->setup.lengths.center_row, vector);
    double source[] = {view->source[0] - self->centre[0], view->source[1] - self->centre[1]};
    return sm_cross(source, vector) / hypot(vector[0], vector[1]);
}

/* Sets the radius about the centre, and returns whether every source lies near it. */
static bool is_circle(sm_trajectory *self) {
    double least = INFINITY, most = 0;
    for (int index = 0; index < self->scan->shape.views; index++) {
        const double *source = self->scan->tables.views[index].source;
        double radius = hypot(source[0] - self->centre[0], source[1] - self->centre[1]);
        least = fmin(least, radius);
        most = fmax(most, radius);
    }
    self->radius = (least + most) / 2;
    return most - least <= 2 * MOST_ECCENTRICITY * self->radius && least > 0;
}

/* The point that is most nearly as far from every source, by least squares. */
static void fit_centre(sm_trajectory *self) {
    const sm_view *views = self->scan->tables.views;
    int count = self->scan->shape.views;
    double mean[2] = {0}, xx = 0, xy = 0, yy = 0, right[2] = {0};
    for (int i = 0; i < 2 * count; i++)
        mean[i % 2] += views[i / 2].source[i % 2] / count;
    for (int i = 0; i < count; i++) {
        double x = views[i].source[0] - mean[0], y = views[i].source[1] - mean[1];
        xx += x * x;
        xy += x * y;
        yy += y * y;
        right[0] += x * (x * x + y * y) / 2;
        right[1] += y * (x * x + y * y) / 2;
    }
    double determinant = xx * yy - xy * xy;
    if (determinant > 1e-12 * xx * yy) {
        self->centre[0] = mean[0] + (right[0] * yy - right[1] * xy) / determinant;
        self->centre[1] = mean[1] + (right[1] * xx - right[0] * xy) / determinant;
    }
}

/* The degrees between a parallel view's rays and level, whichever way they run. */
static double tilt_of(const sm_view *view) {
    return atan2(fabs(view->source[2]), hypot(view->source[0], view->source[1])) * DEGREES;
}

/* In a laminography, all rays rise by one angle, and the bins are level as the rays see them. */
static const char *find_tilt(sm_trajectory *self) {
    const sm_view *views = self->scan->tables.views;
    double least = INFINITY, most = 0, roll = 0;
    for (const sm_view *view = views; view < views + self->scan->shape.views; view++) {
        least = fmin(least, tilt_of(view));
        most = fmax(most, tilt_of(view));
        double along = sm_dot(view->bin_step, view->source) / sm_dot(view->source, view->source);
        roll = fmax(roll, fabs(along * view->source[2]) / sm_length(view->bin_step));
    }
    if (most <= SM_LEVEL_RAYS)
        return NULL;
    if (most - least > SM_LEVEL_RAYS || most > 89.5)
        return "the rays do not go round the z axis at one angle to it";
    self->tilt = (least + most) / 2;
    return roll > MOST_ROLL ? "the detector's rows are not level, as on a turned panel" : NULL;
}

static const char *find_obstacle(sm_trajectory *self) {
    const sm_scan *scan = self->scan;
    bool diverges = sm_scan_diverges(scan);
    double lowest = INFINITY, highest = -INFINITY;
    for (const sm_view *view = scan->tables.views; view < scan->tables.views + scan->shape.views;
         view++) {
        if (fabs(view->bin_step[2]) > MOST_ROLL * sm_length(view->bin_step))
            return "the detector's rows are not level, as on a turned panel";
        lowest = fmin(lowest, view->source[2]);
        highest = fmax(highest, view->source[2]);
    }
    const char *obstacle = diverges ? NULL : find_tilt(self);
    if (obstacle)
        return obstacle;
    if (diverges && !is_circle(self))
        fit_centre(self);
    if (diverges && !is_circle(self))
        return "the source does not move on a circle about the z axis";
    for (const sm_view *view = scan->tables.views; view < scan->tables.views + scan->shape.views;
         view++) {
        double ray[3], normal[2];
        ray_to(scan, view, scan->setup.lengths.center, scan->setup.lengths.center_row, ray);
        parallel_normal(view, normal);
        double shrinks = diverges ? self->radius / hypot(ray[0], ray[1]) : 1;
        self->bin_width = fmin(self->bin_width, diverges ? shrinks * sm_length(view->bin_step)
                                                         : hypot(normal[0], normal[1]));
        double height = self->tilt > 0 ? sm_length(view->row_step) : fabs(view->row_step[2]);
        self->row_height = fmin(self->row_height, shrinks * height);
    }
    if (!(self->row_height > 0))
        return "the detector lies flat";
    if (diverges && highest - lowest > SM_MOST_RISE * self->row_height * scan->shape.rows)
        return "the source moves along z, as on a helix";
    return NULL;
}

const char *sm_survey_trajectory(sm_context *context, sm_pool *pool, const sm_scan *scan,
                                 sm_trajectory *trajectory) {
    int views = scan->shape.views;
    *trajectory = (sm_trajectory){.scan = scan,
                                  .angles = sm_new(context, pool, views, double),
                                  .low = -INFINITY,
                                  .high = INFINITY,
                                  .bin_width = INFINITY,
                                  .row_height = INFINITY};
    const char *obstacle = find_obstacle(trajectory);
    if (obstacle || !trajectory->angles)
        return obstacle;
    for (int index = 0; index < views; index++) {
        const sm_view *view = &scan->tables.views[index];
        double to[] = {view->source[0] - trajectory->centre[0],
                       view->source[1] - trajectory->centre[1]};
        if (!sm_scan_diverges(scan))
            parallel_normal(view, to);
        trajectory->angles[index] = atan2(to[1], to[0]) * DEGREES;
        double first = distance_from_axis(trajectory, index, -0.5),
               last = distance_from_axis(trajectory, index, scan->shape.bins - 0.5);
        trajectory->low = fmax(trajectory->low, fmin(first, last));
        trajectory->high = fmin(trajectory->high, fmax(first, last));
    }
    sm_find_coverage(context, pool, trajectory->angles, views, 360, &trajectory->turn);
    if (!sm_scan_diverges(scan))
        sm_find_coverage(context, pool, trajectory->angles, views, 180, &trajectory->lines);
    return trajectory->low < 0 && trajectory->high > 0
               ? NULL
               : "the rotation axis projects outside the detector";
}

/* Where the source is when it sees a ray from the other side. */
static double opposite_angle(const sm_trajectory *self, double angle, double distance) {
    return angle + 180 - 2 * asin(sm_clamp(distance / self->radius, -1, 1)) * DEGREES;
}

static bool is_whole_turn(const sm_trajectory *self) {
    return self->turn.total >= 350;
}

bool sm_has_all_lines(const sm_trajectory *trajectory) {
    if (is_whole_turn(trajectory) || trajectory->tilt > 0)
        return is_whole_turn(trajectory);
    if (!sm_scan_diverges(trajectory->scan))
        return trajectory->lines.total >= 176;
    double narrow = fmin(-trajectory->low, trajectory->high);
    return trajectory->turn.total >= 180 + 2 * asin(fmin(narrow / trajectory->radius, 1)) * DEGREES;
}

void sm_warn_of_missing_lines(sm_context *context, const sm_trajectory *trajectory) {
    if (trajectory->tilt > 0) {
        if (!is_whole_turn(trajectory))
            sm_warn(context,
                    "the views cover %.4g degrees, and filtered backprojection of a laminography "
                    "needs 360, so the image is smeared; --algorithm sart does better",
                    trajectory->turn.total);
        return;
    }
    const sm_shape *shape = &trajectory->scan->shape;
    bool diverges = sm_scan_diverges(trajectory->scan);
    double image = fmin(shape->image[0] * shape->pixel[0], shape->image[1] * shape->pixel[1]) / 2;
    double narrow = fmin(-trajectory->low, trajectory->high),
           wide = fmin(fmax(-trajectory->low, trajectory->high), image);
    int missing = 0;
    for (int angle = 0; diverges && angle < 360; angle++)
        missing += sm_depth_in_arc(&trajectory->turn, angle) == 0 &&
                   sm_depth_in_arc(&trajectory->turn,
                                   opposite_angle(trajectory, angle, fmin(narrow, image))) == 0;
    if (diverges ? missing > 3 : trajectory->lines.total < 176)
        sm_warn(context,
                "the views cover %.4g degrees, and filtered backprojection needs %.4g, so the "
                "image is smeared; --algorithm sart does better",
                (diverges ? &trajectory->turn : &trajectory->lines)->total,
                180 + (diverges
                           ? 2 * asin(fmin(fmin(narrow, image) / trajectory->radius, 1)) * DEGREES
                           : 0));
    else if (!trajectory->turn.is_whole && trajectory->turn.total < 350 && narrow < wide / 2)
        sm_warn(context,
                "the axis is near the detector's edge, which needs a whole turn: an object that "
                "reaches past %.4g from the axis reads wrong; --algorithm sart does better",
                narrow);
}

/* No ray of a laminography runs back along another. */
static bool is_seen_twice(const sm_trajectory *self) {
    return is_whole_turn(self) && self->tilt == 0;
}

int sm_trajectory_margin(const sm_trajectory *trajectory) {
    const sm_scan *scan = trajectory->scan;
    double wide = fmax(-trajectory->low, trajectory->high),
           narrow = fmin(-trajectory->low, trajectory->high);
    if (scan->setup.counts.is_curved) {
        wide = trajectory->radius * asin(wide / trajectory->radius);
        narrow = trajectory->radius * asin(narrow / trajectory->radius);
    } else if (sm_scan_diverges(scan)) {
        wide /= sqrt(1 - pow(wide / trajectory->radius, 2));
        narrow /= sqrt(1 - pow(narrow / trajectory->radius, 2));
    }
    return is_seen_twice(trajectory)
               ? (int)fmin(ceil((wide - narrow) / trajectory->bin_width - 1e-6),
                           2.0 * scan->shape.bins)
               : 0;
}

static double rise(double share) {
    return pow(sin(SM_PI / 2 * sm_clamp(share, 0, 1)), 2);
}

/* A ray's share of its line on a whole turn. It falls to 0 at the detector's narrower edge, over as
 * far as the other side is wider, or over all that both sides see. */
static double share_by_detector(const sm_trajectory *self, double distance) {
    double narrow = fmin(-self->low, self->high), excess = fabs(self->low + self->high);
    if (!is_seen_twice(self) || excess < 1e-6 * narrow)
        return 0.5;
    double outward = self->high > -self->low ? distance : -distance,
           width = fmin(excess, 2 * narrow);
    double own = rise((narrow + outward) / width), other = rise((narrow - outward) / width);
    return own / (own + other);
}

/* The same along the trajectory: Parker's weights, for any set of arcs. */
static double share_by_orbit(const sm_trajectory *self, double angle, double distance) {
    if (self->turn.is_whole)
        return 0.5;
    double own = sm_depth_in_arc(&self->turn, angle);
    double other = sm_depth_in_arc(&self->turn, opposite_angle(self, angle, distance));
    return other > 0 ? rise(own / (own + other)) : 1;
}

/* A whole turn meets each frequency twice, but for those within the tilt of z, which it misses. */
static double tilted_weight(const sm_trajectory *self, int index) {
    double normal[2];
    parallel_normal(&self->scan->tables.views[index], normal);
    double share = is_whole_turn(self) ? self->turn.shares[index] / 2 : self->lines.shares[index];
    return cos(self->tilt / DEGREES) * share / DEGREES / hypot(normal[0], normal[1]);
}

static double ray_weight(const sm_trajectory *trajectory, int index, int bin) {
    const sm_scan *scan = trajectory->scan;
    const sm_view *view = &scan->tables.views[index];
    if (trajectory->tilt > 0)
        return tilted_weight(trajectory, index);
    double distance = distance_from_axis(trajectory, index, bin),
           share = share_by_detector(trajectory, distance);
    double ray[3];
    if (!sm_scan_diverges(scan)) {
        double once = 2 * share - 1;
        parallel_normal(view, ray);
        return ((1 - fabs(once)) * trajectory->lines.shares[index] +
                fmax(once, 0) * trajectory->turn.shares[index]) /
               DEGREES / hypot(ray[0], ray[1]);
    }
    double along = share_by_orbit(trajectory, trajectory->angles[index], distance);
    double both = share * along + (1 - share) * (1 - along), width = sm_length(view->bin_step);
    share = both > 0 ? share * along / both : share;
    /* The source's speed across the ray, over its distance from the line that is filtered. */
    ray_to(scan, view, bin, scan->setup.lengths.center_row, ray);
    double inward[] = {trajectory->centre[0] - view->source[0],
                       trajectory->centre[1] - view->source[1], 0};
    double far = scan->setup.counts.is_curved ? hypot(ray[0], ray[1])
                                              : fabs(sm_cross(view->bin_step, ray)) /
                                                    hypot(view->bin_step[0], view->bin_step[1]);
    return share * trajectory->turn.shares[index] / DEGREES * sm_dot(inward, ray) / sm_length(ray) /
           far / width;
}

void sm_weigh_rays(const sm_trajectory *trajectory, int view, float *weights) {
    bool is_even = !sm_scan_diverges(trajectory->scan) && !is_seen_twice(trajectory);
    for (int bin = 0; bin < trajectory->scan->shape.bins; bin++)
        weights[bin] = is_even && bin ? weights[0] : (float)ray_weight(trajectory, view, bin);
}
