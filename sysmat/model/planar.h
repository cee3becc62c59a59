/* The 2D weight models. Each is a function of one ray and one pixel, so a loop over a ray's pixels
 * and a loop over a pixel's rays give exactly matched products. */
#ifndef SYSMAT_MODEL_PLANAR_H
#define SYSMAT_MODEL_PLANAR_H

#include "sysmat/model/setup.h"

/* A line, as across = offset + slope * along. "Along" is the grid axis that the ray steps over. */
typedef struct {
    sm_real offset, slope;
    sm_real wide, narrow;           /* the greater and the lesser of 1 and |slope| */
    sm_real over_wide, over_narrow; /* their reciprocals; 0 for 1/0 */
} sm_line;

/* A bin's beam. Only reals, so that a loop converts a table of them for a device. */
typedef struct {
    sm_line low, middle, high; /* its edges, in the order of "across", and its central ray */
    sm_real axis;              /* 0 or 1: which axis is "along" */
    sm_real is_diagonal;       /* the other axis would serve as well */
    sm_real step;              /* path length from one line of pixels to the next */
    sm_real width, width_along, width_across; /* beam width / pixel area, and its gradient */
} sm_planar_ray;

/* A part of a pixel: its area, and its first moments about the pixel's centre. */
typedef struct {
    sm_real area, along, across;
} sm_part;

SM_INLINE sm_real sm_line_at(const sm_line *line, sm_real along) {
    return line->offset + line->slope * along;
}

/* The part of a pixel below a line. The lesser part is a triangle, plus a parallelogram once the
 * line has passed a corner; the greater part has the same moments. */
SM_INLINE sm_part sm_part_below(const sm_line *line, sm_real along, sm_real across) {
    sm_real above = sm_line_at(line, along) - across;
    sm_real depth = sm_most(0.5f * (line->wide + line->narrow) - fabs(above), 0);
    sm_real tip = sm_least(depth, line->narrow);
    sm_real base = tip * line->over_narrow, height = tip * line->over_wide;
    sm_real triangle = 0.5f * base * height, band = (depth - tip) * line->over_wide;
    sm_real on_base = triangle * (base * (1 / (sm_real)3) - 0.5f);
    sm_real on_height =
        triangle * (height * (1 / (sm_real)3) - 0.5f) + band * 0.5f * (height + band - 1);
    sm_part part;
    part.area = above > 0 ? 1 - (triangle + band) : triangle + band;
    part.across = line->wide > 1 ? on_base : on_height;
    part.along = (line->wide > 1 ? on_height : on_base) * (line->slope > 0 ? -1.0f : 1.0f);
    return part;
}

SM_INLINE sm_real sm_beam_width(const sm_planar_ray *ray, sm_real along, sm_real across) {
    return ray->width + ray->width_along * along + ray->width_across * across;
}

/* The polygon that beam and pixel share, over the beam's width at that polygon's centroid. */
SM_INLINE sm_real sm_strip_weight(const sm_planar_ray *ray, int diverges, sm_real along,
                                  sm_real across) {
    sm_part high = sm_part_below(&ray->high, along, across);
    sm_part low = sm_part_below(&ray->low, along, across);
    sm_real area = high.area - low.area;
    if (!diverges)
        return area * (1 / ray->width);
    sm_real swept = area * sm_beam_width(ray, along, across) +
                    ray->width_along * (high.along - low.along) +
                    ray->width_across * (high.across - low.across);
    return area * area / (swept > 0 ? swept : 1) * (area > 1e-9f && swept > 0 ? 1.0f : 0.0f);
}

/* The share of the interval between `a` and `b` that lies in the unit cell around `centre`. */
SM_INLINE sm_real sm_share_in_cell(sm_real a, sm_real b, sm_real centre) {
    sm_real low = sm_least(a, b), high = sm_most(a, b);
    sm_real overlap = sm_least(high, centre + 0.5f) - sm_most(low, centre - 0.5f);
    return sm_most(overlap, 0) / sm_most(high - low, 1e-20f);
}

/* At 45 degrees the two axes are averaged, which keeps the symmetry between them. */
SM_INLINE sm_real sm_distance_weight(const sm_planar_ray *ray, int is_diagonal, sm_real along,
                                     sm_real across) {
    sm_real share =
        sm_share_in_cell(sm_line_at(&ray->low, along), sm_line_at(&ray->high, along), across);
    if (is_diagonal)
        share =
            0.5f * (share + sm_share_in_cell((across - ray->low.offset) / ray->low.slope,
                                             (across - ray->high.offset) / ray->high.slope, along));
    return share * ray->step;
}

/* The central ray's chord. A ray on a pixel's edge gives half to each side. */
SM_INLINE sm_real sm_siddon_weight(const sm_planar_ray *ray, sm_real along, sm_real across) {
    const sm_line *line = &ray->middle;
    sm_real inside = 0.5f - fabs(sm_line_at(line, along) - across);
    sm_real steepness = line->narrow > 0 ? line->over_narrow : 1e20f;
    return ray->step * sm_clamp(0.5f + inside * steepness, 0, 1);
}

/* The pixel's centre, shared linearly between the two nearest bins. */
SM_INLINE sm_real sm_pixel_weight(const sm_planar_ray *ray, sm_real along, sm_real across) {
    sm_real over_width = 1 / sm_most(sm_beam_width(ray, along, across), 1e-20f);
    sm_real bins = fabs(sm_line_at(&ray->middle, along) - across) * over_width / ray->step;
    return sm_most(1 - bins, 0) * over_width;
}

/* `diverges` and `is_diagonal` repeat what the ray says, so that a caller can make them constant.
 */
SM_INLINE sm_real sm_planar_weight(const sm_planar_ray *ray, int model, int diverges,
                                   int is_diagonal, sm_real along, sm_real across) {
    sm_real weight = model == SM_STRIP      ? sm_strip_weight(ray, diverges, along, across)
                     : model == SM_DISTANCE ? sm_distance_weight(ray, is_diagonal, along, across)
                     : model == SM_SIDDON   ? sm_siddon_weight(ray, along, across)
                                            : sm_pixel_weight(ray, along, across);
    int is_behind_source = diverges && sm_beam_width(ray, along, across) <= 0;
    return is_behind_source ? 0 : weight;
}

/* In the line of pixels at `along`, a pixel has weight only if it meets `middle` +- `reach`. */
typedef struct {
    sm_real middle, reach;
} sm_span;

SM_INLINE sm_real sm_span_middle(const sm_planar_ray *ray, int model, sm_real along) {
    if (model == SM_SIDDON || model == SM_PIXEL)
        return sm_line_at(&ray->middle, along);
    return 0.5f * (sm_line_at(&ray->low, along) + sm_line_at(&ray->high, along));
}

SM_INLINE sm_span sm_planar_span(const sm_planar_ray *ray, int model, sm_real along) {
    sm_real width = fabs(sm_line_at(&ray->high, along) - sm_line_at(&ray->low, along));
    sm_real lean = sm_most(fabs(ray->low.slope), fabs(ray->high.slope));
    int leans = model == SM_STRIP || ray->is_diagonal != 0;
    sm_span span;
    span.middle = sm_span_middle(ray, model, along);
    span.reach = model == SM_SIDDON  ? 0.5f * ray->middle.narrow + SM_CLOSE
                 : model == SM_PIXEL ? 1.25f * width
                                     : 0.5f * (width + (leans ? lean : 0));
    return span;
}

#endif
