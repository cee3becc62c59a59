/* The order of a k-d tree's leaves, in which points that are near in space are near in the list. */
#ifndef SYSMAT_CPU_BSR_KD_ORDER_H
#define SYSMAT_CPU_BSR_KD_ORDER_H

#include "sysmat/base/pool.h"

enum { SM_POINT_AXES = 8 };

typedef struct {
    float at[SM_POINT_AXES];
} sm_point;

/* Reorders each of several lists of points' numbers: list i is members[starts[i]] up to
 * members[starts[i + 1]]. A list is halved across its longest axis, again and again, into leaves of
 * `leaf` points. Only its last leaf may have fewer. Numbers ascend within a leaf of up to 64. */
bool sm_kd_order(sm_context *context, const sm_point *points, const int64_t *starts, int lists,
                 int leaf, int32_t *members);

#endif
