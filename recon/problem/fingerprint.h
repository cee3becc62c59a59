/* What tells one problem from another: in a checkpoint, and among ranks. */
#ifndef SYSMAT_RECON_PROBLEM_FINGERPRINT_H
#define SYSMAT_RECON_PROBLEM_FINGERPRINT_H

#include "io/smx/checkpoint.h"
#include "recon/problem/problem.h"

/* Fills in the fingerprint, the digest and the sketches. */
bool sm_identify(const sm_problem *problem, sm_checkpoint *state);
/* Releases knew list mode by one hash of the events and the bits of their sensitivity. If `saved`
 * is such a checkpoint, this changes `state` to what it should hold. */
void sm_identify_as_released(const sm_problem *problem, const sm_checkpoint *saved,
                             sm_checkpoint *state);

/* Refuses ranks that have read different problems. Collective. */
bool sm_compare_problems(const sm_problem *problem);

#endif
