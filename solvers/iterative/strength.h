/* Settles a method's penalty. */
#ifndef SYSMAT_SOLVERS_ITERATIVE_STRENGTH_H
#define SYSMAT_SOLVERS_ITERATIVE_STRENGTH_H

#include "solvers/base/solver.h"

/* Up to so many slices from the middle of a problem, on the host. */
enum { SM_EVIDENCE_SLICES = 4 };
typedef struct {
    const sm_shape *shape;
    int slices;
    const float *data, *additive, *weights; /* [slice][row], or NULL */
    int64_t events;                         /* in place of data */
    const float *sensitivity;               /* [column] */
} sm_evidence;

/* Takes what the settings give, and finds and says the rest. */
sm_penalty sm_settle_penalty(sm_context *context, const sm_method *method,
                             const sm_method_settings *settings, const sm_evidence *evidence);

#endif
