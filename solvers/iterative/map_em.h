#ifndef SYSMAT_SOLVERS_ITERATIVE_MAP_EM_H
#define SYSMAT_SOLVERS_ITERATIVE_MAP_EM_H

#include "solvers/base/solver.h"

/* One subset's update of x from `back`, as one of so many `subsets`. */
void sm_map_em_step(sm_solver *self, sm_vector x, sm_vector sensitivity, float subsets);

#endif
