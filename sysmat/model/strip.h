/* The strip-area model. */
#ifndef SYSMAT_MODEL_STRIP_H
#define SYSMAT_MODEL_STRIP_H

#include "sysmat/model/planar.h"

/* A part of a pixel: its area, and its first moments about the pixel's centre. */
typedef struct {
    sm_real area, along, across;
} sm_cut;

/* The part of a pixel below a line. The lesser part is a triangle, plus a parallelogram once the
 * line has passed a corner; the greater part has the same moments. */
SM_INLINE sm_cut sm_cut_below(const sm_line *line, sm_real along, sm_real across) {
    sm_real above = sm_line_at(line, along) - across;
    sm_real depth = sm_most(0.5f * (line->wide + line->narrow) - fabs(above), 0);
    sm_real tip = sm_least(depth, line->narrow);
    sm_real base = tip * line->over_narrow, height = tip * line->over_wide;
    sm_real triangle = 0.5f * base * height, band = (depth - tip) * line->over_wide;
    sm_real on_base = triangle * (base * (1 / (sm_real)3) - 0.5f);
    sm_real on_height =
        triangle * (height * (1 / (sm_real)3) - 0.5f) + band * 0.5f * (height + band - 1);
    sm_cut part;
    part.area = above > 0 ? 1 - (triangle + band) : triangle + band;
    part.across = line->wide > 1 ? on_base : on_height;
    part.along = (line->wide > 1 ? on_height : on_base) * (line->slope > 0 ? -1.0f : 1.0f);
    return part;
}

/* The polygon that beam and pixel share, over the beam's width at that polygon's centroid. */
SM_INLINE sm_real sm_strip_between(const sm_planar_ray *ray, int diverges, sm_cut low, sm_cut high,
                                   sm_real along, sm_real across) {
    sm_real area = high.area - low.area;
    if (!diverges)
        return area * (1 / ray->width);
    sm_real swept = area * sm_beam_width(ray, along, across) +
                    ray->width_along * (high.along - low.along) +
                    ray->width_across * (high.across - low.across);
    return area * area / (swept > 0 ? swept : 1) * (area > 1e-9f && swept > 0 ? 1.0f : 0.0f);
}

SM_INLINE sm_real sm_strip_weight(const sm_planar_ray *ray, int diverges, int is_diagonal,
                                  sm_real along, sm_real across) {
    (void)is_diagonal;
    return sm_strip_between(ray, diverges, sm_cut_below(&ray->low, along, across),
                            sm_cut_below(&ray->high, along, across), along, across);
}

SM_INLINE sm_span sm_strip_span(const sm_planar_ray *ray, sm_real along) {
    return sm_edge_span(ray, 1, along);
}

#endif
