/* The whole operator of any matrix: also of one that is made of others, and with subsets that cut
 * across views. Each part is loaded as a matrix of its own would be, on the task's back end.
 *
 * A scaling, and the first factor of a product, keep the solver's vectors on that back end and in
 * its order. Whatever passes between two parts goes through the host's memory. */
#ifndef SYSMAT_RECON_SYSTEM_COMPOSITE_H
#define SYSMAT_RECON_SYSTEM_COMPOSITE_H

#include "sysmat/operator/operator.h"

/* `mask` may be NULL. Weights that a matrix has kept are not loaded again. When the operator is
 * closed, the context of its vector operations must still exist. Collective if the task has several
 * ranks. */
sm_operator *sm_open_operator(sm_context *context, const sm_task *task, const float *mask);

#endif
