#include "sysmat/base/axis_order.h"

#include <string.h>

static bool fits(int rank, const int64_t *have, const int64_t *want, const int *order) {
    int last_unknown = -1;
    for (int axis = 0; axis < rank; axis++) {
        if (order[axis] >= rank)
            return false;
        if (want[axis] != 0 && have[order[axis]] != want[axis])
            return false;
        if (want[axis] == 0 && order[axis] < last_unknown)
            return false;
        if (want[axis] == 0)
            last_unknown = order[axis];
    }
    return true;
}

sm_order_match sm_match_axes(int rank, const int64_t *have, const int64_t *want, int *order) {
    static const int own[] = {0, 1, 2, 3};
    static const int others[][3] = {{1, 0, 2}, {0, 2, 1}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}};
    memcpy(order, own, (size_t)rank * sizeof *order);
    if (fits(rank, have, want, own))
        return SM_OWN_ORDER_FITS;
    if (rank > 3)
        return SM_NO_ORDER_FITS;
    int count = 0;
    for (int i = 0; i < SM_COUNT(others); i++) {
        if (!fits(rank, have, want, others[i]))
            continue;
        if (count == 0)
            memcpy(order, others[i], (size_t)rank * sizeof *order);
        count++;
    }
    if (count == 0)
        return SM_NO_ORDER_FITS;
    return count == 1 ? SM_ONE_OTHER_ORDER_FITS : SM_SEVERAL_ORDERS_FIT;
}
