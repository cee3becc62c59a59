/* The parts of making a plan that concern the method. */
#ifndef SYSMAT_RECON_PLAN_PLAN_METHOD_H
#define SYSMAT_RECON_PLAN_PLAN_METHOD_H

#include "recon/plan/plan.h"

/* Takes --algorithm, and checks that the method can keep its settings. A run with no --matrix names
 * the `usual` method for its data; any other gives NULL. */
bool sm_plan_method(sm_context *context, sm_plan *plan, const char *usual);

/* Once the inputs are open: checks that the method can take the matrix, opens what its prior needs,
 * and settles the subsets and how long it runs. */
bool sm_plan_solver(sm_context *context, sm_plan *plan);

#endif
