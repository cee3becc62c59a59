/* What is measured of an iterate. They are kept in a form in which those of parts add up. */
#ifndef SYSMAT_RECON_RUN_FIGURES_H
#define SYSMAT_RECON_RUN_FIGURES_H

#include "recon/run/solver_run.h"
#include "solvers/image/metrics.h"

/* The cost of getting to an iterate from the one before. */
typedef struct {
    double seconds;
    sm_device_counts device;
} sm_cost;

/* {0} has measured nothing. */
typedef struct {
    bool has_fit, has_change, has_quality;
    double objective, misfit, data_energy;
    double distance; /* from the optimum; the greatest of the parts', and infinite if not known */
    double step_energy, image_energy; /* |x - the x before|^2, and |x|^2 */
    sm_quality quality;
} sm_figures;

/* Whether the plan asks for the fit of each iterate itself, which takes a pass of its own. */
bool sm_measures_fit(const sm_plan *plan);

/* Of the run's present image, in `pool`. `running` are the sums of the iteration's own passes,
 * which stand in for that pass if the plan does not ask for it; or NULL. Collective. */
sm_figures sm_measure_figures(sm_solver_run *run, sm_pool *pool, const double *running);

/* The sum may need memory from `pool`. */
void sm_add_figures(sm_context *context, sm_pool *pool, sm_figures *sum, const sm_figures *part);

/* Adds them to a JSON object, under the names that docs/methods.md gives. */
void sm_print_figures(sm_context *context, const sm_plan *plan, const sm_figures *figures,
                      cJSON *object);

#endif
