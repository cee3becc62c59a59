/* --check: the same solve with weights that are traced ray by ray. */
#ifndef SYSMAT_RECON_RUN_CHECK_H
#define SYSMAT_RECON_RUN_CHECK_H

#include "recon/run/solver_run.h"

/* Over the parts that have been checked: the energy of the images' difference, and of the second.
 */
typedef struct {
    double apart, size;
    int64_t parts;
} sm_check_totals;

/* Solves a part again, for as many iterations as gave `image`. Collective. */
void sm_check_part(sm_problem *problem, sm_carried *carried, const sm_array *image, int iterations,
                   sm_check_totals *totals);

/* Prints the deviation, adds it to `report`, or NULL, and fails if it is over the tolerance. */
void sm_judge_check(sm_context *context, const sm_plan *plan, sm_check_totals totals,
                    cJSON *report);

#endif
