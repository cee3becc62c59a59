/* What the 2D weight models share. Each is a function of one ray and one pixel, so a loop over a
 * ray's pixels and a loop over a pixel's rays give exactly matched products. */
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
    /* A fan: where the source is, how the depth grows from there, a curved detector's angle for a
     * bin, and the pixel's size. */
    sm_real source_along, depth_along, depth_across, pitch, size_along, size_across;
} sm_planar_ray;

SM_INLINE sm_real sm_line_at(const sm_line *line, sm_real along) {
    return line->offset + line->slope * along;
}

SM_INLINE sm_real sm_beam_width(const sm_planar_ray *ray, sm_real along, sm_real across) {
    return ray->width + ray->width_along * along + ray->width_across * across;
}

/* The share of the interval between `a` and `b` that lies in the unit cell around `centre`. */
SM_INLINE sm_real sm_share_in_cell(sm_real a, sm_real b, sm_real centre) {
    sm_real low = sm_least(a, b), high = sm_most(a, b);
    sm_real overlap = sm_least(high, centre + 0.5f) - sm_most(low, centre - 0.5f);
    return sm_most(overlap, 0) / sm_most(high - low, 1e-20f);
}

/* In the line of pixels at `along`, a pixel has weight only if it meets `middle` +- `reach`. */
typedef struct {
    sm_real middle, reach;
} sm_span;

/* The beam's width on a line of pixels. */
SM_INLINE sm_real sm_width_at(const sm_planar_ray *ray, sm_real along) {
    return fabs(sm_line_at(&ray->high, along) - sm_line_at(&ray->low, along));
}

/* The span between the beam's edges; if it `leans`, over the line's whole thickness. */
SM_INLINE sm_span sm_edge_span(const sm_planar_ray *ray, int leans, sm_real along) {
    sm_real lean = sm_most(fabs(ray->low.slope), fabs(ray->high.slope));
    sm_span span;
    span.middle = 0.5f * (sm_line_at(&ray->low, along) + sm_line_at(&ray->high, along));
    span.reach = 0.5f * (sm_width_at(ray, along) + (leans ? lean : 0));
    return span;
}

#endif
