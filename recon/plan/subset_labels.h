/* --subset-labels: a subset's number for each row. */
#ifndef SYSMAT_RECON_PLAN_SUBSET_LABELS_H
#define SYSMAT_RECON_PLAN_SUBSET_LABELS_H

#include "recon/plan/plan.h"

/* Gives the plan its count of subsets, and its `subset_of_row`. Subsets run in the order of their
 * labels, which may be any whole numbers from 0 up. */
bool sm_plan_labelled_subsets(sm_context *context, sm_plan *plan);

#endif
