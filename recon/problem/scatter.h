/* --scatter auto for PET: the estimate joins the additive term of a problem's bins or events. */
#ifndef SYSMAT_RECON_PROBLEM_SCATTER_H
#define SYSMAT_RECON_PROBLEM_SCATTER_H

#include "recon/problem/problem.h"
#include "recon/problem/scatter_estimate.h"

/* For each of the problem's slices, once its bins are clean. */
bool sm_add_scatter_to_bins(sm_problem *problem);

/* ---- These serve list mode too ---- */

/* For the mu-map of one of the problem's slices. */
sm_scatter_estimator *sm_scatter_estimator_of(const sm_problem *problem, sm_pool *pool, int slice);

/* Names the frame that a slice is, if the job has several. */
sm_label sm_scatter_label(const sm_problem *problem, int slice);

/* Zeros for the estimate that --save-scatter writes. NULL, with no error, if this rank writes none.
 */
sm_array *sm_new_saved_scatter(const sm_problem *problem);
/* Writes and frees that. */
bool sm_save_scatter(const sm_problem *problem, sm_array *saved);

#endif
