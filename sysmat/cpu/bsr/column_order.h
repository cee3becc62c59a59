/* An order for columns whose numbers say nothing of where their pixels lie, as in a mesh. */
#ifndef SYSMAT_CPU_BSR_COLUMN_ORDER_H
#define SYSMAT_CPU_BSR_COLUMN_ORDER_H

#include "sysmat/cpu/bsr/kd_order.h"
#include "sysmat/matrix/matrix.h"

typedef struct {
    sm_point *points; /* [column]: near together for columns that the same rows meet */
    int32_t *slots;   /* [column]: its position in the order, which is alike in each eight */
} sm_column_order;

/* False, with no error, if the columns are so unlike that no order could fill octets. */
bool sm_find_column_order(sm_context *context, sm_pool *pool, const sm_matrix *matrix,
                          sm_column_order *order);

#endif
