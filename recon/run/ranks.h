/* What ranks exchange when a job's parts are dealt to them. */
#ifndef SYSMAT_RECON_RUN_RANKS_H
#define SYSMAT_RECON_RUN_RANKS_H

#include "recon/run/sink.h"

/* Makes the context that of a plain run. The caller puts back the communicator that it returns. */
const sm_communicator *sm_work_alone(sm_context *context);

/* Fails unless all ranks have the same data and matrix. Collective. */
bool sm_compare_inputs(sm_context *context, const sm_plan *plan);

/* Adds the totals of each rank's part to those in rank 0's `point`, in the parts' order. The ranks
 * must just have agreed. */
void sm_gather_totals(sm_context *context, const sm_resume_point *part, sm_resume_point *point);

/* Gives rank 0's steps of preparation the counts of the rows that only others have read.
 * Collective. */
void sm_gather_step_counts(sm_context *context, const sm_projections *steps);

/* Rank 0 gives the warnings that only other ranks have met. Collective. */
void sm_gather_warnings(sm_context *context);

#endif
