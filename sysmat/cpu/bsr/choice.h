/* Whether block-sparse rows pay, and in which layout. Counts on a sample of rows decide. */
#ifndef SYSMAT_CPU_BSR_CHOICE_H
#define SYSMAT_CPU_BSR_CHOICE_H

#include "sysmat/cpu/bsr/layout.h"
#include "sysmat/operator/operator.h"

typedef struct {
    sm_bsr_layout layout; /* not yet tabulated */
    double fill;          /* the weights in an octet that are not zero, on average */
    double merit; /* the fill, if each subset's packing and unpacking count as more octets */
} sm_bsr_choice;

/* False, with no error, where row segments would be faster. A found order lives in `pool`. */
bool sm_choose_bsr_layout(sm_context *context, sm_pool *pool, const sm_task *task,
                          sm_bsr_choice *choice);

#endif
