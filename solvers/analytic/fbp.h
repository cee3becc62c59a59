/* Filtered backprojection. It runs on the host, whatever the back end. */
#ifndef SYSMAT_SOLVERS_ANALYTIC_FBP_H
#define SYSMAT_SOLVERS_ANALYTIC_FBP_H

#include "sysmat/matrix/matrix.h"

/* Of one data set; FDK for a cone. Overwrites `image`. Bins that are NaN are filled in from their
 * neighbours. Where the scan is not one for it, that is an error or, if it `is_start` of another
 * method, a warning. */
bool sm_filtered_backprojection(sm_context *context, const sm_matrix *matrix, sm_setting filter,
                                bool is_start, const float *data, float *image);

#endif
