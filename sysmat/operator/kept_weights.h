/* The one loaded copy of its weights that a matrix keeps from one public call to the next.
 *
 * An operator serves one user at a time, and further operators may read the same weights. A solve
 * gets the layout that it would load for itself, so its bits do not depend on earlier calls.
 * Products make do with any layout. Before another is loaded the old one is closed, unless a call
 * is using it at that moment. */
#ifndef SYSMAT_OPERATOR_KEPT_WEIGHTS_H
#define SYSMAT_OPERATOR_KEPT_WEIGHTS_H

#include "sysmat/operator/operator.h"

/* From now on `matrix` keeps its weights, for itself and for its copies. */
void sm_keep_weights(sm_context *context, sm_matrix *matrix);

/* How operators are opened. `loaded` came from `load`, for a task with the same matrix, back end
 * and subsets. */
typedef struct {
    sm_operator *(*load)(sm_context *context, const sm_task *task);
    /* Whether `load` would compute each weight as it is used, and hold none. */
    bool (*holds_nothing)(sm_context *context, const sm_task *task);
    /* Whether `load` would lay the weights out as `loaded` has them. */
    bool (*suits)(const sm_operator *loaded, const sm_task *task);
    /* An operator on the weights of `loaded`; or NULL, with no error. */
    sm_operator *(*share)(sm_context *context, const sm_operator *loaded, const sm_task *task);
} sm_loader;

/* How well the layouts that products were given fit them, from best to worst. */
typedef enum { SM_OWN_LAYOUT, SM_OTHER_SUBSETS, SM_OTHER_LANES } sm_fit;

/* Products keep their operators open between calls, under a lease that their task names. While the
 * lease is idle, any call that needs the weights may end it. */
struct sm_lease {
    void (*close_operators)(sm_lease *self); /* called on the thread that ends it */
    sm_fit fit;                              /* the worst among its operators */
    bool needs_own_layout;
    bool is_idle; /* for this file alone */
};

/* Between these two, a lease's operators are its holder's to open, use and close. */
void sm_resume_lease(sm_lease *lease);
void sm_pause_lease(sm_lease *lease);

/* An operator that the task's matrix has kept, or else a new one. Safe from any thread. When the
 * result is closed, the context of its vector operations must still exist. */
sm_operator *sm_kept_or_loaded(sm_context *context, const sm_task *task, const sm_loader *loader);

#endif
