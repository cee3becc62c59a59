/* What tells one problem from another: in a checkpoint, and among ranks. */
#ifndef SYSMAT_API_IDENTITY_H
#define SYSMAT_API_IDENTITY_H

#include "api/problem.h"
#include "io/smx/checkpoint.h"

/* Fills in the fingerprint, the digest and the sketches. */
bool sm_identify(const sm_problem *problem, sm_checkpoint *state);

/* Refuses ranks that have read different problems. Collective. */
bool sm_compare_problems(const sm_problem *problem);

#endif
