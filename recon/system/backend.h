/* The operator for a task, on the back end that it asks for. */
#ifndef SYSMAT_RECON_SYSTEM_BACKEND_H
#define SYSMAT_RECON_SYSTEM_BACKEND_H

#include "sysmat/operator/operator.h"

/* The operator of the matrix's geometric weights, which is what takes time to open. */
sm_operator *sm_load_weights(sm_context *context, const sm_task *task);

/* The same, on the weights that the matrix has kept, if it keeps any. */
sm_operator *sm_open_weights(sm_context *context, const sm_task *task);

/* Takes over `weights`, and adds the matrix's blur and column scaling, and `mask`, which may be
 * NULL. Collective if the task has several ranks. */
sm_operator *sm_complete_operator(sm_operator *weights, const sm_task *task, const float *mask);

/* Says which back end an operator runs on. */
void sm_announce(sm_context *context, const sm_operator *op, const sm_matrix *matrix);

#endif
