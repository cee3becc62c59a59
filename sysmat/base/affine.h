/* Maps of space that keep lines straight. */
#ifndef SYSMAT_BASE_AFFINE_H
#define SYSMAT_BASE_AFFINE_H

#include "sysmat/base/common.h"

#include <math.h>

/* Takes a point p to m (p, 1). */
typedef struct {
    double m[3][4];
} sm_affine;

/* `second` after `first`. */
sm_affine sm_affine_product(sm_affine second, sm_affine first);
/* Not finite, if there is none. */
sm_affine sm_affine_inverse(sm_affine affine);
/* Negative for a mirror. */
double sm_affine_determinant(sm_affine affine);
/* The length of a step along one axis, after the map. Axis 3 gives the length of its shift. */
double sm_affine_step(const sm_affine *affine, int axis);

#endif
