/* Products with the Siddon matrix of a ring scanner that make no weights, by the walk of walk.h.
 * They serve where a matrix would be used once. Their bits do not depend on the threads. */
#ifndef SYSMAT_CPU_PLANE_CROSSINGS_PRODUCTS_H
#define SYSMAT_CPU_PLANE_CROSSINGS_PRODUCTS_H

#include "sysmat/cpu/plane_crossings/walk.h"
#include "sysmat/geometry/events.h"

/* Whether each of its lines is a chord times a pair of rings. */
bool sm_can_walk(const sm_scan *scan);

/* Overwrites `rows` with A x. */
bool sm_project_by_walk(sm_context *context, const sm_walk_kernels *kernels, const sm_scan *scan,
                        const float *image, float *rows);

/* Adds A' y to `image`. No value of y may be negative. */
bool sm_backproject_by_walk(sm_context *context, const sm_walk_kernels *kernels,
                            const sm_scan *scan, const sm_line_values *values, float *image);

#endif
