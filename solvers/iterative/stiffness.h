/* The steps show how far the optimum is only if no part of the problem is much stiffer than the
 * rest. A huge weight or a huge beta keeps every step short, however far there is to go. Then the
 * gradient must confirm the estimate: over the curvature of the soft part, it is a cautious
 * distance. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_STIFFNESS_H
#define SYSMAT_SOLVERS_ITERATIVE_STIFFNESS_H

#include "solvers/base/solver.h"

/* Of one slice. */
typedef struct {
    double of_data;  /* the data's greatest curvature, over that of their soft part */
    double of_prior; /* the prior's curvature for the finest patterns, over the same */
    double step;     /* the gradient over the same, as a share of the image */
    double growth;   /* the data's curvature for a flat image, over the same; at least 1 */
    int levels;      /* of the preconditioner, or 1 */
} sm_stiffness;

/* The geometric mean of the positive weights, over their mean. */
double sm_evenness(const float *weights, int64_t count);

/* Raises the estimate to the cautious distance, if the problem is stiff. */
void sm_confirm_distance(const sm_solver *self, sm_stiffness stiffness, sm_approach *approach);

#endif
