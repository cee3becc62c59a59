/* Filtered backprojection. */
#ifndef SYSMAT_SOLVERS_ANALYTIC_FBP_H
#define SYSMAT_SOLVERS_ANALYTIC_FBP_H

#include "solvers/analytic/filter.h"

/* FDK for a cone. Returns whether the scan is one for it. */
bool sm_filtered_backprojection(const sm_direct *job);
/* What that does for a helix, on the CPU. */
bool sm_helical_backprojection(const sm_direct *job);
/* The same for a parallel beam, through Fourier space. */
bool sm_gridded_backprojection(const sm_direct *job);

/* The transpose of sm_filtered_backprojection, but for a helix, on the CPU. It reads `images`, and
 * overwrites `data`, in place of the job's two arrays. */
bool sm_transposed_fbp(const sm_direct *job, const float *images, float *data);

/* Where the image's samples fall on the filtered lines of all views, with no arrays yet. Its
 * projections are in the filter's pool, and NULL after an error. */
sm_voxel_driven_job sm_lay_out_backprojection(sm_filter *filter);

/* Fails unless sm_may_filter. */
bool sm_check_may_filter(sm_context *context, const sm_matrix *matrix);

/* Whether it has a geometry of the kind that the analytic methods need. */
static inline bool sm_may_filter(const sm_matrix *matrix) {
    return matrix->scan && !matrix->shape.is_pet && !matrix->normalizes_columns;
}

#endif
