/* Separable footprints (Long, Fessler and Balter, 2010): a voxel's shadow is a trapezoid across the
 * bins, times a rectangle along the rows. A fan has the trapezoid alone. */
#ifndef SYSMAT_MODEL_FOOTPRINT_H
#define SYSMAT_MODEL_FOOTPRINT_H

#include "sysmat/model/planar.h"

/* The positions on which a pixel's four corners fall, in ascending order. */
typedef struct {
    sm_real foot, shoulder, far_shoulder, far_foot;
} sm_trapezoid;

SM_INLINE sm_trapezoid sm_trapezoid_on(sm_real a, sm_real b, sm_real c, sm_real d) {
    sm_real inner = sm_most(sm_least(a, b), sm_least(c, d)),
            outer = sm_least(sm_most(a, b), sm_most(c, d));
    sm_trapezoid out = {sm_least(sm_least(a, b), sm_least(c, d)), sm_least(inner, outer),
                        sm_most(inner, outer), sm_most(sm_most(a, b), sm_most(c, d))};
    return out;
}

/* The area below a position, at a height of 1. */
SM_INLINE sm_real sm_area_below(sm_trapezoid shape, sm_real position) {
    sm_real rise = shape.shoulder - shape.foot, fall = shape.far_foot - shape.far_shoulder;
    sm_real up = sm_clamp(position - shape.foot, 0, rise),
            down = sm_clamp(position - shape.far_shoulder, 0, fall);
    return up * up * (0.5f / sm_most(rise, 1e-20f)) +
           sm_clamp(position - shape.shoulder, 0, shape.far_shoulder - shape.shoulder) + down -
           down * down * (0.5f / sm_most(fall, 1e-20f));
}

/* The trapezoid's height: the chord through the centre of a pixel that is (u, v) pixels from the
 * source. */
SM_INLINE sm_real sm_central_chord(sm_real u, sm_real v, sm_real u_size, sm_real v_size) {
    return sqrt(u * u * u_size * u_size + v * v * v_size * v_size) / sm_most(fabs(u), fabs(v));
}

/* The position, from the ray's own bin, of a point that is (u, v) pixels from the source. */
SM_INLINE sm_real sm_fan_position(const sm_planar_ray *ray, sm_real u, sm_real v) {
    sm_real across = (v - ray->middle.slope * u) / (ray->depth_along * u + ray->depth_across * v);
    return ray->pitch > 0 ? atan(across * ray->pitch) / ray->pitch : across;
}

SM_INLINE sm_real sm_footprint_weight(const sm_planar_ray *ray, int diverges, int is_diagonal,
                                      sm_real along, sm_real across) {
    (void)diverges, (void)is_diagonal;
    sm_real u = along - ray->source_along, v = across - sm_line_at(&ray->middle, ray->source_along);
    sm_trapezoid shape = sm_trapezoid_on(
        sm_fan_position(ray, u - 0.5f, v - 0.5f), sm_fan_position(ray, u + 0.5f, v - 0.5f),
        sm_fan_position(ray, u - 0.5f, v + 0.5f), sm_fan_position(ray, u + 0.5f, v + 0.5f));
    return sm_central_chord(u, v, ray->size_along, ray->size_across) *
           (sm_area_below(shape, 0.5f) - sm_area_below(shape, -0.5f));
}

SM_INLINE sm_span sm_footprint_span(const sm_planar_ray *ray, sm_real along) {
    return sm_edge_span(ray, 1, along);
}

#ifndef SM_DEVICE /* A device finds a ray's pixels, and only the CPU a pixel's bins. */
/* Where the corner before a column and row falls on a flat detector, in bins from the centre. */
SM_INLINE double sm_flat_bin_of_corner(const sm_setup *setup, const sm_view *view, int column,
                                       int row) {
    const sm_setup_lengths *lengths = &setup->lengths;
    const int *size = setup->counts.size;
    double dx = view->detector[0] - view->source[0], dy = view->detector[1] - view->source[1];
    double x = lengths->offset[0] + (column - 0.5 * size[0]) * lengths->pixel[0] - view->source[0];
    double y = lengths->offset[1] - (row - 0.5 * size[1]) * lengths->pixel[1] - view->source[1];
    return (dx * y - dy * x) / (x * view->bin_step[1] - y * view->bin_step[0]);
}

/* The angle that a bin of a curved detector takes up, seen from the source. */
SM_INLINE double sm_bin_angle(const sm_view *view) {
    return hypot(view->bin_step[0], view->bin_step[1]) /
           hypot(view->detector[0] - view->source[0], view->detector[1] - view->source[1]);
}

/* Where the ray to a flat detector's bin meets the curved one. */
SM_INLINE double sm_curved_bin(double flat_bin, double bin_angle) {
    return atan(flat_bin * bin_angle) / bin_angle;
}
#endif

/* A column of voxels on the detector: face k, from the lowest, falls on row first + k * step. */
typedef struct {
    sm_real first, step;
} sm_column_shadow;

/* For the column that is (x, y) from the source, in the scanner's unit. */
SM_INLINE sm_column_shadow sm_shadow_of_column(const sm_setup *setup, const sm_view *view,
                                               sm_real x, sm_real y) {
    sm_real dx = view->detector[0] - view->source[0], dy = view->detector[1] - view->source[1];
    sm_real magnification = setup->counts.is_curved
                                ? sqrt((dx * dx + dy * dy) / (x * x + y * y))
                                : (dx * view->bin_step[1] - dy * view->bin_step[0]) /
                                      (x * view->bin_step[1] - y * view->bin_step[0]);
    sm_real lowest = setup->lengths.offset[2] -
                     0.5f * (sm_real)setup->counts.size[2] * setup->lengths.pixel[2],
            over = 1 / view->row_step[2];
    sm_column_shadow out = {
        setup->lengths.center_row +
            ((lowest - view->source[2]) * magnification + view->source[2] - view->detector[2]) *
                over,
        setup->lengths.pixel[2] * magnification * over};
    return out;
}

/* The square of a bin's distance from the source, seen from above. */
SM_INLINE sm_real sm_level_reach(const sm_setup *setup, const sm_view *view, int bin) {
    sm_real u = setup->counts.is_curved ? 0 : (sm_real)bin - setup->lengths.center;
    sm_real x = view->detector[0] + u * view->bin_step[0] - view->source[0],
            y = view->detector[1] + u * view->bin_step[1] - view->source[1];
    return x * x + y * y;
}

/* 1 / cos of the elevation of the ray to a cell, which lengthens its chords. */
SM_INLINE sm_real sm_slant(const sm_setup *setup, const sm_view *view, sm_real level_reach,
                           int row) {
    sm_real z = view->detector[2] + ((sm_real)row - setup->lengths.center_row) * view->row_step[2] -
                view->source[2];
    return sqrt(1 + z * z / level_reach);
}

#endif
