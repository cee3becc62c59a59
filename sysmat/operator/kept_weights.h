/* The loaded weights that a matrix keeps from one public call to the next.
 *
 * An operator serves one user at a time. When that closes it, it waits for another with the same
 * task. Before other weights are loaded, all that wait are closed, so a matrix never holds more
 * copies than were in use at once. */
#ifndef SYSMAT_OPERATOR_KEPT_WEIGHTS_H
#define SYSMAT_OPERATOR_KEPT_WEIGHTS_H

#include "sysmat/operator/operator.h"

/* From now on `matrix` keeps its weights, for itself and for its copies. */
void sm_keep_weights(sm_context *context, sm_matrix *matrix);

typedef struct {
    sm_operator *(*load)(sm_context *context, const sm_task *task);
    /* An operator for another count of slices on the weights of `loaded`; or NULL, with no error.
     */
    sm_operator *(*share)(sm_context *context, const sm_operator *loaded, const sm_task *task);
} sm_loader;

/* An operator that the task's matrix has kept, or else a new one. Safe from any thread. When the
 * result is closed, the context of its vector operations must still exist. */
sm_operator *sm_kept_or_loaded(sm_context *context, const sm_task *task, sm_loader loader);

#endif
