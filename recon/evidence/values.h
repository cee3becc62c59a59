/* Whether frames that come with no flats are counts or line integrals. */
#ifndef SYSMAT_RECON_EVIDENCE_VALUES_H
#define SYSMAT_RECON_EVIDENCE_VALUES_H

#include "sysmat/base/array.h"

/* Values whose greatest are under this may be a transmission. */
#define SM_MOST_TRANSMISSION 1.1

typedef struct {
    bool are_counts;    /* or a transmission: the logarithm is still to be taken */
    bool is_sure;       /* the other reading fits clearly worse */
    bool may_be_counts; /* their signs allow it */
} sm_value_kind;

/* Of frames as [view, row, bin]. */
sm_value_kind sm_weigh_values(sm_context *context, const sm_array *frames);

/* Makes -ln of each value, and NaN of those that have no logarithm. */
void sm_take_logarithm(sm_array *frames);

#endif
