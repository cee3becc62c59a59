/* Says how well a result fits, and warns where it cannot be trusted. */
#ifndef SYSMAT_RECON_RUN_DIAGNOSTICS_H
#define SYSMAT_RECON_RUN_DIAGNOSTICS_H

#include "recon/run/solver_run.h"

/* Squared misfits that a run met on its way; NaN where it has none. */
typedef struct {
    double first, last; /* within its first iteration, and its last */
} sm_history;

/* Over the parts that have been measured. Starts as {0}. */
typedef struct {
    int64_t parts;
    double energy, sums[SM_SUMS];
    double first_misfit, last_misfit; /* as in sm_history */
    double count_noise, most_noise;   /* what noise alone would leave of the misfit */
    double likely_noise;              /* likewise */
    sm_lines_beside beside;
} sm_fit_totals;

/* Measures a part's final image. Collective. */
void sm_measure_result(sm_solver_run *run, const sm_history *history, sm_fit_totals *totals);

/* Of the whole job, after so many iterations. Adds "residual", of all lines, and
 * "residual_of_noise" to `report`, or NULL. */
void sm_diagnose(sm_context *context, const sm_plan *plan, const sm_fit_totals *totals,
                 int iterations, cJSON *report);

#endif
