#ifndef SYSMAT_SOLVERS_ITERATIVE_GUIDE_H
#define SYSMAT_SOLVERS_ITERATIVE_GUIDE_H

#include "solvers/base/solver.h"

/* Gives the solver's prior a guide, [slice][column], whose edges it spares. Its values must be
 * finite, and may be in any unit. */
void sm_set_guide(sm_solver *self, const float *guide);

#endif
