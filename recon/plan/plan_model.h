/* The first part of making a plan. */
#ifndef SYSMAT_RECON_PLAN_PLAN_MODEL_H
#define SYSMAT_RECON_PLAN_PLAN_MODEL_H

#include "recon/plan/plan.h"

/* Settles the matrix, the data and the choice of method, which each depend on the others: a scan's
 * file gives the geometry, the geometry the method, and the method what is kept of the data. */
bool sm_plan_model(sm_context *context, sm_plan *plan);

#endif
