/* The curvature of least squares, A' W A, at each place and wavelength. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_CURVATURE_H
#define SYSMAT_SOLVERS_ITERATIVE_CURVATURE_H

#include "solvers/iterative/preconditioner.h"

/* Fills in the data curvature of the finest level, and adds the others. It overwrites the solver's
 * vectors for work. */
void sm_find_data_curvature(sm_solver *self, sm_preconditioner *m);

#endif
