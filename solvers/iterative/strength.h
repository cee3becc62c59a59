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
    double unmasked_share;                  /* of the pixels */
    double prior_diagonal; /* the mean of that of L' L, which is 1 for the identity */
} sm_evidence;

/* That of --prior, or else the one that suits the method and the other settings. */
int sm_choose_prior(const sm_method *method, const sm_method_settings *settings);

/* Its word for --prior. */
const char *sm_prior_name(int prior);

/* Says which flags `request` comes to. */
void sm_note_penalty(sm_context *context, const char *request, sm_penalty penalty);

/* Takes what the settings give, and finds and says the rest. For --beta discrepancy, its beta is a
 * first guess. */
sm_penalty sm_settle_penalty(sm_context *context, const sm_method *method,
                             const sm_method_settings *settings, const sm_evidence *evidence);

#endif
