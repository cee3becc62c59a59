/* Test objects, and noise for their data. */
#ifndef SYSMAT_PHANTOM_H
#define SYSMAT_PHANTOM_H

#include "sysmat/base/array.h"
#include "sysmat/base/field.h"

typedef struct {
    sm_triple_field image, pixel;
} sm_grid_settings;

/* Draws a phantom on the grid of --image and --pixel, or with `as_regions` the labels of its
 * regions. Edge pixels are averaged over their area. */
sm_array *sm_draw_phantom(sm_context *context, const char *name, const sm_grid_settings *grid,
                          bool as_regions);

/* Scales `values` to sum to `counts`, and replaces each with a Poisson draw. Returns the scale. */
double sm_add_poisson_noise(sm_context *context, float *values, int64_t count, double counts,
                            int seed);

#endif
