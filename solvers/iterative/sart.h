/* SART's parts, which ASD-POCS shares. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_SART_H
#define SYSMAT_SOLVERS_ITERATIVE_SART_H

#include "solvers/base/solver.h"

extern const sm_method sm_sart;

void sm_sart_begin(sm_solver *self);
void sm_sart_sweep(sm_solver *self);

#endif
