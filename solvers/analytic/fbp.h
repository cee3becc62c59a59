/* Filtered backprojection. */
#ifndef SYSMAT_SOLVERS_ANALYTIC_FBP_H
#define SYSMAT_SOLVERS_ANALYTIC_FBP_H

#include "solvers/base/solver.h"

/* FDK for a cone. Returns whether the scan is one for it. */
bool sm_filtered_backprojection(const sm_direct *job);
/* What that does for a helix, on the CPU. */
bool sm_helical_backprojection(const sm_direct *job);
/* The same for a parallel beam, through Fourier space. */
bool sm_gridded_backprojection(const sm_direct *job);

/* Whether it has a geometry of the kind that the analytic methods need. */
static inline bool sm_may_filter(const sm_matrix *matrix) {
    return matrix->scan && !matrix->shape.is_pet && !matrix->normalizes_columns;
}

#endif
