/* A 2D bin's beam, in the form that the planar models take. */
#include "sysmat/geometry/scan.h"

/* A line of the scanner, and the same line in grid coordinates. */
typedef struct {
    double direction[2];
    double grid_point[2], grid_direction[2];
} bin_line;

static bin_line line_to(const sm_scan *scan, const sm_view *view, double bin) {
    bool is_parallel = scan->setup.counts.geometry == SM_PARALLEL;
    double across = bin - scan->setup.lengths.center, ahead = 1;
    if (scan->setup.counts.is_curved) {
        double pitch =
            hypot(view->bin_step[0], view->bin_step[1]) /
            hypot(view->detector[0] - view->source[0], view->detector[1] - view->source[1]);
        ahead = cos(across * pitch);
        across = sin(across * pitch) / pitch;
    }
    bin_line line;
    for (int axis = 0; axis < 2; axis++) {
        double aside = across * view->bin_step[axis], source = view->source[axis];
        double point = is_parallel ? view->detector[axis] + aside : source;
        double scale = (axis ? -1 : 1) / scan->shape.pixel[axis];
        line.direction[axis] =
            is_parallel ? source : ahead * (view->detector[axis] - source) + aside;
        line.grid_point[axis] = (point - scan->shape.offset[axis]) * scale;
        line.grid_direction[axis] = line.direction[axis] * scale;
    }
    return line;
}

/* A line that rounding has moved off a pixel edge is put back on it. */
static sm_line grid_line(const bin_line *from, int along) {
    double slope = from->grid_direction[1 - along] / from->grid_direction[along];
    slope = fabs(slope) < 1e-12 ? 0 : slope;
    double offset = from->grid_point[1 - along] - slope * from->grid_point[along];
    if (slope == 0 && fabs(2 * offset - round(2 * offset)) < SM_CLOSE)
        offset = round(2 * offset) / 2;
    double wide = fmax(fabs(slope), 1), narrow = fmin(fabs(slope), 1);
    return (sm_line){offset, slope, wide, narrow, 1 / wide, narrow > 0 ? 1 / narrow : 0};
}

static double tangent_between(const double *a, const double *b) {
    return sm_cross(a, b) / (a[0] * b[0] + a[1] * b[1]);
}

static void aim_footprints(const sm_scan *scan, const sm_view *view, int bin,
                           const bin_line *middle, sm_planar_ray *ray) {
    int along = (int)ray->axis;
    double step[] = {view->bin_step[0], view->bin_step[1]},
           central[] = {view->detector[0] - view->source[0], view->detector[1] - view->source[1]};
    ray->pitch =
        scan->setup.counts.is_curved ? hypot(step[0], step[1]) / hypot(central[0], central[1]) : 0;
    double turn = (bin - scan->setup.lengths.center) * ray->pitch;
    for (int axis = 0; axis < 2; axis++)
        step[axis] = (cos(turn) * step[axis] - sin(turn) * ray->pitch * central[axis]) *
                     (axis ? -1 : 1) / scan->shape.pixel[axis];
    ray->source_along = middle->grid_point[along];
    ray->depth_along = step[!along] / middle->grid_direction[along];
    ray->depth_across = -step[along] / middle->grid_direction[along];
    ray->size_along = scan->shape.pixel[along];
    ray->size_across = scan->shape.pixel[!along];
}

sm_planar_ray sm_scan_ray(const sm_scan *scan, int index, int bin) {
    const sm_view *view = &scan->tables.views[index];
    const double *pixel = scan->shape.pixel;
    bin_line low = line_to(scan, view, bin - 0.5), high = line_to(scan, view, bin + 0.5);
    bin_line middle = line_to(scan, view, bin);
    double pace_x = fabs(middle.grid_direction[0]), pace_y = fabs(middle.grid_direction[1]);
    bool is_diagonal = fabs(pace_x - pace_y) < 1e-11 * pace_y;
    int along = is_diagonal || pace_y > pace_x;

    sm_planar_ray ray = {.low = grid_line(&low, along),
                         .middle = grid_line(&middle, along),
                         .high = grid_line(&high, along),
                         .axis = along,
                         .is_diagonal = is_diagonal};
    double length = hypot(middle.direction[0], middle.direction[1]), area = pixel[0] * pixel[1];
    ray.step = length / fabs(middle.grid_direction[along]);
    double ahead = 0;
    if (scan->setup.counts.geometry == SM_PARALLEL) {
        ray.width = fabs(sm_cross(view->bin_step, middle.direction)) / length / area;
    } else {
        double spread = fabs(tangent_between(middle.direction, high.direction) -
                             tangent_between(middle.direction, low.direction)) /
                        length / area;
        double gradient[2] = {spread * middle.direction[0] * pixel[0],
                              -spread * middle.direction[1] * pixel[1]};
        ray.width = -(gradient[0] * middle.grid_point[0] + gradient[1] * middle.grid_point[1]);
        ray.width_along = gradient[along];
        ray.width_across = gradient[1 - along];
        ahead = middle.grid_point[along] + middle.grid_direction[along];
        aim_footprints(scan, view, bin, &middle, &ray);
    }
    if (sm_line_at(&ray.low, ahead) > sm_line_at(&ray.high, ahead)) {
        sm_line swapped = ray.low;
        ray.low = ray.high;
        ray.high = swapped;
    }
    return ray;
}
