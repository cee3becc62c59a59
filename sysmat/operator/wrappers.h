/* What operators that are built on another one share, and those that serve kept weights. The
 * wrappers that any user of an operator may need are in operator.h. */
#ifndef SYSMAT_OPERATOR_WRAPPERS_H
#define SYSMAT_OPERATOR_WRAPPERS_H

#include "sysmat/operator/operator.h"

/* The start of a wrapper's struct. */
typedef struct {
    sm_operator base;
    sm_operator *inner;
} sm_wrapper;

/* It has the vector operations, facts, lengths and order of data of `inner`. */
sm_wrapper sm_wrapper_of(sm_operator *inner,
                         void (*apply)(sm_operator *self, int subset, const sm_pass *pass),
                         void (*close)(sm_operator *self));

/* Each of these takes over `inner`, and closes it if it fails. */

/* An operator with one subset, whose pass goes through all the `subsets` of `inner`. */
sm_operator *sm_join_subsets(sm_operator *inner, int subsets);
/* An operator for the task's slices, which are the first of the `slices` of `inner`. */
sm_operator *sm_pad_slices(sm_operator *inner, const sm_task *task, int slices);

#endif
