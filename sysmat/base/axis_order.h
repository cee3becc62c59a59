/* The one rule for an array whose axes have no names: its own order if that fits, and else the one
 * order that does. */
#ifndef SYSMAT_BASE_AXIS_ORDER_H
#define SYSMAT_BASE_AXIS_ORDER_H

#include "sysmat/base/common.h"

typedef enum {
    SM_NO_ORDER_FITS,
    SM_OWN_ORDER_FITS,
    SM_ONE_OTHER_ORDER_FITS,
    SM_SEVERAL_ORDERS_FIT
} sm_order_match;

/* Looks for `order` such that have[order[i]] is want[i], among up to three axes; four fit only as
 * they are. A wanted size of 0 is not known, and such axes keep their order among themselves. */
sm_order_match sm_match_axes(int rank, const int64_t *have, const int64_t *want, int *order);

#endif
