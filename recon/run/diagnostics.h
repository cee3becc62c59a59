/* Says how well a result fits, and warns where it cannot be trusted. */
#ifndef SYSMAT_RECON_RUN_DIAGNOSTICS_H
#define SYSMAT_RECON_RUN_DIAGNOSTICS_H

#include "recon/run/run.h"

/* Squared misfits that a run met on its way; NaN where it has none. */
typedef struct {
    double first, last; /* within its first iteration, and its last */
} sm_history;

/* Of the run's final image, which it measures. Adds "residual" to `report`, or NULL. Collective. */
void sm_diagnose_fit(sm_solve_run *run, const sm_history *history, cJSON *report);

#endif
