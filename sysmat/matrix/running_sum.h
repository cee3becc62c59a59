/* Adds up entries that mostly fall on the same places, as those of a simulation's runs do. It holds
 * each place once, so its memory is that of the sum and not of all the terms. */
#ifndef SYSMAT_MATRIX_RUNNING_SUM_H
#define SYSMAT_MATRIX_RUNNING_SUM_H

#include "sysmat/matrix/unfold.h"

/* Starts as {0} but for `csr`, which needs its size, and zeros for its starts. */
typedef struct {
    sm_csr csr;
    sm_buffer indices, weights; /* of `csr` */
    sm_buffer waiting;          /* entries at places that `csr` does not have yet */
    int64_t waiting_count;
} sm_running_sum;

bool sm_add_to_sum(sm_context *context, sm_running_sum *sum, int32_t row, int32_t column,
                   float weight);
/* Brings the waiting entries into `csr`. */
bool sm_settle_sum(sm_context *context, sm_running_sum *sum);
void sm_free_sum(sm_running_sum *sum);

#endif
