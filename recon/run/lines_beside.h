/* The lines of a CT scan that pass beside its image grid. No image on that grid can explain them.
 */
#ifndef SYSMAT_RECON_RUN_LINES_BESIDE_H
#define SYSMAT_RECON_RUN_LINES_BESIDE_H

#include "recon/problem/problem.h"

typedef struct {
    double misfit; /* the sum of their squares, less any additive term */
    double energy; /* the sum of their squares */
    double noise;  /* what noise may account for of that, from the steps between neighbours */
} sm_lines_beside;

/* All 0 for any other kind of matrix. */
sm_lines_beside sm_measure_lines_beside(const sm_problem *problem);

#endif
