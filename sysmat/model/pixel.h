/* The pixel-driven model. */
#ifndef SYSMAT_MODEL_PIXEL_H
#define SYSMAT_MODEL_PIXEL_H

#include "sysmat/model/planar.h"

/* The pixel's centre, shared linearly between the two nearest bins. */
SM_INLINE sm_real sm_pixel_weight(const sm_planar_ray *ray, int diverges, int is_diagonal,
                                  sm_real along, sm_real across) {
    (void)diverges, (void)is_diagonal;
    sm_real over_width = 1 / sm_most(sm_beam_width(ray, along, across), 1e-20f);
    sm_real bins = fabs(sm_line_at(&ray->middle, along) - across) * over_width / ray->step;
    return sm_most(1 - bins, 0) * over_width;
}

SM_INLINE sm_span sm_pixel_span(const sm_planar_ray *ray, sm_real along) {
    sm_span span = {sm_line_at(&ray->middle, along), 1.25f * sm_width_at(ray, along)};
    return span;
}

#endif
